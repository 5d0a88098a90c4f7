//! What `watch` reports, and what its marking does to the traffic.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::rig::{KERNEL, Net, SOCKET};
use crate::support::commands::Running;
use crate::support::watch::now;
use crate::talk::Talk;

/// Each way between a and b, scoped to those two.
pub const BOTH_WAYS: &str = "segments:
  there: {upstream: a_out, downstream: b_in, match: {src: [10.1.0.2, 'fd00:1::2'], dst: [10.2.0.0/16, 'fd00:2::2']}}
  back: {upstream: b_out, downstream: a_in, match: {src: [10.2.0.2, 'fd00:2::2'], dst: [10.1.0.2, 'fd00:1::2']}}
";
pub const EVERYONE: [[&str; 2]; 3] = [["a", "b"], ["a", "c"], ["c", "b"]];
pub const TWO: &[[&str; 2]] = &[["a", "b"]];
/// Drops one packet in 20 between a and b, but none of the collector's.
pub const LOSSY: &str = "tcp sport 9559 accept\ntcp dport 9559 accept\niifname { to1, to2 } oifname { to1, to2 } meta l4proto { tcp, udp } numgen random mod 20 == 0 jump lose";
const ONLY_EF: &str =
    "meta l4proto udp ip dscp != ef jump lose\nmeta l4proto udp ip6 dscp != ef jump lose";
pub const ZEROING: &str = "ip dscp set 0\nip6 dscp set 0";

pub fn start(config: &str, flags: &str) -> (Net, [Running; 2]) {
    let net = Net::new();
    net.configure(config);
    net.forward("");
    let taps = net.taps(flags);
    (net, taps)
}

/// Whether the router drops any packet in the next moment.
pub fn is_dropping(net: &Net) -> bool {
    let before = net.dropped();
    std::thread::sleep(Duration::from_millis(400));
    net.dropped() != before
}

pub fn lists_exactly_the_true_victims() {
    let (net, _taps) = start(BOTH_WAYS, SOCKET);
    let _talk = (
        Talk::udp(&net, &EVERYONE, 0),
        Talk::tcp(&net, &EVERYONE, 3000),
    );
    let mut watch = net.watch(2, "");
    let mut records = watch.epochs(20);
    assert_eq!(watch.listed(), BTreeMap::new());
    net.forward(LOSSY);
    records.extend(watch.epochs(200));
    net.assert_exact(&mut watch);
    for record in &records {
        // A busy machine can hold up the collector, or the sender so that nothing follows a loss.
        let is_late = record["type"] == "state"
            && (record["state"] == "slow" || record["state"] == "delayed");
        assert!(
            is_late || record["state"] == "ok" && record["complete"] == true,
            "{record}"
        );
    }
    // Two ways, two families, and four UDP flows and a TCP one in each.
    assert_eq!(watch.listed().len(), 20);
    println!("{} packets lost", watch.listed().values().sum::<i64>());
}

pub fn the_reserved_flag_leaves_the_dscp_alone(flags: &str) {
    let scope = "match: {src: 10.1.0.2, dst: 10.2.0.2, proto: udp, dport: 1024-65535, dscp: ef}";
    let (net, _taps) = start(
        &format!(
            "colour: {{ipv4: reserved_flag}}\nsegments: {{there: {{upstream: a_out, downstream: b_in, {scope}}}}}"
        ),
        flags,
    );
    let _talk = Talk::udp(&net, &EVERYONE, 46);
    let mut watch = net.watch(1, "");
    // Any packet out of scope that was marked would be dropped, and not be listed.
    net.forward(&format!(
        "{ONLY_EF}\nip frag-off & 0x8000 != 0 oifname to3 jump lose\n\
         ip frag-off & 0x8000 != 0 numgen random mod 20 == 0 jump lose"
    ));
    watch.epochs(4);
    net.assert_exact(&mut watch);
    assert!(!watch.listed().is_empty());
}

