//! Snapshot files that released versions wrote. Every release must open them, so none is ever
//! made again: a failure here means that the code has broken the files that users have stored.

use dropsketch::flow::{Family, Flow, FlowSketch, KeyKind, Profile, Report, SampleLevel};
use dropsketch::sketch::Params;
use dropsketch::snapshot::Snapshot;

use crate::samples::{v4, v6};

fn counts() -> impl Iterator<Item = (Flow, i64)> {
    let ipv4 = (0..12).map(|n| (v4(n * 30_001), 1000 - 170 * i64::from(n)));
    ipv4.chain((0..6).map(|n| (v6(n * 30_001), 1 + i64::from(n))))
}

/// Opens a file, and checks that today's code would count into the same cells.
fn open(name: &str, profile: Profile, sample: SampleLevel) -> (Snapshot, Report) {
    let path = format!(
        "{}/tests/files/fixtures/{name}.dsk",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut sketch = FlowSketch::new(profile).unwrap();
    for (flow, count) in counts() {
        sketch.add_sampled(&flow, count, sample);
    }
    let snapshot = Snapshot::load(path).unwrap();
    assert_eq!((&snapshot.sketch, snapshot.sample), (&sketch, sample));
    let report = Report::new(&snapshot.sketch, sample);
    (snapshot, report)
}

fn assert_lists_every_flow(report: &Report) {
    let mut expected: Vec<_> = counts().collect();
    expected.sort_by_key(|&(_, count)| -count);
    assert_eq!(report.victims, expected);
    assert!(report.complete && report.lost_packets == 801);
}

#[test]
fn version_1_of_the_papers_sketch() {
    let (snapshot, report) = open(
        "v1-murmur3",
        Profile::new(Params::new(3, 8, 2)),
        SampleLevel::ALL_FLOWS,
    );
    assert_lists_every_flow(&report);
    assert_eq!(
        (
            &*snapshot.tap,
            snapshot.deployment,
            snapshot.missed,
            snapshot.unkeyed
        ),
        ("A", Some(7), 0, 3)
    );
    assert_eq!(
        humantime::format_rfc3339(snapshot.taken.unwrap()).to_string(),
        "2026-08-01T12:00:00Z"
    );
    let coverage = snapshot.coverage.unwrap();
    assert_eq!(
        (coverage.span.unwrap().1.as_secs(), coverage.largest_packet),
        (60, 1500)
    );
}

#[test]
fn version_1_with_a_small_prime_and_a_column_an_array() {
    let mut params = Params::new(2, 7, 3);
    (params.p, params.seed) = (65_521, u64::MAX);
    assert_lists_every_flow(&open("v1-per-array", Profile::new(params), SampleLevel::ALL_FLOWS).1);
}

#[test]
fn version_1_of_a_sample_of_host_pairs() {
    let mut profile = Profile::new(Params::new(4, 8, 1));
    (profile.key, profile.families) = (KeyKind::HostPair, vec![Family::Ipv4]);
    let (_, report) = open("v1-sampled", profile, SampleLevel::new(1).unwrap());
    let found: Vec<_> = report
        .victims
        .iter()
        .map(|(flow, count)| format!("{} {count}", flow.src))
        .collect();
    assert_eq!(found, ["192.0.2.1 1830", "192.0.2.3 320", "192.0.2.5 -550"]);
    assert!(report.decoded() && report.lost_packets == 780);
}

#[test]
fn version_1_of_the_tofino_sketch() {
    let profile = Profile::new(Params::tofino(3, 11, 2));
    assert_lists_every_flow(&open("v1-crc", profile, SampleLevel::ALL_FLOWS).1);
}

#[test]
fn version_2_with_a_scope() {
    let (snapshot, report) = open(
        "v2-scope",
        Profile::new(Params::new(3, 8, 2)),
        SampleLevel::ALL_FLOWS,
    );
    assert_lists_every_flow(&report);
    assert_eq!(
        snapshot.scope.to_string(),
        "match: [{src: 192.0.2.0/24, proto: tcp, dport: 8000-8099}, {src: \"2001:db8::/32\", proto: tcp, dport: 8000-8099}], \
         except: [link_local, {src: 0.0.0.0/0, dscp: 46-47}, {src: \"::/0\", dscp: 46-47}]"
    );
    let own = Flow {
        dst: [192, 0, 2, 9].into(),
        proto: 6,
        dport: 8001,
        ..v4(1)
    };
    assert!(
        !snapshot.scope.contains(&own, 0)
            && snapshot.scope.contains(&Flow { dport: 8002, ..own }, 0)
    );
}
