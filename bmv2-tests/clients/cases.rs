//! What each client must do on the real switch.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use dropsketch::config::Protocol;
use dropsketch::config::registers::{Bank, Entry, Mode, Span};
use dropsketch::flow::{Flow, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::SwitchError;

use crate::rig::{
    self, LAYOUT, PATIENT, PIPELINE, TABLE, bank, builder, connect, deploy, send, tap,
};

/// For calls that are meant to run out of time, after others that must not.
const SHORT: Duration = Duration::from_secs(5);

#[track_caller]
fn assert_fails<T>(result: Result<T, SwitchError>, words: &str) {
    let error = result.err().expect("it should fail").to_string();
    assert!(error.contains(words), "{error}");
}

pub async fn an_empty_switch_takes_a_program_and_entries(protocol: Protocol) {
    let bmv2 = builder(protocol).start().unwrap();
    let client = connect(&bmv2.config(), PATIENT).await.unwrap();
    assert_eq!(client.signature().await, Err(SwitchError::NoPipeline));
    assert_eq!(client.read_table(TABLE).await, Err(SwitchError::NoPipeline));
    assert_eq!(bank(&*client).await.err(), Some(SwitchError::NoPipeline));

    client.load(&PIPELINE).await.unwrap();
    assert_eq!(client.signature().await.unwrap(), LAYOUT.signature());
    assert!(client.modify(&[tap(Mode::Plain)]).await.is_err());
    assert_eq!(client.read_table(TABLE).await.unwrap(), []);

    let on = |port| Entry {
        key: vec![port],
        ..tap(Mode::Plain)
    };
    client.write(&[tap(Mode::Plain), on(510)]).await.unwrap();
    assert_fails(client.write(&[on(0)]).await, "it refused");
    assert_fails(
        client.write(&[on(1 << 16)]).await,
        "does not fit the 16 bits",
    );
    // The table is full, which must not stop a replacement.
    client.write(&[tap(Mode::Follow)]).await.unwrap();
    client.delete(&[on(510), on(3)]).await.unwrap();
    assert_eq!(client.read_table(TABLE).await.unwrap(), [tap(Mode::Follow)]);
    client.modify(&[tap(Mode::Mark(Bank::One))]).await.unwrap();
    assert_eq!(
        client.read_table(TABLE).await.unwrap(),
        [tap(Mode::Mark(Bank::One))]
    );

    let routes: Vec<_> = (0..510)
        .map(|port| Entry::forward(port, 509 - port))
        .collect();
    client.write(&routes).await.unwrap();
    let mut found = client.read_table("ds_forward").await.unwrap();
    found.sort();
    assert_eq!(found, routes);

    assert_fails(client.read_table("ds_other").await, "has no `ds_other`");
    let register = "ds_totals".to_owned();
    let past = Span {
        register,
        start: 1000,
        len: 1,
    };
    assert_fails(
        client.read_registers(&[past]).await,
        "has no `ds_totals[1000]`",
    );
}

pub async fn registers_are_exact_and_a_load_zeroes_them(protocol: Protocol) {
    let mut bmv2 = builder(protocol).start().unwrap();
    let client = deploy(&bmv2.config()).await;
    let expected = send(&mut bmv2, 200);
    let (first, second) = tokio::join!(bank(&*client), bank(&*client));
    assert!(first.unwrap() == expected && second.unwrap() == expected);

    client.load(&PIPELINE).await.unwrap();
    assert!(bank(&*client).await.unwrap().is_zero());
    assert_eq!(client.read_table(TABLE).await.unwrap(), []);
}

pub async fn a_replaced_program_is_never_misread(protocol: Protocol) {
    let bmv2 = builder(protocol).start().unwrap();
    drop(deploy(&bmv2.config()).await);
    let client = connect(&bmv2.config(), PATIENT).await.unwrap();
    let other = connect(&bmv2.config(), PATIENT).await.unwrap();
    other.load(&rig::other_pipeline()).await.unwrap();
    drop(other);

    assert_eq!(client.read_table(TABLE).await, Err(SwitchError::Reloaded));
    assert_eq!(bank(&*client).await.err(), Some(SwitchError::Reloaded));
    assert_eq!(
        client.write(&[tap(Mode::Plain)]).await,
        Err(SwitchError::Reloaded)
    );
    let signature = client.signature().await.unwrap();
    assert_eq!(
        LAYOUT.check_signature(&signature).unwrap_err().parameter,
        "seed"
    );
}

pub async fn a_stopped_switch_times_out_and_a_dead_one_is_unreachable(protocol: Protocol) {
    let mut bmv2 = builder(protocol).start().unwrap();
    let client = deploy(&bmv2.config()).await;
    let hasty = connect(&bmv2.config(), SHORT).await.unwrap();
    // SAFETY: the call takes only integers.
    assert_eq!(unsafe { libc::kill(bmv2.id() as i32, libc::SIGSTOP) }, 0);
    let status = format!("/proc/{}/status", bmv2.id());
    while !std::fs::read_to_string(&status)
        .unwrap()
        .contains("State:\tT")
    {
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!(bank(&*hasty).await.err(), Some(SwitchError::Timeout(SHORT)));

    bmv2.kill();
    let error = bank(&*client).await.err();
    assert!(
        matches!(error, Some(SwitchError::Unreachable(_))),
        "{error:?}"
    );
    assert_fails(connect(&bmv2.config(), PATIENT).await, "refused");

    bmv2.restart().unwrap();
    let client = connect(&bmv2.config(), PATIENT).await.unwrap();
    assert_eq!(client.signature().await, Err(SwitchError::NoPipeline));
}

pub async fn the_wrong_protocol_is_an_error_and_harms_nothing(protocol: Protocol) {
    let bmv2 = builder(protocol).start().unwrap();
    let mut wrong = bmv2.config();
    let words;
    (wrong.address.protocol, words) = match protocol {
        // Thrift takes gRPC's greeting for the length of a name, and fills 1.3 GB for it before it
        // hangs up. That takes seconds on a busy machine, so the deadline must be a long one.
        Protocol::Thrift => (Protocol::P4Runtime, "does not speak gRPC"),
        _ => (Protocol::Thrift, "not Thrift"),
    };
    assert_fails(connect(&wrong, PATIENT).await, words);
    connect(&bmv2.config(), PATIENT).await.unwrap();
}

pub async fn without_swap_only_the_running_program_loads(protocol: Protocol) {
    let json = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&json, &PIPELINE.binary).unwrap();
    let mut bmv2 = builder(protocol)
        .program(json.path())
        .without_swap()
        .start()
        .unwrap();
    let client = deploy(&bmv2.config()).await;
    let expected = send(&mut bmv2, 5);
    assert_fails(
        client.load(&rig::other_pipeline()).await,
        "without the means to replace",
    );
    let mut garbage = PIPELINE.clone();
    garbage.binary.truncate(1000);
    assert_fails(client.load(&garbage).await, "not BMv2 JSON");
    assert!(bank(&*client).await.unwrap() == expected);

    client.load(&PIPELINE).await.unwrap();
    assert!(bank(&*client).await.unwrap().is_zero());
    assert_eq!(client.read_table(TABLE).await.unwrap(), []);
    let client = deploy(&bmv2.config()).await;
    let expected = send(&mut bmv2, 3);
    assert!(bank(&*client).await.unwrap() == expected);
}

pub async fn a_switch_whose_constants_were_erased_gets_no_taps(protocol: Protocol) {
    let bmv2 = builder(protocol).start().unwrap();
    let client = connect(&bmv2.config(), PATIENT).await.unwrap();
    client.load(&rig::pipeline_with_constants()).await.unwrap();
    client.write(&[tap(Mode::Plain)]).await.unwrap();
    let mut socket = TcpStream::connect(bmv2.config().address.authority()).unwrap();
    let reset = b"\x80\x01\x00\x01\x00\x00\x00\x17standard:bm_reset_state\x00\x00\x00\x01\x00";
    socket.write_all(reset).unwrap();
    socket.read_exact(&mut [0; 4]).unwrap();
    assert_fails(
        client.write(&[tap(Mode::Plain)]).await,
        "lost its constant entries",
    );
    deploy(&bmv2.config()).await;
}

pub async fn another_controller_is_displaced_only_on_request(protocol: Protocol) {
    let mut bmv2 = builder(protocol).start().unwrap();
    let with_id = |election_id| {
        let mut switch = bmv2.config();
        switch.election_id = election_id;
        switch
    };
    let [lowest, low, high] = [None, Some(1), Some(2)].map(with_id);
    // The other controller has the same id as ours, and then the next one up.
    for theirs in [&lowest, &low] {
        let controller = deploy(theirs).await;
        let ours = connect(&lowest, PATIENT).await.unwrap();
        assert_eq!(ours.read_table(TABLE).await.unwrap(), [tap(Mode::Plain)]);
        assert_eq!(bank(&*ours).await.err(), Some(SwitchError::NotPrimary));
        assert_eq!(ours.load(&PIPELINE).await, Err(SwitchError::NotPrimary));
        let expected = send(&mut bmv2, 3);
        assert!(bank(&*controller).await.unwrap() == expected);
        if let Some(thrift) = bmv2.thrift_config() {
            assert!(
                bank(&*connect(&thrift, PATIENT).await.unwrap())
                    .await
                    .unwrap()
                    == expected
            );
        }

        let chosen = connect(&high, PATIENT).await.unwrap();
        assert!(bank(&*chosen).await.unwrap() == expected);
        assert_eq!(
            bank(&*controller).await.err(),
            Some(SwitchError::NotPrimary)
        );
        assert_eq!(
            controller.modify(&[tap(Mode::Follow)]).await,
            Err(SwitchError::NotPrimary)
        );
        drop((controller, chosen));
        // The switch takes a moment to notice that both have left.
        let patience = std::time::Instant::now() + PATIENT;
        while bank(&*ours).await.is_err() {
            assert!(std::time::Instant::now() < patience);
        }
    }
}

pub async fn without_a_cpu_port_the_probes_are_reported_lost(protocol: Protocol) {
    for port in [None, Some(254)] {
        let bmv2 = builder(protocol).cpu_port(port).start().unwrap();
        drop(deploy(&bmv2.config()).await);
        let client = connect(&bmv2.config(), SHORT).await.unwrap();
        assert_eq!(
            bank(&*client).await.err(),
            Some(SwitchError::ProbesLost(130))
        );
    }
}

pub async fn probes_pass_through_controller_headers(protocol: Protocol) {
    let program =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("bmv2-tests/clients/controller_headers.p4");
    let mut bmv2 = Bmv2::builder(protocol).files(&[1]).start().unwrap();
    let client = connect(&bmv2.config(), PATIENT).await.unwrap();
    client.load(&rig::compile(Some(&program))).await.unwrap();
    client.write(&[tap(Mode::Plain)]).await.unwrap();

    let (mut expected, mut frames) = (LAYOUT.empty().clone(), Vec::new());
    for length in 20..320 {
        let bytes = frame::build(&rig::flow(0), &vec![0; length]);
        let (src, dst) = ([0; 4].into(), [0; 4].into());
        expected.add(
            &Flow {
                src,
                dst,
                dport: bytes.len() as u16,
                ..rig::flow(0)
            },
            1,
        );
        frames.push((1, bytes));
    }
    bmv2.send(&frames).unwrap();
    assert!(bank(&*client).await.unwrap() == expected);
}
