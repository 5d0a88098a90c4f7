//! `links`, which stands for taps and segments.

use super::*;

const SWITCHES: &str = "\
sketch: {d: 3, m: 26, k: 2}
switches:
  s1: {address: \"thrift://127.0.0.1:9090\"}
  s2: {address: \"thrift://127.0.0.1:9091\"}
  leaf-3: {address: \"thrift://127.0.0.1:9092\"}
";

fn with(rest: &str) -> Config {
    parse(&format!("{SWITCHES}{rest}"))
}

#[test]
fn a_link_is_its_taps_and_segments_written_out() {
    let long = with(
        "taps:
  s1-p3-out: {switch: s1, port: 3, direction: egress}
  s1-p3-in: {switch: s1, port: 3, direction: ingress, clear_colour: true}
  leaf-3-p1-out: {switch: leaf-3, port: 1, direction: egress}
  leaf-3-p1-in: {switch: leaf-3, port: 1, direction: ingress, clear_colour: true}
segments:
  s1->leaf-3: {upstream: s1-p3-out, downstream: leaf-3-p1-in, except: link_local}
  leaf-3->s1: {upstream: leaf-3-p1-out, downstream: s1-p3-in, except: link_local}",
    );
    for short in [
        "[s1:3 - leaf-3:1]",
        "leaf-3:1-s1:3",
        "\n- s1:3  -  leaf-3:1",
    ] {
        assert_eq!(with(&format!("links: {short}")), long, "{short}");
    }
}

#[test]
fn only_links_side_by_side_have_ports_in_their_names() {
    let config = with("links: [s1:1 - s2:1, s2:2 - s1:2, s2:3 - leaf-3:1, s1:8 - s1:9]");
    let names = Vec::from_iter(config.segments.keys().map(String::as_str)).join(" ");
    assert_eq!(
        names,
        "leaf-3->s2 s1:1->s2:1 s1:2->s2:2 s1:8->s1:9 s1:9->s1:8 s2->leaf-3 s2:1->s1:1 s2:2->s1:2"
    );
}

#[test]
fn a_segment_can_carry_on_from_a_link_and_keeps_its_colour() {
    let config = with(
        "links: [s1:3 - s2:1]
taps: {A: {switch: s1, port: 3, direction: egress}, Z: {switch: s2, port: 2, direction: egress}}
segments: {inside: {upstream: s2-p1-in, downstream: Z, except: link_local}}",
    );
    assert_eq!(
        config.segments["s1->s2"],
        Segment::new(&["A"], &["s2-p1-in"])
    );
    let clears = |name: &str| config.taps[name].clear_colour;
    assert!(clears("s1-p3-in") && !clears("s2-p1-in"));
}

#[test]
fn a_wrong_link_is_refused_at_its_line() {
    for (rest, says) in [
        ("[s1 - s2]", "not a link"),
        ("[{s1: 3}]", "not a link"),
        ("[s1:3 - s2:x]", "not a link"),
        ("[s1:3 - s4:1]", "unknown switch `s4`"),
        ("[s1:3 - s2:511]", "out of range"),
        ("[s1:255 - s2:1]", "CPU port"),
        ("[s1:3 - s1:3]", "same end twice"),
        ("[s1:3 - s2:1, s2:1 - s1:3]", "end of two links"),
        (
            "[s1:3 - s2:1]\ntaps: {s1-p3-in: {switch: s1, port: 4, direction: egress}}",
            "needs the name `s1-p3-in`",
        ),
        (
            "[s1:3 - s2:1]\ntaps: {A: {switch: s1, port: 3, direction: egress, clear_colour: yes}}",
            "clears the colour",
        ),
        (
            "[s1:3 - s2:1]\nsegments: {s1->s2: {upstream: s1-p3-in, downstream: s2-p1-out}}",
            "another segment called `s1->s2`",
        ),
    ] {
        let error = refusal(&format!("{SWITCHES}links: {rest}"));
        assert!(error.to_string().contains(says), "{rest}: {error}");
        assert_eq!(error.line(), Some(6), "{rest}");
    }
}
