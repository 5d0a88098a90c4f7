//! Scopes through the commands, and what was released before there were any.

use std::collections::BTreeMap;
use std::time::Duration;

use dropsketch::capture::Writer;
use dropsketch::flow::{Flow, frame};
use dropsketch::switch::Switch;
use dropsketch::target::{Bank, Mode, TapState};

use crate::rig::{Rig, flow};
use crate::support::commands::{Running, fail, succeed, victims};

const DNS: &str = "match: {proto: udp, dport: 53}";

fn decoded(rig: &Rig, words: &str) -> BTreeMap<Flow, i64> {
    let output = succeed(&mut rig.command(&format!("decode --format json {words}")));
    victims(&serde_json::from_str(&output).unwrap())
}

#[test]
fn taps_snapshots_and_captures_count_in_the_same_scope() {
    let rig = Rig::start();
    rig.scope("dns.yaml", DNS);
    succeed(&mut rig.command("deploy -c dns.yaml"));
    rig.send(53, 4);
    rig.send(123, 9);
    let expected = BTreeMap::from([(flow(53), 4)]);
    assert_eq!(decoded(&rig, "-c dns.yaml"), expected);
    assert!(fail(&mut rig.command("decode -c net.yaml")).contains("other scopes than the config"));

    // The capture has all that entered, and a call to the second tap.
    let address = &rig.network.config().switches["s2"].address;
    let call = Flow {
        dst: address.host.parse().unwrap(),
        proto: 6,
        ..flow(address.port)
    };
    let mut writer = Writer::new(Vec::new()).unwrap();
    for flow in [[flow(53), flow(123)].repeat(100), vec![call]].concat() {
        writer
            .write(Duration::ZERO, &frame::build(&flow, b""))
            .unwrap();
    }
    std::fs::write(rig.folder.path().join("in.pcap"), writer.finish().unwrap()).unwrap();
    succeed(&mut rig.command("fetch -c dns.yaml -o dns"));
    succeed(&mut rig.command("encode in.pcap -c dns.yaml -o in.dsk"));
    for upstream in ["dns/A.dsk", "in.dsk", "in.pcap"] {
        assert_eq!(
            decoded(&rig, &format!("-u {upstream} -d dns/B.dsk")),
            expected,
            "{upstream}"
        );
    }
    assert_eq!(
        decoded(&rig, "-c net.yaml -u in.pcap"),
        BTreeMap::from([(flow(53), 100), (flow(123), 100)])
    );

    succeed(&mut rig.command("encode in.pcap -c net.yaml -o all.dsk"));
    let message = fail(&mut rig.command("decode -u all.dsk -d dns/B.dsk"));
    assert!(
        message.contains("differ in scope") && message.contains("dport: 53"),
        "{message}"
    );
    let version = |name| std::fs::read(rig.folder.path().join(name)).unwrap()[8];
    assert_eq!(["all.dsk", "in.dsk"].map(version), [1, 2]);
}

#[test]
fn a_new_scope_is_a_gap_and_never_loss() {
    let rig = Rig::start();
    rig.scope("dns.yaml", DNS);
    let mut watch =
        Running::start(&mut rig.command("watch -c net.yaml --state state --format json"));
    watch.records_until(|record| record["type"] == "report");
    drop(watch);
    rig.send(123, 9);
    let mut watch =
        Running::start(&mut rig.command("watch -c dns.yaml --state state --format json"));
    let records = watch.records_until(|record| record["type"] == "report");
    assert_eq!(
        records
            .iter()
            .filter(|record| record["type"] == "gap")
            .count(),
        2
    );
    rig.send(123, 9);
    rig.send(53, 4);
    let records = watch.records_until(|record| record["lost_packets"].as_i64() > Some(0));
    assert_eq!(
        victims(records.last().unwrap()),
        BTreeMap::from([(flow(53), 4)])
    );
}

/// The fixture is what version 1 of `watch` saved after 5 of 100 packets were lost in colour 0.
#[test]
fn a_released_state_file_and_program_keep_working_but_have_no_scopes() {
    let rig = Rig::start_with("max_rules: 0");
    let saved = include_str!("released.state");
    let ledger: serde_json::Value = serde_json::from_str(saved.lines().nth(1).unwrap()).unwrap();
    for (name, mode) in [("A", Mode::Mark(Bank::Zero)), ("B", Mode::Follow)] {
        let (tap, mut state) = (&rig.network.config().taps[name], TapState::default());
        (state.mode, state.run) = (
            mode,
            ledger["banks"][0]["taps"][name]["run"].as_u64().unwrap() as u32,
        );
        let (counter, entry) = (
            rig.network.counter(&tap.switch),
            state.to_entry(tap.direction, tap.port),
        );
        assert!(
            counter
                .layout()
                .signature()
                .starts_with("ds_built_for_layout_1_")
        );
        rig.runtime.block_on(counter.write(&[entry])).unwrap();
    }
    rig.send(53, 5);
    rig.send(123, 7);
    std::fs::create_dir(rig.folder.path().join("state")).unwrap();
    std::fs::write(rig.folder.path().join("state/corex-7fc7c606.state"), saved).unwrap();

    let mut watch =
        Running::start(&mut rig.command("watch -c net.yaml --state state --format json"));
    let records = watch.records_until(|record| record["lost_packets"].as_i64() > Some(0));
    assert_eq!(
        victims(records.last().unwrap()),
        BTreeMap::from([(flow(123), 7)])
    );
    assert!(records.iter().all(|record| record["type"] != "gap"));
    drop(watch);

    rig.scope("dns.yaml", DNS);
    let message = fail(&mut rig.command("deploy -c dns.yaml --tables-only"));
    assert!(
        message.contains("no scope tables") && message.contains("`dropsketch deploy` again"),
        "{message}"
    );
    // The refusal has left the taps counting as they were.
    let mut watch =
        Running::start(&mut rig.command("watch -c net.yaml --state state --format json"));
    for bank in [0, 1] {
        let records =
            watch.records_until(|record| record["bank"] == bank && record["replayed"] != true);
        assert!(records.iter().all(|record| record["type"] != "gap"));
    }
}
