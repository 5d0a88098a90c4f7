//! `match` and `except`: what they mean, their table entries, and each way to get them wrong.

use super::refusals::check;
use super::*;
use crate::config::scope_entries;
use crate::flow::Flow;
use crate::flow::scope::{Field, address_of};
use crate::sketch::Random;
use crate::target::ScopeEntry;

fn scoped(keys: &str) -> String {
    changed(
        "downstream: [B]}",
        &format!("downstream: [B],\n    {keys}}}"),
    )
}

fn flow(src: &str, dst: &str, proto: u8, dport: u16) -> Flow {
    let (src, dst) = (src.parse().unwrap(), dst.parse().unwrap());
    Flow {
        src,
        dst,
        proto,
        sport: 40000,
        dport,
    }
}

#[test]
fn a_scope_has_any_rule_of_match_and_none_of_except() {
    let config = parse(&scoped(
        "match: [{src: 10.1.0.0/16, dst: [10.2.0.0/16, '2001:db8:2::/48'], proto: tcp, dport: [443, 8000-8099]}, \
         {proto: [icmp6, 47]}], except: [link_local, {dscp: EF}]",
    ));
    let has = |flow, dscp: u8| config.taps["B"].scope.contains(&flow, dscp << 2);
    let web = |port| flow("10.1.9.9", "10.2.0.1", 6, port);
    assert_eq!(
        [443, 444, 7999, 8000, 8099, 8100].map(|port| has(web(port), 0)),
        [true, false, false, true, true, false]
    );
    assert_eq!(
        [45, 46, 47, 48].map(|dscp| has(web(443), dscp)),
        [true, false, false, true]
    );
    assert!(!has(flow("10.1.9.9", "10.2.0.1", 17, 443), 0));
    assert!(!has(flow("10.3.0.1", "10.2.0.1", 6, 443), 0));
    assert!(has(flow("2001:db8::1", "2001:db8::2", 58, 0), 0));
    for (src, dst) in [
        ("fe80::1", "2001:db8::2"),
        ("2001:db8::1", "ff02::1"),
        ("10.0.0.1", "224.0.0.5"),
        ("0.0.0.0", "255.255.255.255"),
        ("10.0.0.1", "169.254.0.9"),
    ] {
        assert!(!has(flow(src, dst, 47, 0), 0), "{src} to {dst}");
    }
}

#[test]
fn a_dscp_is_exact_where_it_does_not_carry_the_colour() {
    let config =
        parse(&(scoped("match: {dscp: af11}") + "colour: {ipv4: reserved_flag, dscp_bit: 4}"));
    let has = |src, dscp: u8| {
        config.taps["A"]
            .scope
            .contains(&flow(src, src, 6, 1), dscp << 2)
    };
    assert_eq!(
        [10, 11, 26].map(|dscp| has("192.0.2.1", dscp)),
        [true, false, false]
    );
    assert_eq!(
        [10, 11, 26].map(|dscp| has("2001:db8::1", dscp)),
        [true, false, true]
    );
}

#[test]
#[rustfmt::skip]
fn a_bad_rule_is_refused_with_its_line_and_the_fix() {
    let cases = [
        ("match: {src: 10.1.0/16}", "not an address or a prefix", "10.1.0.0/16"),
        ("match: {src: 10.1.0.0/33}", "not a prefix", "from 0 to 32"),
        ("match: {dst: 10.1.0.2/16}", "bits set after its length", "write 10.1.0.0/16"),
        ("match: {dst: web.example}", "not an address", "host name"),
        ("match: {proto: tcp, dport: 90-80}", "reversed", "write 80-90"),
        ("match: {proto: tcp, dport: 65536}", "not a port", "0 to 65535"),
        ("match: {dport: 443}", "needs a protocol that has ports", "proto: tcp"),
        ("except: {proto: [tcp, icmp], sport: 7}", "not a protocol that has ports", "rule of their own"),
        ("match: {proto: tpc}", "not an IP protocol", "tcp, udp"),
        ("match: {dscp: af14}", "not a DSCP", "af11"),
        ("match: {src: 10.0.0.1, dst: '::1'}", "different families", "both IPv4"),
        ("match: {src: []}", "can match nothing", "give it one"),
        ("match: []", "has no rule", "leave `match` out"),
        ("match: {src: 10.0.0.0/8}, except: {src: [10.0.0.0/9, 10.128.0.0/9]}", "`except` takes all", "narrow"),
        ("except: {src: [0.0.0.0/0, '::/0']}", "leaves no packet", "narrow"),
        ("except: linklocale", "is not a rule", "`link_local`"),
        ("match: {source: 10.0.0.1}", "unknown key `source`", "`src`"),
        ("match: {proto: tcp, sport: 1-65534, dport: 1-65534}", "more than the 512 entries", "`max_rules`"),
    ];
    for (keys, problem, fix) in cases {
        check(&scoped(keys), &[("", "", 12, problem, fix)]);
    }
    check(&scoped("match: {src: '::1'}"), &[
        ("ipv4, ipv6", "ipv4", 12, "ipv6 is not counted", "`families`"),
        ("target: bmv2", "max_rules: 0", 12, "more than the 0 entries", "`max_rules`"),
    ]);
}

