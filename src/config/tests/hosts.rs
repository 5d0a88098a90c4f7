//! `hosts`, and the pairs that it makes.

use std::fmt::Write;

use super::*;
use crate::config::scope_entries;
use crate::flow::Flow;
use crate::target::ScopeEntry;

const THREE: &str = "\
sketch: {d: 3, m: 26, k: 2}
hosts:
  a: {address: 'p4runtime://10.1.0.2', interface: eth0, owns: [10.1.0.2, 'fd00:1::2']}
  b: {address: 'p4runtime://b.example', interface: [eth0, eth1], owns: [10.2.0.0/24, 10.2.0.9, 'fd00:2::/64']}
  c: {address: 'p4runtime://10.3.0.2', interface: ens3}
";

fn fleet(hosts: usize) -> String {
    let mut text = "sketch: {d: 3, m: 26, k: 2}\nhosts:\n".to_owned();
    for n in 0..hosts {
        let address = format!("10.{}.{}.2", n / 256, n % 256);
        let _ = writeln!(
            text,
            "  h{n}: {{address: 'p4runtime://{address}', interface: eth0}}"
        );
    }
    text
}

/// The tap that counts TCP to `dport` as it leaves the first interface of `host`.
fn counted_by(config: &Config, host: &str, [src, dst]: [&str; 2], dport: u16) -> Option<String> {
    let flow = Flow {
        src: src.parse().unwrap(),
        dst: dst.parse().unwrap(),
        proto: 6,
        sport: 50_000,
        dport,
    };
    let entries = scope_entries(config, host, config.max_rules).unwrap();
    let leaving = (config.taps_of(host)).filter(|(_, tap)| tap.direction == Direction::Egress);
    let mut leaving = leaving.peekable();
    let port = leaving.peek()?.1.port;
    let key = ScopeEntry::look_up(&entries, Direction::Egress, port, &flow, 0);
    Some(leaving.find(|(_, tap)| tap.key() == key)?.0.clone())
}

#[test]
fn every_ordered_pair_is_a_segment_of_its_own_packets() {
    let config = parse(THREE);
    let names = Vec::from_iter(config.segments.keys());
    assert_eq!(names, ["a->b", "a->c", "b->a", "b->c", "c->a", "c->b"]);
    for tap in config.taps.values() {
        assert_eq!(tap.clear_colour, tap.direction == Direction::Ingress);
    }
    let both = ["b:eth0:in@a->b", "b:eth1:in@a->b"];
    assert_eq!(
        config.segments["a->b"],
        Segment::new(&["a:out@a->b"], &both)
    );
    for (addresses, dport, tap) in [
        (["10.1.0.2", "10.2.0.77"], 443, Some("a:out@a->b")),
        (["fd00:1::2", "fd00:2::5"], 443, Some("a:out@a->b")),
        (["10.1.0.2", "10.3.0.2"], 443, Some("a:out@a->c")),
        (["10.1.0.2", "10.3.0.2"], 9559, None),
        (["10.1.0.2", "10.4.0.2"], 443, None),
        (["10.9.0.2", "10.3.0.2"], 443, None),
        (["fd00:1::2", "ff02::1"], 443, None),
    ] {
        let found = counted_by(&config, "a", addresses, dport);
        assert_eq!(found.as_deref(), tap, "{addresses:?}");
    }
}

#[test]
fn a_segment_of_its_own_can_use_the_taps_of_hosts() {
    let segment = |rule| {
        format!("{THREE}segments:\n  vip: {{upstream: 'a:out', downstream: 'c:in', match: {rule}}}")
    };
    let config = parse(&segment("{src: 10.1.0.2, dst: 192.0.2.1}"));
    let found = counted_by(&config, "a", ["10.1.0.2", "192.0.2.1"], 80);
    assert_eq!(found.as_deref(), Some("a:out@vip"));
    let error = refusal(&segment("{proto: tcp}")).to_string();
    assert!(error.contains("`a->b` and `vip` share tap"), "{error}");
}

#[test]
fn faults_of_hosts_are_refused_at_their_line() {
    let last = "ens3}";
    for (from, to, line, says) in [
        ("10.3.0.2", "10.2.0.3", 5, "hosts `b` and `c` both own"),
        ("10.3.0.2", "c.example", 5, "reached by name"),
        ("10.3.0.2", "10.1.0.2", 5, "the same device"),
        ("p4runtime://10.3", "thrift://10.3", 5, "does not speak"),
        ("10.2.0.9", "'fe80::1'", 4, "link-local"),
        ("eth0, eth1", "eth0, eth0", 4, "twice"),
        (", interface: ens3", "", 5, "has no `interface`"),
        ("  c:", "  'c->d':", 5, "`->`"),
        (last, "ens3, owns: []}", 5, "owns no address"),
        (last, "ens3}\nmax_rules: 0", 4, "entries"),
        (last, "ens3}\nmax_taps: 7", 6, "`b` has 8 taps"),
        (
            last,
            "ens3}\nswitches: {c: {address: 'thrift://s'}}",
            5,
            "both a switch and a host",
        ),
        (
            last,
            "ens3}\ntaps: {X: {switch: c, interface: ens3, direction: egress}}",
            5,
            "cannot stand beside",
        ),
        (
            last,
            "ens3}\nsegments: {'a->b': {upstream: 'a:out', downstream: 'c:in', match: {dst: 192.0.2.1}}}",
            6,
            "two segments are called",
        ),
    ] {
        let error = refusal(&THREE.replacen(from, to, 1));
        assert!(error.to_string().contains(says), "{to}: {error}");
        assert_eq!(error.line(), Some(line), "{error}");
    }
    assert!(refusal(&fleet(1)).to_string().contains("in no pair"));
}

#[test]
fn a_tap_gets_the_same_registers_without_the_pairs() {
    let for_tap = |text: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Config::load_for_tap(file.path()).unwrap()
    };
    for text in [THREE, &fleet(70)] {
        let (whole, light) = (parse(text), for_tap(text));
        assert!(light.segments.is_empty());
        let sizes = |config: &Config| (config.max_taps, config.max_rules);
        assert_eq!(sizes(&whole), sizes(&light));
        for (name, tap) in &whole.taps {
            assert_eq!(light.taps[name.split('@').next().unwrap()].port, tap.port);
        }
    }
    let large = for_tap(&fleet(1000));
    assert_eq!((large.max_taps, large.max_rules), (2048, 4096));
}