pub fn a_router_that_zeroes_the_dscp_makes_no_victim() {
    let (net, _taps) = start(BOTH_WAYS, KERNEL);
    let mut watch = net.watch(2, "");
    net.forward(ZEROING);
    let talk = Talk::udp(&net, &EVERYONE, 0);
    watch.until(|record| record["state"] == "colour_lost");
    let mut left = 20;
    let records = watch.until(|_| {
        left -= 1;
        left == 0
    });
    assert!(
        records[10..]
            .iter()
            .all(|record| record["state"] == "colour_lost" || record["state"] == "slow"),
        "{records:?}"
    );
    assert_eq!(watch.listed(), BTreeMap::new());

    // Real loss on such a path is reported once the traffic pauses.
    net.forward(&format!("{ZEROING}\n{LOSSY}"));
    while !is_dropping(&net) {}
    drop(talk);
    net.assert_exact(&mut watch);
}

pub fn a_router_that_admits_only_ef_ends_the_marking() {
    let (net, _taps) = start(BOTH_WAYS, KERNEL);
    net.forward(ONLY_EF);
    let _talk = Talk::udp(&net, TWO, 46);
    let mut watch = net.0.watch_in(net.at("a"), 2, "");
    let mut stopped = BTreeMap::new();
    let records = watch.until(|record| {
        if record["state"] == "colour_matters" {
            stopped
                .entry(record["segment"].to_string())
                .or_insert(record["epoch"].as_u64().unwrap());
        }
        stopped.len() == 2
    });
    let was_late = records.iter().any(|record| record["state"] == "slow");
    assert!(
        was_late || stopped.values().all(|&epoch| epoch <= 5),
        "{stopped:?}"
    );
    for _ in 0..3 {
        assert!(!is_dropping(&net));
    }
    assert_eq!(watch.end(libc::SIGINT).0, Some(0));
    assert!(!is_dropping(&net));
}

pub fn marking_ends_with_watch_however_that_ends(flags: &str) {
    let (net, _taps) = start(BOTH_WAYS, flags);
    let _talk = Talk::udp(&net, TWO, 46);
    // It ends while colour 1 is being written, or else colour 0.
    let end = |flags, active: u64, signal| {
        net.forward("");
        let mut watch = net.watch(2, flags);
        let now = now();
        watch.until(|record| {
            record["bank"] == 1 - active && record["time"].as_str().unwrap() > &*now
        });
        watch.end(signal);
        net.forward(ONLY_EF);
    };
    for (active, signal) in [(1, libc::SIGINT), (0, libc::SIGTERM), (1, libc::SIGHUP)] {
        end("--no-state", active, signal);
        assert!(!is_dropping(&net), "colour {active}, signal {signal}");
    }
    // A busy machine may flip the colour once more before the signal comes.
    let leaves_marking = |flags, signal| {
        (0..10).any(|_| {
            end(flags, 1, signal);
            is_dropping(&net)
        })
    };
    assert!(leaves_marking("--no-state", libc::SIGKILL));
    assert!(
        (0..50).any(|_| !is_dropping(&net)),
        "the lease never ran out"
    );

    assert!(leaves_marking("--no-state --keep-marking", libc::SIGINT));
    assert!((0..6).all(|_| is_dropping(&net)));
    net.succeed("unmark");
    assert!(!is_dropping(&net));

    // Packets that have the bit of their own are counted, and said to have it.
    net.forward("");
    let _odd = Talk::udp(&net, TWO, 45);
    let mut watch = net.watch(2, "--no-state");
    watch.until(|record| record["premarked"].as_u64() > Some(0));
    watch.running.wait_for_note("colour bit already set");
}

pub fn a_bad_rule_leaves_the_taps_as_they_were() {
    let (net, _taps) = start(BOTH_WAYS, KERNEL);
    let _talk = Talk::udp(&net, &EVERYONE, 0);
    net.watch(2, "").end(libc::SIGINT);
    net.forward(LOSSY);
    net.configure(&BOTH_WAYS.replace("10.2.0.0/16", "10.2.0.2/16"));
    for command in ["watch", "deploy", "check"] {
        let message = net.fail(command);
        assert!(
            message.contains("line 14") && message.contains("write 10.2.0.0/16"),
            "{message}"
        );
    }
    net.configure(BOTH_WAYS);
    while !is_dropping(&net) {}
    // A check in between changes nothing either, so all that was lost meanwhile is reported.
    net.output("check");
    net.assert_exact(&mut net.watch(2, ""));
}
