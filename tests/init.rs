//! `dropsketch init`, as a user runs it.

#![cfg(feature = "cli")]

use std::path::Path;
use std::process::{Command, Output};

use dropsketch::config::{Config, SCHEMA, Segment, Target};
use dropsketch::target::Cost;

fn init(folder: &Path, args: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
    command
        .current_dir(folder)
        .arg("init")
        .args(args)
        .output()
        .unwrap()
}

#[test]
fn the_config_of_each_target_is_valid_and_forwards_through_its_taps() {
    let folder = tempfile::tempdir().unwrap();
    for &target in Target::ALL {
        let printed = init(folder.path(), &["--stdout", "--target", target.name()]).stdout;
        let config = Config::parse("stdout", str::from_utf8(&printed).unwrap()).unwrap();
        assert_eq!((config.target, config.segments.len()), (target, 1));
        Cost::of(&config).unwrap();
        assert_eq!(config.profile.params.is_compact(), target != Target::Bmv2);
        for tap in config.taps.values() {
            // In each pipe, Tofino 2 keeps the first eight ports to itself, and Tofino the last.
            assert!(target == Target::Bmv2 || (8..64).contains(&(tap.port % 128)));
            assert!(config.switches[&tap.switch].forward.contains_key(&tap.port));
        }
    }
    assert_eq!(init(folder.path(), &["--schema"]).stdout, SCHEMA.as_bytes());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_file_is_replaced_only_by_force() {
    let folder = tempfile::tempdir().unwrap();
    let target = || {
        Config::load(&folder.path().join("dropsketch.yaml"))
            .unwrap()
            .target
    };
    let first = init(folder.path(), &[]);
    assert!(first.status.success() && first.stdout.is_empty());

    let second = init(folder.path(), &["--target", "tofino"]);
    assert_eq!((second.status.code(), target()), (Some(1), Target::Bmv2));
    assert!(String::from_utf8_lossy(&second.stderr).contains("--force"));

    let forced = init(folder.path(), &["--target", "tofino", "--force"]);
    assert_eq!((forced.status.code(), target()), (Some(0), Target::Tofino));
}

fn of_topology(json: &str) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.json"), json).unwrap();
    let output = init(folder.path(), &["--topology", "t.json"]);
    let written = folder.path().join("dropsketch.yaml");
    assert_eq!(written.exists(), output.status.success());
    Config::load(&written).map_err(|_| String::from_utf8_lossy(&output.stderr).into_owned())
}

/// Each segment, with the Thrift port and the switch port at each end.
fn links(config: &Config) -> Vec<String> {
    let ends = |(name, segment): (_, &Segment)| {
        let ends = segment.taps().map(|tap| &config.taps[tap]);
        let ends = ends.map(|tap| (config.switches[&tap.switch].address.port, tap.port));
        format!("{name} {:?}", Vec::from_iter(ends))
    };
    config.segments.iter().map(ends).collect()
}

#[test]
fn a_topology_of_either_runner_becomes_switches_and_links() {
    let tutorials = r#"{
        "hosts": {"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11"}},
        "switches": {"s10": {}, "s2": {"runtime_json": "s2.json"}},
        "links": [["s2-p1", "h1"], ["s10-p4", "s2-p3", "0", 0.5]]}"#;
    let p4_utils = r#"{
        "nodes": [{"id": "h1", "isHost": true}, {"id": "b1", "isSwitch": true},
                  {"id": "s10", "isP4Switch": true, "thrift_port": 9091},
                  {"id": "s2", "isP4Switch": true, "thrift_port": 9090}],
        "links": [{"node1": "h1", "port1": 0, "node2": "s2", "port2": 1, "ip1": "fd00::1/64"},
                  {"node1": "b1", "port1": 1, "node2": "s2", "port2": 2},
                  {"node1": "s10", "port1": 4, "node2": "s2", "port2": 3}]}"#;
    for (json, families) in [(tutorials, 1), (p4_utils, 2)] {
        let config = of_topology(json).unwrap();
        let expected = [
            "s10->s2 [(9091, 4), (9090, 3)]",
            "s2->s10 [(9090, 3), (9091, 4)]",
        ];
        assert_eq!(links(&config), expected);
        assert_eq!(config.profile.families.len(), families);
    }
}

#[test]
fn a_topology_that_cannot_be_used_writes_no_config() {
    let two = |links| format!(r#"{{"switches": {{"s1": {{}}, "s2": {{}}}}, "links": {links}}}"#);
    for (json, says) in [
        ("{".to_owned(), "EOF"),
        ("[]".into(), "neither"),
        (r#"{"topology": {}}"#.into(), "p4run"),
        (two("[]"), "no link"),
        (two(r#"[["s1-p1", "s3-p1"]]"#), "unknown end"),
        (two(r#"[["s1-p1", "s2-p600"]]"#), "out of range"),
    ] {
        let error = of_topology(&json).unwrap_err();
        assert!(error.contains(says), "{json}: {error}");
    }
}
