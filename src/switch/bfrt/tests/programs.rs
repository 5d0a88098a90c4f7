//! Finding, loading and losing the program.

use super::*;
use crate::config::registers::{Bank, Site};
use crate::switch::{Deployment, Device, grpc};

fn without_dropsketch(name: &str) -> Program {
    Program::new(name, br#"{"tables": []}"#)
}

async fn client_for(driver: &Driver, p4_name: &str) -> Client {
    let switch = SwitchConfig {
        p4_name: Some(p4_name.into()),
        ..switch_at(driver)
    };
    connect(&switch, TIMEOUT).await.unwrap()
}

#[tokio::test]
async fn the_compilers_names_and_sizes_are_those_of_the_layout() {
    let (_driver, client) = connected(vec![program("switch")]).await;
    let layout = layout();
    assert_eq!(client.signature().await.unwrap(), layout.signature());
    client.write(&layout.fixed_entries()).await.unwrap();
    client
        .write(&[tap(455, 1), Entry::forward(455, 0)])
        .await
        .unwrap();

    let last_bank = |index| {
        layout.bank_spans(
            Site {
                direction: Direction::Ingress,
                index,
            },
            Bank::One,
        )
    };
    let values = client.read_registers(&last_bank(7)).await.unwrap();
    assert_eq!(&layout.assemble(&values).unwrap(), layout.empty());
    for span in last_bank(8) {
        assert_says(client.read_registers(&[span]).await, "its program has no");
    }
}

#[tokio::test]
async fn it_works_while_a_controller_holds_the_bind() {
    let (driver, client) = connected(vec![program("switch")]).await;
    let channel = grpc::channel(&switch_at(&driver), TIMEOUT).await.unwrap();
    let mut controller = wire::bf_runtime_client::BfRuntimeClient::new(channel);
    let mut bind = async |client_id| {
        let subscribe = wire::StreamMessageRequest {
            client_id,
            subscribe: Some(Default::default()),
        };
        let stream = controller
            .stream_channel(tokio_stream::once(subscribe))
            .await?;
        stream.into_inner().message().await?;
        let config = vec![wire::ForwardingPipelineConfig {
            p4_name: "switch".into(),
            ..Default::default()
        }];
        let request = wire::SetForwardingPipelineConfigRequest {
            client_id,
            config,
            ..Default::default()
        };
        controller.set_forwarding_pipeline_config(request).await
    };
    client.signature().await.unwrap();
    bind(0).await.unwrap();
    assert_eq!(
        bind(1).await.unwrap_err().code(),
        tonic::Code::AlreadyExists
    );

    client.write(&[tap(1, 1)]).await.unwrap();
    assert_eq!(client.read_table(TAPS).await.unwrap(), [tap(1, 1)]);
    assert_eq!(client.read_registers(&totals(0, 1)).await.unwrap(), [[0]]);
    assert_eq!(driver.state().bound, Some(0));
}

#[tokio::test]
async fn the_program_is_the_one_with_dropsketch_or_the_one_named() {
    let (driver, client) = connected(vec![without_dropsketch("$SHARED")]).await;
    assert_eq!(client.signature().await, Err(SwitchError::NoPipeline));
    driver.state().programs.push(without_dropsketch("router"));
    assert_eq!(
        client.signature().await,
        Err(SwitchError::Missing(TAPS.into()))
    );
    driver.state().programs.push(program("east"));
    client.write(&[tap(1, 1)]).await.unwrap();

    driver.state().programs.push(program("west"));
    let unnamed = connect(&switch_at(&driver), TIMEOUT).await.unwrap();
    assert_says(unnamed.signature().await, "more than one of its programs");
    assert_says(
        client_for(&driver, "wset").await.signature().await,
        "it runs router, east, west",
    );
    assert_eq!(
        client_for(&driver, "west")
            .await
            .read_table(TAPS)
            .await
            .unwrap(),
        []
    );
    assert_eq!(
        client_for(&driver, "east")
            .await
            .read_table(TAPS)
            .await
            .unwrap(),
        [tap(1, 1)]
    );
    assert_says(
        client.load(&pipeline()).await,
        "would remove all that it runs",
    );
}

#[tokio::test]
async fn a_new_program_is_noticed_without_fetching_the_old_one_again() {
    let (driver, client) = connected(vec![program("switch")]).await;
    for _ in 0..3 {
        assert!(client.signature().await.unwrap().contains("_seed_1_"));
    }
    assert_eq!(driver.state().descriptions, 1);

    let reseeded = BFRT_JSON.replace("_seed_1_", "_seed_2_");
    driver.state().programs = vec![Program::new("switch", reseeded.as_bytes())];
    assert!(client.signature().await.unwrap().contains("_seed_2_"));

    driver.state().programs = vec![program("renamed")];
    assert_eq!(client.read_table(TAPS).await, Err(SwitchError::Reloaded));
    assert!(client.signature().await.unwrap().contains("_seed_1_"));
}

#[tokio::test]
async fn a_load_reaches_every_pipe_and_its_silent_failure_is_caught() {
    let (driver, client) = connected(Vec::new()).await;
    assert_says(client.load(&Pipeline::default()).await, "has no bfrt.json");
    driver.state().faults.restart_fails = true;
    assert_says(client.load(&pipeline()).await, "did not start it");

    // The driver sends the binary back with each description, and it is past gRPC's usual limit.
    driver.state().faults.restart_fails = false;
    let large = Pipeline {
        binary: vec![7; 5 << 20],
        ..pipeline()
    };
    client.load(&large).await.unwrap();
    let profile = driver.state().profiles[0].clone();
    assert_eq!(
        (&*profile.profile_name, profile.pipe_scope),
        ("pipe", vec![0, 1, 2, 3])
    );
    assert!(profile.binary == large.binary && profile.context == large.context);
    client_for(&driver, "switch")
        .await
        .write(&[tap(1, 1)])
        .await
        .unwrap();

    driver.state().faults.restart_fails = true;
    assert_says(client.load(&pipeline()).await, "did not start it");
}

#[tokio::test]
async fn a_tap_on_a_pipe_that_the_program_does_not_run_on_is_refused() {
    let (driver, client) = connected(vec![program("switch")]).await;
    client.write(&[tap(260, 1)]).await.unwrap();
    let profile = |name: &str, pipes: [u32; 2]| wire::forwarding_pipeline_config::Profile {
        profile_name: name.into(),
        pipe_scope: pipes.into(),
        ..Default::default()
    };
    driver.state().profiles = vec![profile("other", [2, 3]), profile("pipe", [0, 1])];
    client.write(&[tap(132, 1)]).await.unwrap();
    assert_says(
        client.write(&[tap(392, 1)]).await,
        "in pipe 3, but the program runs only on pipes [0, 1]",
    );

    // An entry that is there already would read as a tap without traffic.
    let opened = Device::open(Box::new(client), &config(), "s1").await;
    assert_says(opened.map(drop), "tap B is on port 260, in pipe 2");
}

#[tokio::test]
async fn the_client_id_is_the_same_in_every_process() {
    let (driver, client) = connected(vec![program("switch")]).await;
    client.signature().await.unwrap();
    assert_eq!(driver.state().clients, [0xdde385].into());
}

#[tokio::test]
async fn only_a_chip_in_service_is_named_as_restarted() {
    let programs = [
        vec![without_dropsketch("router")],
        vec![without_dropsketch("$SHARED")],
    ];
    let mut config = config();
    for (switch, programs) in config.switches.values_mut().zip(programs) {
        switch.address = switch_at(&Driver::start(programs).await).address;
    }
    let deployment = Deployment::connect(&config).await.unwrap();
    assert_eq!(Vec::from_iter(deployment.restarted_by_a_load()), ["s1"]);
}
