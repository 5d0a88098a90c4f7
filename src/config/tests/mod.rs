//! Configs that are right, wrong, oddly written and too large.

mod hosts;
mod limits;
mod links;
mod refusals;
mod schema;
mod scopes;
mod spelling;

use std::time::Duration;

use miette::{GraphicalReportHandler, GraphicalTheme};

use super::*;
use crate::flow::{Family, KeyKind, Profile};
use crate::plan::Request;
use crate::sketch::{Coefficients, Columns, HashKind, Params};

/// The config that most tests change in one place.
const CLEAN: &str = "\
target: bmv2
families: [ipv4, ipv6]
sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1}
switches:
  s1: {address: \"p4runtime://127.0.0.1:9559\", device_id: 1}
  s2: {address: \"thrift://127.0.0.1:9090\"}
taps:
  A: {switch: s1, port: 2, direction: egress}
  B: {switch: s2, port: 1, direction: ingress}
segments:
  core: {upstream: [A], downstream: [B]}
";

fn changed(from: &str, to: &str) -> String {
    assert!(CLEAN.contains(from), "{from}");
    CLEAN.replacen(from, to, 1)
}

#[track_caller]
fn parse(text: &str) -> Config {
    Config::parse("test.yaml", text).unwrap_or_else(|error| panic!("{}", shown(&error)))
}

#[track_caller]
fn refusal(text: &str) -> ConfigError {
    Config::parse("test.yaml", text).expect_err(text.get(..400).unwrap_or(text))
}

fn load(bytes: &[u8]) -> Result<Config, ConfigError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Config::load(file.path())
}

/// The error as a terminal shows it.
fn shown(error: &ConfigError) -> String {
    let mut text = String::new();
    let handler = GraphicalReportHandler::new_themed(GraphicalTheme::none());
    handler
        .with_wrap_lines(false)
        .render_report(&mut text, error)
        .unwrap();
    text
}

#[test]
fn a_sketch_alone_gets_the_defaults_of_its_target() {
    for &target in Target::ALL {
        let params = match target {
            Target::Bmv2 => Params::new(3, 26, 2),
            _ => Params::tofino(3, 26, 2),
        };
        let profile = Profile {
            limits: crate::target::parse_limits(target, Family::ALL),
            ..Profile::new(params)
        };
        let config = parse(&format!("target: {target}\nsketch: {{d: 3, m: 26, k: 2}}"));
        assert_eq!(config, Config::new(target, profile));
    }
}

#[test]
fn every_key_reaches_the_model() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("full.yaml");
    let text = "
families: [ipv6]
key: host_pair
sketch: {d: 4, m: 9, k: 3, L: 5, p: 65521, seed: 7, check_bits: 3, hash: crc, columns: per_array}
max_taps: 2
max_rules: 9
flow_cache: 0
cpu_port: 64
colour: {dscp_bit: 5, ipv4: reserved_flag}
epoch: 2s
drain: 1s
max_delay: 9s
timeout: 250ms
switches:
  s:
    address: p4runtime://[2001:DB8:0::1]:50001
    device_id: 3
    election_id: [1, 9]
    tls: {ca: pki/ca.pem, cert: /etc/me.pem, key: me.key, server_name: leaf}
    forward: {1: 255}
taps:
  in: {switch: s, port: 255, direction: ingress}
  out: {switch: s, port: 255, direction: egress, clear_colour: true}
segments:
  through: {upstream: [in], downstream: [out]}
";
    std::fs::write(&path, text).unwrap();
    let params = Params {
        l: 5,
        p: 65_521,
        seed: 7,
        check_bits: 3,
        hash: HashKind::Crc,
        columns: Columns::PerArray,
        ..Params::new(4, 9, 3)
    };
    let tls = Tls {
        ca: folder.path().join("pki/ca.pem"),
        identity: Some(("/etc/me.pem".into(), folder.path().join("me.key"))),
        server_name: Some("leaf".into()),
    };
    let switch = SwitchConfig {
        address: Address::of(Protocol::P4Runtime, "[2001:db8::1]:50001".parse().unwrap()),
        device_id: 3,
        election_id: Some(9),
        election_id_high: 1,
        p4_name: None,
        tls: Some(tls),
        forward: [(1, 255)].into(),
    };
    let out = TapConfig {
        clear_colour: true,
        ..TapConfig::new("s", 255, Direction::Egress)
    };
    let [epoch, drain, timeout] = [2000, 1000, 250].map(Duration::from_millis);
    let expected = Config {
        expected_drops: Vec::new(),
        target: Target::Bmv2,
        profile: Profile {
            families: vec![Family::Ipv6],
            key: KeyKind::HostPair,
            ..Profile::new(params)
        },
        max_taps: 2,
        max_rules: 9,
        flow_cache: 0,
        cpu_port: 64,
        colour: Colour {
            dscp_bit: 5,
            ipv4: Ipv4Colour::ReservedFlag,
        },
        timing: Timing {
            epoch,
            drain,
            max_delay: Duration::from_secs(9),
            timeout,
        },
        switches: [("s".into(), switch)].into(),
        taps: [
            ("in".into(), TapConfig::new("s", 255, Direction::Ingress)),
            ("out".into(), out),
        ]
        .into(),
        segments: [("through".into(), Segment::new(&["in"], &["out"]))].into(),
    };
    assert_eq!(Config::load(&path).unwrap(), expected);
}

