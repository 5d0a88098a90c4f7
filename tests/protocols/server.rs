//! The P4Runtime client against the software tap.

use dropsketch::codegen::Pipeline;
use dropsketch::config::SwitchConfig;
use dropsketch::switch::p4runtime::{Client, connect};
use dropsketch::switch::{Switch, SwitchError};
use dropsketch::tap::{Counter, Server, ServerOptions};
use dropsketch::target::{Bank, Entry, Mode};

use crate::{
    PATIENT, PORT, SITE, assert_fails, bank, config, entry, flow, new_counter, serve, state,
};

const TABLE: &str = "ds_ingress_taps";

async fn client(server: &Server, election_id: Option<u64>) -> Client {
    let mut switch = SwitchConfig::new(server.address());
    switch.election_id = election_id;
    connect(&switch, PATIENT).await.unwrap()
}

#[tokio::test]
async fn tables_and_registers_are_the_counters_own() {
    // This bank is larger than gRPC's usual limit of 4 MiB on a message.
    let counter = Counter::new(&config(12_000)).unwrap();
    let server = serve(&counter, &ServerOptions::default()).await;
    let client = client(&server, None).await;
    assert_eq!(
        client.signature().await.unwrap(),
        counter.layout().signature()
    );
    assert_fails(client.modify(&[entry(Mode::Plain)]).await, "no such entry");
    for mode in [Mode::Follow, Mode::Mark(Bank::One)] {
        client.write(&[entry(mode)]).await.unwrap();
        assert_eq!(client.read_table(TABLE).await.unwrap(), [entry(mode)]);
    }
    for number in 0..60_000 {
        counter.count_flow(PORT, SITE.direction, &flow(number), Bank::Zero, 1);
    }
    let read = bank(&client, &counter, Bank::One).await;
    assert!(read.total() == 60_000 && read == bank(&counter, &counter, Bank::One).await);

    client
        .delete(&[entry(Mode::Plain), entry(Mode::Plain)])
        .await
        .unwrap();
    assert_eq!(counter.read_table(TABLE).await.unwrap(), []);
    client.load(&Pipeline::default()).await.unwrap();
    assert!(bank(&counter, &counter, Bank::One).await.is_zero());
}

#[tokio::test]
async fn what_a_tap_cannot_hold_is_refused_by_name() {
    let counter = new_counter();
    let server = serve(&counter, &ServerOptions::default()).await;
    let client = client(&server, None).await;
    let mut tap = state(Mode::Plain);
    tap.index = 8;
    let batch = [entry(Mode::Plain), tap.to_entry(SITE.direction, 1)];
    assert_fails(
        client.write(&batch).await,
        "index 8 is not below max_taps = 8",
    );
    assert_fails(
        client.write(&[Entry::forward(1, 2)]).await,
        "has no `ds_forward`",
    );
    let many: Vec<_> = (0..9)
        .map(|port| state(Mode::Plain).to_entry(SITE.direction, port))
        .collect();
    assert_fails(client.write(&many).await, "the table is full");

    let mut pipeline = Pipeline::default();
    pipeline.p4info = vec![0x12, 0];
    assert_fails(
        client.load(&pipeline).await,
        "only the program of its own config",
    );
    assert_eq!(counter.read_table(TABLE).await.unwrap().len(), 8);

    let mut other_device = SwitchConfig::new(server.address());
    other_device.device_id = 4;
    assert_fails(connect(&other_device, PATIENT).await, "device_id 0, not 4");
}

#[tokio::test]
async fn only_a_configured_election_id_takes_over() {
    let counter = new_counter();
    let server = serve(&counter, &ServerOptions::default()).await;
    let change = [entry(Mode::Follow)];
    let (first, second) = (client(&server, None).await, client(&server, None).await);
    first.write(&change).await.unwrap();
    assert_eq!(second.write(&change).await, Err(SwitchError::NotPrimary));
    assert_eq!(second.read_table(TABLE).await.unwrap(), change);
    assert!(bank(&second, &counter, Bank::Zero).await.is_zero());
    first.write(&change).await.unwrap();

    let chosen = client(&server, Some(1)).await;
    chosen.write(&change).await.unwrap();
    assert_eq!(first.write(&change).await, Err(SwitchError::NotPrimary));
    chosen.write(&change).await.unwrap();

    drop((first, chosen));
    for _ in 0..5 {
        client(&server, Some(1)).await.write(&change).await.unwrap();
    }
}

#[tokio::test]
async fn a_tap_that_came_back_with_another_config_is_never_misread() {
    let counter = new_counter();
    let server = serve(&counter, &ServerOptions::default()).await;
    let (address, client) = (server.address(), client(&server, None).await);
    let spans = counter.layout().bank_spans(SITE, Bank::Zero);
    client.write(&[entry(Mode::Plain)]).await.unwrap();
    server.stop().await;
    for _ in 0..2 {
        let error = client.read_registers(&spans).await.unwrap_err();
        assert!(matches!(error, SwitchError::Unreachable(_)), "{error:?}");
    }

    let other = Counter::new(&config(27)).unwrap();
    let listener = tokio::net::TcpListener::bind(address.authority())
        .await
        .unwrap();
    let _server = other.serve(listener, &ServerOptions::default()).unwrap();
    assert_eq!(
        client.read_registers(&spans).await,
        Err(SwitchError::Reloaded)
    );
    assert_eq!(
        client.signature().await.unwrap(),
        other.layout().signature()
    );
}
