//! `hosts`, and the pairs that it makes.

use std::fmt::Write;
use std::net::IpAddr;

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
    // The host `h0` has 128 taps for its pairs, so its further tap sets `max_taps`.
    let further = fleet(65) + "taps: {X: {switch: h0, interface: eth1, direction: ingress}}";
    for (text, pairs) in [(THREE, 0), (&fleet(70), 0), (&further, 128)] {
        let (whole, light) = (parse(text), for_tap(text));
        assert_eq!(light.segments.len(), pairs);
        let sizes = |config: &Config| (config.max_taps, config.max_rules);
        assert_eq!(sizes(&whole), sizes(&light));
        for (name, tap) in &whole.taps {
            let mut its = light.taps_of(&tap.switch).map(|(_, tap)| tap);
            let same =
                its.find(|its| (&its.interface, its.direction) == (&tap.interface, tap.direction));
            let settings = |tap: &TapConfig| (tap.port, tap.clear_colour);
            assert_eq!(same.map(settings), Some(settings(tap)), "{name}");
        }
    }
    let large = for_tap(&fleet(1000));
    assert_eq!((large.max_taps, large.max_rules), (2048, 4096));
}

#[test]
fn hosts_clear_the_colour_unless_a_segment_goes_on_from_there() {
    let keeping = |more: &str| {
        let config = parse(&format!("{THREE}{more}"));
        let taps = config.taps.iter();
        let keeps = |tap: &TapConfig| tap.direction == Direction::Ingress && !tap.clear_colour;
        Vec::from_iter(
            taps.filter(|(_, tap)| keeps(tap))
                .map(|(name, _)| name.clone()),
        )
    };
    let unrelated = "taps: {X: {switch: c, interface: tun0, direction: ingress}}\n";
    assert_eq!(keeping(unrelated), ["X"]);
    let ending =
        "segments: {vip: {upstream: 'a:out', downstream: 'c:in', match: {dst: 192.0.2.1}}}";
    assert_eq!(keeping(ending), [""; 0]);
    let going_on = |scope| {
        let tap = "taps: {X: {switch: c, interface: veth0, direction: egress}}";
        keeping(&format!(
            "{tap}\nsegments: {{on: {{upstream: 'c:in', downstream: X, {scope}}}}}"
        ))
    };
    assert_eq!(going_on("match: {dst: 192.0.2.1}"), ["c:in@on"]);
    assert_eq!(
        going_on("match: {src: 10.1.0.2, dst: 10.3.0.2}"),
        ["c:in@a->c"]
    );
}

/// Address `n` of `host`. No two are next to each other, and odd ones are IPv6 if there are `families` 2.
fn scattered(host: usize, n: usize, families: usize) -> String {
    match n % families {
        0 => format!("10.{host}.{}.{}", n * 37 % 251, 2 + 3 * n),
        _ => format!("fd00:{host}::{:x}:{n:x}", n * 7919 % 65_521),
    }
}

fn owners(hosts: usize, families: usize) -> String {
    let mut text = "sketch: {d: 3, m: 26, k: 2}\nhosts:\n".to_owned();
    for host in 0..hosts {
        let owns = Vec::from_iter((0..60).map(|n| scattered(host, n, families)));
        let address = format!("p4runtime://192.0.2.{host}");
        let _ = writeln!(
            text,
            "  h{host}: {{address: '{address}', interface: eth0, owns: {owns:?}}}"
        );
    }
    text
}

#[test]
fn many_addresses_take_their_sum_in_entries_and_not_their_product() {
    let config = parse(&owners(50, 1));
    let entries = scope_entries(&config, "h7", config.max_rules).unwrap();
    // Each direction has the 49 × 60 far addresses, and at most 32 entries around each own one.
    assert!(entries.len() < 2 * (49 * 60 + 60 * 32), "{}", entries.len());
    assert!(
        !config
            .taps
            .values()
            .any(|tap| tap.scope.matches.is_written_out())
    );

    let error = refusal(&(owners(50, 1) + "max_rules: 2048"));
    assert!(error.fix().contains("`owns`"), "{}", error.fix());
}

