//! `deploy`, `fetch`, `decode -c` and `selftest`.

use dropsketch::target::Bank;

use crate::rig::{Rig, flow};
use crate::support::commands::{Running, fail, frames_of, succeed, victims};

#[test]
fn deploy_fetch_and_decode_need_no_compiler_for_software_taps() {
    let rig = Rig::start();
    assert!(fail(&mut rig.command("decode -c net.yaml")).contains("run `dropsketch deploy`"));
    succeed(rig.command("deploy -c net.yaml").env("PATH", ""));
    rig.send(53, 7);
    rig.send(54, 0);
    let expected = "src,dst,proto,sport,dport,lost\n192.0.2.1,198.51.100.7,17,9,53,7\n";
    assert_eq!(
        succeed(&mut rig.command("decode -c net.yaml --format csv")),
        expected
    );
    assert_eq!(
        succeed(&mut rig.command("fetch -c net.yaml -o out"))
            .lines()
            .count(),
        2
    );
    assert_eq!(
        succeed(
            &mut rig.command("decode --upstream out/A.dsk --downstream out/B.dsk --format csv")
        ),
        expected
    );
}

#[test]
fn a_restarted_tap_is_refused_and_never_shown_as_loss() {
    let rig = Rig::start();
    succeed(&mut rig.command("deploy -c net.yaml"));
    rig.send(53, 0);
    rig.network.counter("s2").reset();
    assert!(fail(&mut rig.command("decode -c net.yaml")).contains("tap B is not counting"));

    // `watch` starts the tap again, but its counts do not reach back as far as those of the other.
    let mut watch = Running::start(&mut rig.command("watch -c net.yaml --format json"));
    watch.records_until(|record| record["state"] == "ok");
    drop(watch);
    assert!(fail(&mut rig.command("decode -c net.yaml")).contains("deploy"));
}

#[test]
fn a_switch_that_is_down_is_named_and_no_other_is_changed() {
    let rig = Rig::start();
    succeed(&mut rig.command("deploy -c net.yaml"));
    rig.send(53, 7);
    let closed = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let text = std::fs::read_to_string(rig.folder.path().join("net.yaml")).unwrap();
    let text = text.replace(
        &rig.network.config().switches["s2"].address.authority(),
        &closed.to_string(),
    );
    std::fs::write(rig.folder.path().join("down.yaml"), text).unwrap();
    assert!(
        fail(&mut rig.command("deploy -c down.yaml")).contains(&format!(
            "switch s2 (p4runtime://{closed}): cannot reach it"
        ))
    );
    assert!(succeed(&mut rig.command("decode -c net.yaml")).contains("1 flow lost 7 packets"));
}

#[test]
fn selftest_checks_the_taps_that_the_packets_reach() {
    let rig = Rig::start();
    succeed(&mut rig.command("deploy -c net.yaml"));
    assert!(
        fail(&mut rig.command("selftest -c net.yaml --tap B --wait 1ms"))
            .contains("did not reach B")
    );
    rig.send(53, 7);
    let mut test = Running::start(&mut rig.command("selftest -c net.yaml"));
    test.wait_for_note("Send the");
    frames_of(&rig.folder.path().join("selftest.pcap"))
        .iter_mut()
        .for_each(|frame| rig.network.pass("A", frame));
    assert_eq!(
        test.finish(),
        (
            Some(0),
            vec!["A: passed. All 2652 cells equal the software's, after 458 packets.".to_owned()]
        )
    );
}

#[test]
fn packets_in_flight_are_not_reported_as_lost() {
    let rig = Rig::start();
    let config = rig.folder.path().join("net.yaml");
    let text = std::fs::read_to_string(&config).unwrap();
    std::fs::write(
        config,
        text.replace("epoch: 200ms", "epoch: 2s")
            .replace("drain: 30ms", "drain: 1s"),
    )
    .unwrap();
    succeed(&mut rig.command("deploy -c net.yaml"));
    let pass = |tap, port, packets| rig.network.pass_flow(tap, &flow(port), Bank::Zero, packets);
    pass("A", 53, 1_000_000);
    let output = std::thread::scope(|scope| {
        let decode = scope.spawn(|| rig.command("decode -c net.yaml --format json").output());
        // One packet of this flow is between the taps at every moment.
        pass("A", 54, 1);
        while !decode.is_finished() {
            pass("A", 54, 1);
            pass("B", 54, 1);
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        decode.join().unwrap().unwrap()
    });
    let listed = victims(&serde_json::from_slice(&output.stdout).unwrap());
    assert_eq!(output.status.code(), Some(3));
    assert!(
        listed.keys().eq([&flow(53)]) && (900_000..1_000_000).contains(&listed[&flow(53)]),
        "{listed:?}"
    );
    assert!(String::from_utf8_lossy(&output.stderr).contains("in flight"));
}

#[test]
fn a_host_that_is_down_gets_the_advice_for_a_host() {
    let rig = Rig::start();
    // The port was free a moment ago, and nothing listens on it.
    let closed = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let config = format!(
        "sketch: {{d: 3, m: 26, k: 2}}\nswitches: {{web: {{address: 'p4runtime://{closed}'}}}}\n\
         taps: {{A: {{switch: web, interface: eth0, direction: egress}}}}"
    );
    std::fs::write(rig.folder.path().join("host.yaml"), config).unwrap();
    for command in ["deploy", "unmark"] {
        let message = fail(&mut rig.command(&format!("{command} -c host.yaml")));
        let is_for_host = message.contains("host web") && message.contains("`dropsketch tap` runs");
        assert!(is_for_host && !message.contains("switch"), "{message}");
    }
}
