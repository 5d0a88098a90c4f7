//! What `check` says of networks that are right and wrong.

use serde_json::Value;

use crate::rig::{KERNEL, Net, SOCKET};
use crate::talk::Talk;
use crate::watch::{BOTH_WAYS, EVERYONE, LOSSY, TWO, ZEROING};

fn there(keys: &str) -> String {
    format!("segments:\n  there:\n    upstream: a_out\n    downstream: b_in\n    {keys}\n")
}

const FROM_A: &str = "match: {src: [10.1.0.2, 'fd00:1::2'], proto: [tcp, udp]}";

/// The problems of all segments.
fn problems(net: &Net) -> Vec<Value> {
    let output = net.output("check --format json");
    let result: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let segments = result["segments"].as_array().unwrap().iter();
    let remarks = segments.flat_map(|segment| segment["remarks"].as_array().unwrap());
    let problems: Vec<_> = remarks
        .filter(|remark| remark["weight"] == "problem")
        .cloned()
        .collect();
    assert_eq!(
        output.status.code(),
        Some(if problems.is_empty() { 0 } else { 3 })
    );
    problems
}

/// Checks that there is just one problem, of `subject`, and that it has a fix and says `words`.
#[track_caller]
fn assert_finds(net: &Net, subject: &str, words: &str) -> Value {
    let found = problems(net);
    let [only] = &found[..] else {
        panic!("{found:#?}")
    };
    assert!(
        only["subject"] == subject && only["fix"].is_string() && only.to_string().contains(words),
        "{only:#}"
    );
    only.clone()
}

pub fn its_match_makes_third_hosts_harmless() {
    let net = Net::new();
    net.configure(&there(""));
    assert!(
        problems(&net)[0]["text"]
            .as_str()
            .unwrap()
            .contains("cannot reach")
    );
    let _taps = net.taps(KERNEL);
    let _talk = (
        Talk::udp(&net, &EVERYONE, 0),
        Talk::tcp(&net, &EVERYONE, 100),
    );
    let leak = assert_finds(&net, "leak", "10.3.0.2");
    let line = leak["paste"].as_str().unwrap();
    assert!(line.starts_with("match: "), "{line}");

    net.configure(&there(line));
    net.forward(&LOSSY.replace("iifname { to1, to2 }", "iifname to1"));
    let table = net.succeed("check");
    assert!(
        table.contains("got lost meanwhile") && table.contains("Every segment can be believed"),
        "{table}"
    );
    net.sh("r", "nft delete table inet lossy");

    let mut watch = net.watch(1, "");
    net.forward(&LOSSY.replace("iifname { to1, to2 }", "iifname to1"));
    watch.epochs(8);
    net.assert_exact(&mut watch);
    assert!(!watch.listed().is_empty());
    assert!(net.fail("check").contains("a `watch` is flipping"));
}

pub fn finds_an_untapped_path() {
    let net = Net::new();
    net.cable("b", "eth1", "b1");
    net.sh("b", "ip address add 10.9.0.2/24 dev eth1");
    net.sh("r", "ip address add 10.9.0.1/24 dev b1; echo 1 > /proc/sys/net/ipv4/fib_multipath_hash_policy
                 ip route add 10.2.0.2/32 nexthop via 10.2.0.2 dev to2 onlink nexthop via 10.9.0.2 dev b1");
    let second = "  b_too: {switch: b, interface: eth1, direction: ingress}\n";
    net.configure(&format!("{second}{}", there(FROM_A)));
    let _taps = net.taps(KERNEL);
    let _talk = Talk::udp(&net, &[["a", "b"]; 8], 0);
    assert_finds(&net, "path", "ECMP");
    net.configure(&format!(
        "{second}{}",
        there(FROM_A).replace("b_in", "[b_in, b_too]")
    ));
    assert_eq!(problems(&net), [] as [Value; 0]);
}

pub fn finds_what_the_router_does() {
    let net = Net::new();
    net.configure(&there("except: [link_local, {proto: icmp6}]"));
    let _taps = net.taps(KERNEL);
    let talk = Talk::udp(&net, TWO, 46);
    net.forward(ZEROING);
    assert_finds(&net, "colour", "erased");
    net.forward("meta l4proto udp ip dscp != ef jump lose");
    assert_finds(&net, "colour", "marked packets are dropped");
    net.forward("");
    assert_eq!(problems(&net), [] as [Value; 0]);

    drop(talk);
    net.sh(
        "r",
        "nft 'add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }
                      add rule ip nat out oifname to2 meta l4proto udp masquerade'",
    );
    let _talk = Talk::udp(&net, TWO, 0);
    assert_finds(&net, "translation", "NAT");
    let mut watch = net.0.watch_in(net.at("a"), 1, "");
    watch.until(|record| {
        record["hint"]
            .as_str()
            .is_some_and(|hint| hint.contains("NAT"))
    });
}

pub fn finds_offloads() {
    let net = Net::new();
    net.sh("a", "ethtool -K eth0 tso on gso on");
    net.configure(&there(FROM_A));
    let _taps = net.taps(SOCKET);
    let _talk = Talk::tcp(&net, TWO, 20_000);
    assert_finds(&net, "offloads", "on a, `ethtool -K eth0");
    net.sh("a", "ethtool -K eth0 tso off gso off");
    assert_eq!(problems(&net), [] as [Value; 0]);
}

pub fn finds_a_wrong_port_and_swapped_directions(flags: &str) {
    let net = Net::new();
    net.cable("b", "eth1", "b1");
    let idle = "  idle: {switch: b, interface: eth1, direction: ingress}\n";
    let configure = |up, down| {
        let segment = there("except: [link_local, {proto: icmp6}]")
            .replace("m: a_out", up)
            .replace("m: b_in", down);
        net.configure(&format!("{idle}{segment}"));
    };
    net.configure(&format!("{idle}{BOTH_WAYS}"));
    let _taps = net.taps(flags);
    assert!(
        problems(&net)
            .iter()
            .all(|problem| problem["subject"] == "traffic")
    );
    let _talk = Talk::udp(&net, TWO, 0);
    assert_eq!(problems(&net), [] as [Value; 0]);
    configure("m: a_out", "m: idle");
    assert_finds(&net, "traffic", "tap idle (b eth1 ingress) saw no packet");
    configure("m: a_out", "m: b_out");
    assert_finds(&net, "direction", "go back");
    configure("m:  b_in", "m: a_out");
    assert_finds(&net, "direction", "swapped");
}