#[test]
fn victims_resolve_to_the_plan_and_its_settings_resolve_to_the_same() {
    let planned = parse("sketch: {victims: 100, success: 99.9%, seed: 5}")
        .profile
        .params;
    let request = Request {
        seed: 5,
        ..Request::new(100, 0.999)
    };
    assert_eq!(planned, request.plan().unwrap().params);

    let settings: serde_json::Map<_, _> = (planned.settings().into_iter())
        .map(|(name, value)| (name.to_owned(), value.into()))
        .collect();
    let json = serde_json::json!({"sketch": settings});
    assert_eq!(parse(&json.to_string()).profile.params, planned);
    assert_eq!(
        parse(&format!("{json:#}").replace("  ", "\t"))
            .profile
            .params,
        planned
    );

    let tofino = parse("target: tofino\nfamilies: [ipv4]\nsketch: {victims: 100}")
        .profile
        .params;
    assert_eq!(
        (tofino.hash, tofino.coefficients),
        (HashKind::Crc, Coefficients::Rotations)
    );
}

#[test]
fn a_plan_for_tofino_fits_the_chip_with_the_taps_of_its_config() {
    let config = |target, second| {
        format!(
            "target: {target}\nfamilies: [ipv4]\nsketch: {{victims: 100}}\nswitches: {{s: {{address: bfrt://s}}}}\ntaps:
  A: {{switch: s, port: 0, direction: ingress}}
  B: {{switch: s, port: 8, direction: {second}}}"
        )
    };
    for target in [Target::Tofino, Target::Tofino2] {
        let [one, both] = ["ingress", "egress"].map(|second| parse(&config(target, second)));
        let alone = plan(
            target,
            KeyKind::FiveTuple,
            &[Family::Ipv4],
            &Request::new(100, 0.99),
        );
        assert_eq!(one.profile.params, alone.unwrap().params);
        crate::target::Cost::of(&one).unwrap();
        crate::target::Cost::of(&both).unwrap();
    }
}

#[test]
fn max_taps_grows_with_the_busiest_switch() {
    let taps: String = (3..=11)
        .map(|port| format!("  T{port}: {{switch: s1, port: {port}, direction: ingress}}\n"))
        .collect();
    assert_eq!(parse(CLEAN).max_taps, 8);
    assert_eq!(
        parse(&changed("segments:", &(taps + "segments:"))).max_taps,
        10
    );
}

#[test]
fn an_interface_keeps_its_port_and_shares_it_with_no_other() {
    // 256 + crc32("eth0") mod 255, in every release.
    const ETH0: u32 = 284;
    let host = |settings: &str, interfaces: &[String]| {
        let tap =
            |name| format!("  {name}: {{switch: h, interface: {name}, direction: ingress}}\n");
        let taps: String = interfaces.iter().map(tap).collect();
        parse(&format!(
            "{settings}\nsketch: {{d: 3, m: 26, k: 2}}\nswitches: {{h: {{address: p4runtime://h}}}}\ntaps:\n{taps}  \
             back: {{switch: h, interface: eth0, direction: egress}}"
        ))
        .taps
    };
    let alone = host("", &["eth0".into()]);
    assert_eq!((alone["eth0"].port, alone["back"].port), (ETH0, ETH0));
    assert_eq!(
        host("", &["bond0".into(), "eth0".into()])["eth0"].port,
        ETH0
    );
    assert_eq!(
        host(&format!("cpu_port: {ETH0}"), &[])["back"].port,
        ETH0 + 1
    );

    let many: Vec<_> = (0..250).map(|n| format!("eth{n}")).collect();
    let ports: std::collections::BTreeSet<_> =
        host("", &many).values().map(|tap| tap.port).collect();
    assert_eq!(ports.len(), 250);
    assert!(ports.iter().all(|port| (256..=510).contains(port)));
}
