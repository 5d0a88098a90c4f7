//! The generated P4 on real BMv2, against the software sketch.
//!
//! What BMv2 did with each case is kept in `recorded/`, under a hash of the P4, so that a machine
//! without it still checks the software against the switch. After a change to the P4, record again:
//!
//! ```text
//! DROPSKETCH_RECORD=1 cargo test --test generated
//! ```

mod bench;
mod cache;
mod examples;
mod p4c;
mod probes;
mod recorded;
mod router;
mod scopes;
#[path = "../../tests/support/mod.rs"]
mod support;
mod traffic;

use dropsketch::config::registers::parse_limits;
use dropsketch::config::{Config, Protocol, Target};

use bench::{Frames, Real, Run};
use support::{Need, test};

const BMV2: [Need; 2] = [Need::P4Tool("p4c"), Need::P4Tool("simple_switch")];

/// Each case's name and config. Few buckets make the cells wrap around p many times.
const CASES: [(&str, &str); 13] = [
    ("cache", "flow_cache: 4\nsketch: {d: 3, m: 3, k: 2}"),
    (
        "cache_k1_p32",
        "families: [ipv4]\nflow_cache: 8\nsketch: {d: 2, m: 5, k: 1, p: 4294967291}",
    ),
    (
        "cache_k3_ipv6_source",
        "families: [ipv6]\nkey: source\nflow_cache: 2\nmax_rules: 0\n\
         sketch: {d: 2, m: 5, k: 3, p: 4294967291, columns: per_array}",
    ),
    ("compact", "sketch: {layout: compact, d: 3, m: 3}"),
    (
        "compact_many_buckets",
        "families: [ipv4]\nkey: host_pair\nsketch: {layout: compact, d: 1, m: 260}",
    ),
    ("default", "sketch: {d: 3, m: 3, k: 2}"),
    (
        "tofino_arithmetic",
        "families: [ipv4]\nsketch: {d: 3, m: 5, k: 2, L: 62, hash: crc, coefficients: rotations}",
    ),
    (
        "k1_crc_tofino_limits",
        "sketch: {d: 1, m: 7, k: 1, hash: crc, coefficients: rotations}",
    ),
    (
        "k1_p16",
        "families: [ipv4]\ncolour: {dscp_bit: 5}\nsketch: {d: 2, m: 5, k: 1, p: 65521}",
    ),
    (
        "k2_p16_host_pair",
        "families: [ipv4]\nkey: host_pair\nmax_rules: 0\nsketch: {d: 1, m: 5, k: 2, p: 65521, seed: 9}",
    ),
    (
        "k3_p32",
        "families: [ipv4]\ncolour: {ipv4: reserved_flag}\nsketch: {d: 2, m: 5, k: 3, p: 4294967291, columns: per_array}",
    ),
    (
        "k3_crc_primes_destination",
        "families: [ipv4]\nkey: destination\n\
         sketch: {d: 1, m: 3, k: 3, L: 4, hash: crc, coefficients: primes}",
    ),
    (
        "k4_rotations_ipv6_source",
        "families: [ipv6]\nkey: source\ncolour: {dscp_bit: 3}\n\
         sketch: {d: 1, m: 5, k: 4, L: 3, check_bits: 0, coefficients: rotations}",
    ),
];

fn case(name: &str) -> (Config, Frames) {
    let (_, text) = CASES.iter().find(|case| case.0 == name).unwrap();
    let mut config = Config::parse(name, text).unwrap();
    if name.contains("tofino") {
        config.profile.limits = parse_limits(Target::Tofino, &config.profile.families);
    }
    let mut frames = bench::on_every_path(&traffic::flows());
    frames.extend(bench::on_every_path(&traffic::checksums(config.colour)));
    if config.profile.families.len() == 2 {
        frames.extend(bench::on_any_path(&traffic::awkward()));
    }
    if config.flow_cache > 0 {
        frames.extend(bench::on_every_path(&traffic::bursts()));
    }
    (config, frames)
}

fn on_bmv2(name: &str) {
    let (config, frames) = case(name);
    let real = Real::start(&config, None).run(&frames);
    (real.without_cache(&config)).assert_same(&Run::in_software(&config, &frames));
    recorded::record_if_asked(name, &config, &real);
}

fn against_recording(name: &str) {
    let (config, frames) = case(name);
    recorded::check(name, &config, &Run::in_software(&config, &frames));
}

fn awkward_captures() {
    let frames = traffic::captured(&support::shared());
    let (config, _) = case("default");
    let frames = bench::on_any_path(&frames);
    let real = Real::start(&config, None).run(&frames);
    real.assert_same(&Run::in_software(&config, &frames));
}

fn main() {
    let mut tests = vec![
        test("the_examples_are_current", &[], examples::are_current),
        test(
            "names_from_the_config_stay_out_of_the_p4",
            &[],
            examples::ignore_names,
        ),
        test(
            "awkward_captures",
            &[BMV2[0], BMV2[1], Need::Shared],
            awkward_captures,
        ),
        test(
            "probes_are_answered_on_the_cpu_port_only",
            &BMV2,
            probes::test,
        ),
        test("cache::a_full_line_and_a_new_sample", &BMV2, cache::test),
        test("the_include_works_in_another_router", &BMV2, router::test),
    ];
    for (protocol, switch) in [
        (Protocol::Thrift, "simple_switch"),
        (Protocol::P4Runtime, "simple_switch_grpc"),
    ] {
        let needs = [BMV2[0], Need::P4Tool(switch)];
        tests.push(test(
            format!("random_scopes::{protocol}"),
            &needs,
            move || scopes::test(protocol),
        ));
    }
    for (name, _) in CASES {
        tests.push(test(format!("bmv2::{name}"), &BMV2, move || on_bmv2(name)));
        if !recorded::is_recording() {
            let check = move || against_recording(name);
            tests.push(test(format!("recorded::{name}"), &[], check));
        }
    }
    support::run(tests)
}
