//! The commands that speak to switches, against software taps.
#![cfg(feature = "cli")]

mod one_shot;
#[cfg(target_os = "linux")]
mod output;
mod rig;
mod scopes;
#[path = "../support/mod.rs"]
mod support;
mod watch;

use support::commands::succeed;
use support::dropsketch;

#[test]
fn every_command_has_an_example_and_a_completion() {
    let help = succeed(dropsketch().arg("--help"));
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.len() >= 16, "{help}");
    let completions = succeed(dropsketch().args(["completions", "fish"]));
    for command in commands {
        let help = succeed(dropsketch().args([command, "--help"]));
        let examples = help
            .split_once("Example")
            .map_or("", |(_, examples)| examples);
        assert!(
            examples.contains(&format!("dropsketch {command}")),
            "{help}"
        );
        assert!(completions.contains(&format!("-a \"{command}\"")));
    }
}

#[test]
fn the_demo_agrees_with_its_truth() {
    let output = succeed(dropsketch().arg("demo"));
    assert!(
        output.contains("25 of 25 victims with the exact count, and 0 wrong")
            && output.contains("10608 bytes"),
        "{output}"
    );
}

#[test]
fn the_live_demo_finds_loss() {
    let mut demo = support::commands::Running::start(
        dropsketch().args(["demo", "--listen", "0", "--format", "json"]),
    );
    assert!(demo.wait_for_note("The page").contains("http://127.0.0.1:"));
    let records =
        demo.records_until(|record| record["lost_packets"].as_i64().is_some_and(|lost| lost > 0));
    assert_eq!(records.last().unwrap()["type"], "report");
}
