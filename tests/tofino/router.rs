//! The include inside a program that was written separately.

use crate::matrix::{self, Row};
use crate::report;

/// Each case's name, and its settings as the matrix has them.
pub const CASES: [(&str, &str); 3] = [
    (
        "tofino",
        "tofino,ipv4,five_tuple,ingress,8,3,26,2,per_flow,standard,0,dscp",
    ),
    (
        "tofino2",
        "tofino2,ipv4,five_tuple,ingress,8,3,26,2,per_flow,standard,0,dscp",
    ),
    (
        "compact_both_directions",
        "tofino,ipv4,five_tuple,ingress+egress,8,3,79,1,per_flow,compact,512,dscp",
    ),
];

pub fn is_placed(settings: &str) {
    let config = Row::of(settings).config();
    let option = if settings.contains("egress") {
        "#define TAPS_EGRESS\n"
    } else {
        ""
    };
    let program = format!("{option}{}", include_str!("router.p4"));
    let folder = matrix::compiled(&config, Some(&program)).unwrap();
    report::check_names(&config, &folder);
    report::check_hashes(&config, &folder);
    let [stages, alus, srams, tcams] = report::resources(&folder);
    println!("{stages} stages, {alus} stateful ALUs, {srams} SRAM blocks and {tcams} TCAM blocks");
}
