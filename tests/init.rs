//! `dropsketch init`, as a user runs it.

#![cfg(feature = "cli")]

use std::path::Path;
use std::process::{Command, Output};

use dropsketch::config::registers::Cost;
use dropsketch::config::{Config, SCHEMA, Target};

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
