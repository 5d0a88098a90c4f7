//! `dropsketch deploy` from a folder of the SDE, against the test server for BF Runtime.

#![allow(dead_code)]

#[path = "../../src/switch/bfrt/tests/chip.rs"]
mod chip;
#[path = "../../src/switch/bfrt/tests/driver.rs"]
mod driver;
#[path = "../../src/switch/bfrt/tests/requests.rs"]
mod requests;
#[allow(clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/wire.rs"));
}

use self::chip::Program;
use self::driver::Driver;
use self::generated::{bfrt_proto as wire, google::rpc as rich};
use crate::support::commands::{fail, succeed};
use crate::support::dropsketch;

pub fn asks_before_a_restart() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let router = Program::new("router", br#"{"tables": []}"#);
    let drivers =
        [vec![router], Vec::new()].map(|programs| runtime.block_on(Driver::start(programs)));
    let mut config = include_str!("../../src/switch/bfrt/tests/config.yaml").to_owned();
    for (placeholder, driver) in ["127.0.0.1:1\"", "127.0.0.1:2\""].iter().zip(&drivers) {
        config = config.replace(placeholder, &format!("{}\"", driver.address));
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("leaf/pipe")).unwrap();
    for (name, text) in [
        ("config.yaml", &*(config + "timeout: 60s\n")),
        (
            "leaf/bf-rt.json",
            include_str!("../../src/switch/bfrt/tests/bfrt.json"),
        ),
        ("leaf/pipe/context.json", "{}"),
        ("leaf/pipe/tofino.bin", "binary"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let deploy = |flags: &[&str]| {
        let mut command = dropsketch();
        command
            .current_dir(&folder)
            .args(["deploy", "-c", "config.yaml"])
            .args(flags);
        command
    };
    let running = || {
        drivers.each_ref().map(|driver| {
            driver
                .state()
                .programs
                .first()
                .map(|program| program.name.clone())
        })
    };

    let message = fail(&mut deploy(&["--compiled", "leaf"]));
    assert!(
        message.contains("restarts s1: every port is removed") && message.contains("--yes"),
        "{message}"
    );
    assert_eq!(running(), [Some("router".into()), None]);

    succeed(&mut deploy(&["--compiled", "leaf", "--yes"]));
    assert_eq!(running(), [Some("leaf".into()), Some("leaf".into())]);
    succeed(&mut deploy(&["--tables-only"]));
}
