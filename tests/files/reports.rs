//! What a report claims, and how it is written.

use dropsketch::flow::{
    Flow, FlowSketch, Format, Hint, KeyKind, Missed, Profile, Report, SampleLevel,
};
use dropsketch::sketch::Params;
use serde_json::{Value, json};

use crate::samples::{v4, v6};

fn sampled(counts: impl IntoIterator<Item = (Flow, i64)>, sample: SampleLevel) -> Report {
    let mut sketch = FlowSketch::new(Profile::new(Params::new(3, 26, 2))).unwrap();
    for (flow, count) in counts {
        sketch.add_sampled(&flow, count, sample);
    }
    Report::new(&sketch, sample)
}

fn report(counts: impl IntoIterator<Item = (Flow, i64)>) -> Report {
    sampled(counts, SampleLevel::ALL_FLOWS)
}

fn written(segments: &[(&str, &Report)], format: Format) -> String {
    let mut out = Vec::new();
    Report::write_segments(segments, format, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn json(segments: &[(&str, &Report)]) -> Value {
    serde_json::from_str(&written(segments, Format::Json)).unwrap()
}

#[test]
fn the_three_formats_are_fixed() {
    let report = report([(v4(2), -4), (v6(0), 2), (v4(1), 2), (v4(0), 1000)]);
    let one = [("core", &report)];
    assert_eq!(
        written(&one, Format::Csv),
        "src,dst,proto,sport,dport,lost\n\
         192.0.2.1,198.51.100.7,6,10000,443,1000\n\
         192.0.2.1,198.51.100.7,17,10001,443,2\n\
         2001:db8::1,2001:db8:ffff::7,6,10000,443,2\n\
         192.0.2.1,198.51.100.7,6,10002,443,-4\n"
    );
    assert_eq!(
        written(&one, Format::Table),
        "SOURCE       DESTINATION       PROTO  SPORT  DPORT  LOST\n\
         192.0.2.1    198.51.100.7      tcp    10000    443  1000\n\
         192.0.2.1    198.51.100.7      udp    10001    443     2\n\
         2001:db8::1  2001:db8:ffff::7  tcp    10000    443     2\n\
         192.0.2.1    198.51.100.7      tcp    10002    443    -4\n\
         3 flows lost 1004 packets, and 1 flow gained 4 packets.\n"
    );
    let flow = json!({"src": "2001:db8::1", "dst": "2001:db8:ffff::7", "proto": 6, "sport": 10000, "dport": 443, "lost": 2});
    assert_eq!(
        json(&[("core", &self::report([(v6(0), 2)]))]),
        json!({"complete": true, "lost_packets": 2, "flows": [flow]})
    );
}

#[test]
fn a_table_shows_only_the_fields_of_the_key() {
    let mut profile = Profile::new(Params::new(3, 26, 2));
    profile.key = KeyKind::Destination;
    let mut sketch = FlowSketch::new(profile).unwrap();
    assert!(sketch.add(&v4(0), 1) && sketch.add(&v4(1), 2));
    let report = Report::new(&sketch, SampleLevel::ALL_FLOWS);
    assert!(
        written(&[("", &report)], Format::Table)
            .starts_with("DESTINATION   LOST\n198.51.100.7     3\n")
    );
}

#[test]
fn only_equal_counts_read_as_no_loss() {
    assert!(report([]).is_lossless() && report([]).summary().starts_with("No loss"));
    let cancelling = |flows| report((0..flows).map(|n| (v4(n), if n % 2 == 0 { 3 } else { -3 })));
    let missed = Missed {
        upstream: 1,
        downstream: 0,
    };
    for report in [
        cancelling(2),
        cancelling(1000),
        report([(v4(0), 1), (v6(0), -1)]),
        report([]).with_missed(missed),
        sampled([], SampleLevel::MAX),
    ] {
        assert_eq!(report.lost_packets, 0);
        assert!(
            !report.is_lossless() && !report.summary().contains("No loss"),
            "{}",
            report.summary()
        );
    }
}

#[test]
fn one_overloaded_family_leaves_the_other_listed() {
    let report = report((0..300).map(|n| (v4(n), 2)).chain([(v6(0), 9)]));
    assert!(!report.complete && !report.decoded() && report.load() > 100);
    assert_eq!((report.lost_packets, report.victims[0]), (609, (v6(0), 9)));
    assert!(
        report.victims[1..]
            .iter()
            .all(|&(flow, count)| count == 2 && (0..300).any(|n| v4(n) == flow))
    );
    assert_eq!(
        json(&[("", &report)])["estimated_victims"],
        report.estimate.unwrap().victims
    );
}

#[test]
fn a_sample_is_never_complete() {
    let report = sampled((0..800).map(|n| (v4(n), 2)), SampleLevel::new(4).unwrap());
    assert!(!report.complete && report.decoded() && report.lost_packets == 1600);
    assert_eq!(
        report.estimate.unwrap().victims,
        16 * report.victims.len() as u64
    );
    assert_eq!(
        json(&[("", &report)])["sample"],
        json!({"one_in": 16, "decoded": true})
    );
    let unsampled = sampled([(v4(0), 1)], SampleLevel::MAX).estimate.unwrap();
    assert_eq!((unsampled.victims, unsampled.lower_bound), (1, true));
}

#[test]
fn missed_packets_are_never_blamed_on_the_network() {
    let seen = report([(v4(0), 10), (v4(1), 3), (v4(2), -1), (v4(3), -5)]);
    let report = seen.with_missed(Missed {
        upstream: 1,
        downstream: 3,
    });
    assert_eq!(report.victims, [(v4(0), 7), (v4(3), -4)]);
    assert!(!report.complete && report.lost_packets == 4);
    assert!(
        report
            .summary()
            .contains("missed 1 packet upstream and 3 downstream")
    );
}

#[test]
fn hints_need_their_pattern() {
    let public = |flow: Flow| Flow {
        src: [203, 0, 113, 9].into(),
        sport: flow.sport + 7,
        ..flow
    };
    let nat = report([
        (v4(0), 10),
        (public(v4(0)), -9),
        (v4(1), 4),
        (public(v4(1)), -4),
    ]);
    assert_eq!(
        nat.hint(),
        Some(Hint::Nat {
            pairs: 2,
            before: v4(0),
            after: public(v4(0))
        })
    );
    let served = Flow {
        dst: [203, 0, 113, 9].into(),
        dport: 8443,
        ..v4(0)
    };
    let hint = report([(v4(0), 5), (served, -5)])
        .hint()
        .unwrap()
        .to_string();
    assert!(
        hint.contains("198.51.100.7:443 becoming 203.0.113.9:8443"),
        "{hint}"
    );
    assert_eq!(report([(v4(0), -2)]).hint(), Some(Hint::Swapped));
    assert_eq!(report([(v4(0), 50), (v4(2), -1)]).hint(), None);
    assert_eq!(report([(v4(0), 2)]).hint(), None);
    assert_eq!(report([]).hint(), None);
}

#[test]
fn segment_names_stay_text() {
    let (small, large) = (report([(v4(0), 1)]), report([(v4(1), 5)]));
    let segments = [("=1+1", &small), ("a,\"b\"\n\x1b[2J\u{9b}", &large)];
    assert_eq!(
        written(&segments, Format::Csv),
        "src,dst,proto,sport,dport,lost,segment\n\
         192.0.2.1,198.51.100.7,17,10001,443,5,\"a,\"\"b\"\"\\n\\u{1b}[2J\\u{9b}\"\n\
         192.0.2.1,198.51.100.7,6,10000,443,1,'=1+1\n"
    );
    for &format in Format::ALL {
        assert!(!written(&segments, format).contains(['\x1b', '\u{9b}']));
    }
    let all = json(&segments);
    assert_eq!(
        (&all["complete"], &all["lost_packets"]),
        (&json!(true), &json!(6))
    );
    assert_eq!(all["flows"][0]["segment"], segments[1].0);
    assert_eq!(
        all["segments"]["=1+1"],
        json!({"complete": true, "lost_packets": 1})
    );
}