#[test]
fn the_short_form_of_pairs_picks_the_same_taps_as_their_scopes() {
    // The `except` of this segment has packets of pairs in it, and its `match` is in no pair.
    let beside = "segments:
  out: {upstream: 'h1:out', downstream: 'h2:in', match: {src: 10.200.0.0/16, proto: udp}, except: {proto: udp, dport: 9}}";
    let config = parse(&(owners(12, 2) + beside));
    let mut addresses =
        Vec::from_iter(["10.200.0.1", "224.0.0.1", "ff02::1", "::"].map(String::from));
    for (host, n) in [1, 2, 11, 12]
        .into_iter()
        .flat_map(|host| [0, 59, 60, 61].map(|n| (host, n)))
    {
        addresses.push(scattered(host, n, 2));
    }
    addresses.extend(["10.1.0.1", "10.1.0.3"].map(String::from));
    let addresses = Vec::from_iter(addresses.iter().map(|it| it.parse::<IpAddr>().unwrap()));
    let mut counted = 0;
    for (host, direction) in [("h1", Direction::Egress), ("h2", Direction::Ingress)] {
        let entries = scope_entries(&config, host, config.max_rules).unwrap();
        assert!(entries.len() < 11 * 30 * 30, "{}", entries.len());
        let taps = config.taps_of(host).map(|(_, tap)| tap);
        let taps = Vec::from_iter(taps.filter(|tap| tap.direction == direction));
        for &src in &addresses {
            let alike = addresses
                .iter()
                .filter(|dst| dst.is_ipv4() == src.is_ipv4());
            for (&dst, dport) in alike.flat_map(|dst| [(dst, 9), (dst, 53)]) {
                let flow = Flow {
                    src,
                    dst,
                    proto: 17,
                    sport: 5000,
                    dport,
                };
                let key = ScopeEntry::look_up(&entries, direction, taps[0].port, &flow, 0);
                let found = taps.iter().position(|tap| tap.key() == key);
                let wanted = taps.iter().position(|tap| tap.scope.contains(&flow, 0));
                assert_eq!(found, wanted, "{flow:?}");
                counted += usize::from(wanted.is_some());
            }
        }
    }
    assert!(counted > 20, "{counted}");
}

#[test]
fn each_switch_has_its_own_taps_and_the_same_entries() {
    let config = parse(THREE);
    let parts = Vec::from_iter(config.each_switch());
    assert_eq!(parts.len(), 3);
    for (name, part) in parts {
        assert!(part.taps.iter().eq(config.taps_of(name)));
        let entries = |config| scope_entries(config, name, 512).unwrap();
        assert_eq!(entries(&part), entries(&config));
    }
}

#[test]
fn expected_drops_are_read_and_their_faults_refused() {
    let with = |entry: &str| {
        format!("{THREE}switches: {{s: {{address: 'thrift://s'}}}}\nexpected_drops:\n  - {entry}")
    };
    let config = parse(&with(
        "{Host: [a, b], cause: No_Socket, match: {proto: udp, dport: 9}}",
    ));
    let [entry] = &config.expected_drops[..] else {
        panic!("{:?}", config.expected_drops)
    };
    assert_eq!(entry.hosts, ["a", "b"]);
    assert_eq!(entry.causes, ["no socket"]);
    assert_eq!(entry.packets.matches.count(), 2);
    for (entry, says, fix) in [
        ("{}", "is empty", "say which drops"),
        ("firewall", "must be a mapping", "host:"),
        ("{host: bb}", "unknown host `bb`", "`b`"),
        ("{host: s}", "reports no drops", "`except`"),
        ("{host: []}", "has no value", "every host"),
        ("{cause: firewal}", "one of its choices", "`firewall`"),
        ("{dport: 9}", "unknown key `dport`", "`match`"),
        ("{match: {dport: 9}}", "needs a protocol", "proto"),
        ("{except: {dscp: ef}}", "DSCP", "remove `dscp`"),
    ] {
        let error = refusal(&with(entry));
        assert!(error.to_string().contains(says), "{entry}: {error}");
        assert!(error.fix().contains(fix), "{entry}: {}", error.fix());
        assert_eq!(error.line(), Some(8), "{error}");
    }
    assert_eq!(
        refusal(&THREE.replace("hosts:", "host:")).fix(),
        "did you mean `hosts`?"
    );
}
