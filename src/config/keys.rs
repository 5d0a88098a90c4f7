//! The keys that each mapping of a config may have.

use crate::choice::letters;

pub(super) const TOP: &[&str] = &[
    "sketch",
    "target",
    "families",
    "key",
    "max_taps",
    "max_rules",
    "flow_cache",
    "cpu_port",
    "colour",
    "epoch",
    "drain",
    "max_delay",
    "timeout",
    "hosts",
    "switches",
    "taps",
    "segments",
    "links",
    "expected_drops",
    "$schema",
];
pub(super) const COLOUR: &[&str] = &["dscp_bit", "ipv4"];
pub(super) const SKETCH: &[&str] = &[
    "layout",
    "victims",
    "success",
    "decode_time",
    "d",
    "m",
    "k",
    "L",
    "columns",
    "p",
    "seed",
    "check_bits",
    "hash",
    "coefficients",
];
pub(super) const SWITCH: &[&str] = &[
    "address",
    "device_id",
    "election_id",
    "p4_name",
    "tls",
    "forward",
];
pub(super) const TLS: &[&str] = &["ca", "cert", "key", "server_name"];
pub(super) const TAP: &[&str] = &["switch", "port", "interface", "direction", "clear_colour"];
pub(super) const SEGMENT: &[&str] = &["upstream", "downstream", "match", "except"];
/// In the order of [`Field::ALL`](crate::flow::scope::Field::ALL).
pub(super) const RULE: &[&str] = &["src", "dst", "proto", "sport", "dport", "dscp"];
pub(super) const HOST: &[&str] = &[
    "address",
    "interface",
    "owns",
    "tls",
    "device_id",
    "election_id",
];
pub(super) const EXPECTED_DROP: &[&str] = &["host", "cause", "match", "except"];

/// Each mapping with fixed keys: where it stands, and its keys.
pub(super) const SECTIONS: &[(&str, &[&str])] = &[
    ("at the top level", TOP),
    ("in `sketch`", SKETCH),
    ("in `colour`", COLOUR),
    ("in a switch", SWITCH),
    ("in a switch's `tls`", TLS),
    ("in a tap", TAP),
    ("in a segment", SEGMENT),
    ("in a rule of `match` or `except`", RULE),
    ("in a host", HOST),
    ("in an entry of `expected_drops`", EXPECTED_DROP),
];

/// Where the key with these letters belongs.
pub(super) fn home_of(key: &str) -> Option<&'static str> {
    // A stray `host` is far more often a slip for `hosts` or `address` than part of `expected_drops`.
    if key == "host" {
        return None;
    }
    let has = |keys: &[&str]| keys.iter().any(|known| letters(known) == key);
    SECTIONS
        .iter()
        .find(|(_, keys)| has(keys))
        .map(|&(home, _)| home)
}