#[test]
fn a_tap_is_split_between_disjoint_scopes_and_refused_to_overlapping_ones() {
    let with = |keys| {
        format!(
            "{}  rest: {{upstream: A, downstream: B, {keys}}}",
            scoped("match: {proto: tcp}")
        )
    };
    let config = parse(&with("except: {proto: 6}"));
    assert!(
        config
            .taps
            .keys()
            .eq(["A@core", "A@rest", "B@core", "B@rest"])
    );
    assert_eq!(
        config.segments["rest"],
        Segment::new(&["A@rest"], &["B@rest"])
    );
    assert!(config.capture_scope(None, None).is_none());
    assert!(
        parse(&with(
            "match: [{proto: 6, dport: 0-9}, {proto: 6, dport: 10-65535}]"
        ))
        .taps
        .keys()
        .eq(["A", "B"])
    );

    let text = shown(&refusal(&with("match: {dst: 10.0.0.0/8}")));
    for words in [
        "line 13: segments `core` and `rest` share tap `A`",
        "{dst: 10.0.0.0/8, proto: tcp}",
        "line 12",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn own_connections_are_left_out_by_address_or_else_by_port() {
    let text =
        changed("127.0.0.1:9559", "10.1.0.2:9559").replace("127.0.0.1:9090", "s2.example:9090");
    let entries = scope_entries(&parse(&text), "s2", 512).unwrap();
    let is_counted = |flow| ScopeEntry::look_up(&entries, Direction::Ingress, 1, &flow, 0) == 1;
    let call = flow("10.9.9.9", "10.1.0.2", 6, 9559);
    assert!(!is_counted(call));
    assert!(!is_counted(Flow {
        src: call.dst,
        dst: call.src,
        sport: 9559,
        dport: 40000,
        ..call
    }));
    assert!(!is_counted(flow("2001:db8::1", "2001:db8::2", 6, 9090)));
    assert!(
        is_counted(Flow { proto: 17, ..call }) && is_counted(flow("10.9.9.9", "10.1.0.3", 6, 9559))
    );
}

/// The entries send each packet to the one tap whose scope has it, also at the edges of each range.
#[test]
fn table_entries_mean_what_random_scopes_do() {
    let mut random = Random::new(9);
    let (mut inside, mut outside) = (0, 0);
    for _ in 0..60 {
        let mut rule = || {
            let (low, length) = (random.below(40), random.below(40));
            let keys = [
                format!(
                    "src: [10.{}.0.0/16, '2001:db8::/{}']",
                    random.below(3),
                    32 + random.below(90)
                ),
                format!(
                    "dst: [10.0.0.0/{}, '2001:db8::{}']",
                    8 + random.below(24),
                    random.below(3)
                ),
                format!("proto: [tcp, udp], dport: {low}-{}", low + length),
                format!("dscp: {}", random.below(64)),
            ];
            let first = random.below(4) as usize;
            format!(
                "{{{}, {}}}",
                keys[first],
                keys[(first + 1 + random.below(3) as usize) % 4]
            )
        };
        let [a, b, c] = [(); 3].map(|()| rule());
        let text = format!(
            "{}  b: {{upstream: A, downstream: B, match: {b}, except: [{a}, link_local]}}\n  \
             a: {{upstream: A, downstream: B, match: {a}}}\nmax_rules: 9000",
            scoped(&format!("except: [{c}, {a}, {b}]"))
        );
        let Ok(config) = Config::parse("random", &text) else {
            continue;
        };
        let entries = scope_entries(&config, "s2", 9000).unwrap();
        let taps: Vec<_> = config.taps_of("s2").map(|(_, tap)| tap).collect();
        let rules = taps
            .iter()
            .flat_map(|tap| tap.scope.matches.iter().chain(&*tap.scope.excepts));
        for rule in rules.flat_map(|rule| [rule; 8]) {
            let [src, dst, proto, sport, dport, dscp] = std::array::from_fn(|at| {
                let (field, pick) = (Field::ALL[at], random.below(8) as usize);
                let (low, high) = rule.range(field);
                let edges = [low.saturating_sub(1), high.saturating_add(1), low, high];
                edges[pick.min(2 + pick % 2)].min(field.any(rule.family).1)
            });
            let [src, dst] = [src, dst].map(|bits| address_of(rule.family, bits));
            let flow = Flow {
                src,
                dst,
                proto: proto as u8,
                sport: sport as u16,
                dport: dport as u16,
            };
            let tos = (dscp << 2) as u8 | random.below(4) as u8;
            let key = ScopeEntry::look_up(&entries, Direction::Ingress, 1, &flow, tos);
            for tap in &taps {
                assert_eq!(
                    tap.scope.contains(&flow, tos),
                    tap.key() == key,
                    "{flow:?} {tos}\n{text}"
                );
            }
            *if taps.iter().any(|tap| tap.key() == key) {
                &mut inside
            } else {
                &mut outside
            } += 1;
        }
    }
    assert!(inside > 1000 && outside > 200, "{inside} {outside}");
}
