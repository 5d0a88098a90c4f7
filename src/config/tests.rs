use super::*;

#[test]
fn a_whole_config_is_read() {
    let text = "sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1}
switches:
  s1: {address: \"p4runtime://127.0.0.1:9559\", device_id: 1}
  s2: {address: \"thrift://127.0.0.1:9090\", forward: {1: 2}}
taps:
  A: {switch: s1, port: 2, direction: egress}
  B: {switch: s2, port: 1, direction: ingress}
segments:
  core: {upstream: [A], downstream: [B]}
";
    let config = Config::parse("test", text).unwrap();
    assert_eq!(config.taps["A"], TapConfig::new("s1", 2, Direction::Egress));
    assert_eq!(config.segments["core"], Segment::new(&["A"], &["B"]));
}
