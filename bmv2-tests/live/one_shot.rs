//! `demo`, `deploy`, `fetch`, `decode` and `selftest`.

use std::collections::BTreeMap;

use dropsketch::config::Protocol;
use dropsketch::flow::{ParseLimits, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::sketch::Random;

use crate::pair::Pair;
use crate::support::commands::{Running, fail, frames_of, succeed, victims};
use crate::support::{dropsketch, shared};

fn pair(protocol: Protocol) -> Pair {
    let switch = Bmv2::builder(protocol).files(&[1, 2]);
    Pair::start(switch.clone(), switch, "")
}

pub fn demo() {
    let output = succeed(dropsketch().args(["demo", "--bmv2"]));
    assert!(
        output.contains("25 of 25 victims with the exact count, and 0 wrong"),
        "{output}"
    );
}

pub fn web_capture(protocol: Protocol) {
    let mut pair = pair(protocol);
    let frames = frames_of(&shared().join("captures/many_web_tls_ipv4_ipv6.pcap"));
    let (mut random, mut dropped) = (Random::new(5), BTreeMap::new());
    pair.send(&frames, |bytes| {
        let flow = frame::parse(bytes, ParseLimits::SOFTWARE).unwrap().flow;
        let drops = (flow.sport ^ flow.dport).is_multiple_of(7) && random.below(3) == 0;
        if drops {
            *dropped.entry(flow).or_default() += 1;
        }
        !drops
    });
    assert!(
        dropped.len() > 50 && dropped.keys().any(|flow| flow.src.is_ipv6()),
        "{dropped:?}"
    );

    let decoded =
        |words| victims(&serde_json::from_str(&succeed(&mut pair.command(words))).unwrap());
    assert_eq!(decoded("decode -c net.yaml --format json"), dropped);
    succeed(&mut pair.command("fetch -c net.yaml -o read"));
    assert_eq!(
        decoded("decode --upstream read/A.dsk --downstream read/B.dsk --format json"),
        dropped
    );

    let config = pair.folder.path().join("net.yaml");
    let text = std::fs::read_to_string(&config).unwrap();
    std::fs::write(
        pair.folder.path().join("other.yaml"),
        text.replace("m: 26", "m: 27"),
    )
    .unwrap();
    assert!(
        fail(&mut pair.command("decode -c other.yaml"))
            .contains("has m = 26, but the config has 27")
    );

    pair.second.restart().unwrap();
    assert!(fail(&mut pair.command("decode -c net.yaml")).contains("switch s2"));
    pair.deploy();
    assert!(succeed(&mut pair.command("decode -c net.yaml")).contains("No loss"));
}

pub fn selftest(protocol: Protocol) {
    let mut pair = pair(protocol);
    let mut test =
        Running::start(&mut pair.command("selftest -c net.yaml --tap A --tap B --wait 10m"));
    test.wait_for_note("Send the");
    let frames = frames_of(&pair.folder.path().join("selftest.pcap"));
    let mut number = 0;
    pair.send(&frames, |_| {
        number += 1;
        number != 100
    });
    let (code, lines) = test.finish();
    assert!(
        lines[0].starts_with("A: passed. All 2652 cells equal the software's"),
        "{lines:?}"
    );
    assert!(
        lines[1].starts_with("B: FAILED") && lines[1].contains("(-1)"),
        "{lines:?}"
    );
    assert_eq!(code, Some(1));
}
