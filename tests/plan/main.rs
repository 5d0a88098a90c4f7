//! `dropsketch plan` and `dropsketch experiment`, and the plans that no release may change.
#![cfg(feature = "cli")]

use std::process::{Command, Output};

use dropsketch::config::Config;
use serde_json::{Value, json};

fn dropsketch<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
    command.args(arguments).output().unwrap()
}

fn plan(arguments: &str) -> Output {
    dropsketch(["plan"].into_iter().chain(arguments.split(' ')))
}

/// Running switches and stored snapshots depend on these, so a failure here is never fixed by
/// editing the file.
#[test]
fn configs_resolve_to_the_frozen_parameters() {
    let lines: Vec<_> = include_str!("frozen.txt").lines().skip(1).collect();
    assert!(lines.len() >= 40);
    for line in lines {
        let words: Vec<_> = line.split_whitespace().collect();
        let [target, key, families, victims, success, ref frozen @ ..] = words[..] else {
            panic!("cannot read {line}");
        };
        let text = format!(
            "target: {target}\nkey: {key}\nfamilies: [{families}]\n\
             sketch: {{victims: {victims}, success: {success}}}"
        );
        let settings = Config::parse("frozen", &text)
            .unwrap()
            .profile
            .params
            .settings();
        let values: Vec<_> = settings.into_iter().map(|(_, value)| value).collect();
        assert_eq!(values, frozen, "{line}");
    }
}

#[test]
fn both_formats_print_the_sketch_that_a_config_resolves_to() {
    for target in ["bmv2", "tofino", "tofino2"] {
        let arguments = format!("--victims 1000 --success 99.9% --families ipv4 --target {target}");
        let params = |sketch: &str| {
            let text = format!("target: {target}\nfamilies: [ipv4]\n{sketch}");
            Config::parse("plan", &text).unwrap().profile.params
        };
        let wanted = params("sketch: {victims: 1000, success: 0.999}");
        let table = String::from_utf8(plan(&arguments).stdout).unwrap();
        assert_eq!(params(table.lines().next().unwrap()), wanted);
        assert_eq!(table.contains("stateful ALUs"), target != "bmv2");

        let report: Value =
            serde_json::from_slice(&plan(&format!("{arguments} --format json")).stdout).unwrap();
        assert_eq!(params(&format!("sketch: {}", report["sketch"])), wanted);
        assert_eq!(report["bytes"], json!(wanted.slots() * 5 * 4));
        assert!(report["expected_success"].as_f64().unwrap() >= 0.999);
        let fermat = &report["fermat_sketch"];
        assert_eq!((&fermat[0]["d"], &fermat[1]["d"]), (&json!(3), &json!(4)));
        // The smallest setting, d = 2 with k = 3, is past the planner's allowance on Tofino.
        let least = if target == "bmv2" { 0.4 } else { 0.35 };
        assert!(fermat[0]["saving"].as_f64().unwrap() > least);
    }
}

#[test]
fn refusals_name_the_cause_and_the_fix() {
    for (arguments, code, says) in [
        ("--victims 0", 2, ["--victims", "1.."]),
        ("--victims 9 --success 99", 2, ["--success", "99.9%"]),
        ("--victims 9 --success 0.1", 1, ["out of range", "0.5 to"]),
        (
            "--victims 90000 --decode-time 1ms",
            1,
            ["1ms", "decode time of"],
        ),
        (
            "--victims 99999999",
            1,
            ["16777216 slots", "the most that fit"],
        ),
        (
            "--victims 900000 --target tofino --families ipv4",
            1,
            ["the limit is", "the most that fit"],
        ),
    ] {
        let output = plan(arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{arguments}: {message}");
        assert!(
            says.iter().all(|words| message.contains(words)),
            "{arguments}: {message}"
        );
        assert!(output.stdout.is_empty());
    }
}

#[test]
fn an_experiment_writes_its_table_and_its_plot() {
    let folder = tempfile::tempdir().unwrap();
    let results = folder.path().join("results");
    let output = dropsketch([
        "experiment",
        "success",
        "--scale",
        "0.001",
        "-o",
        results.to_str().unwrap(),
    ]);
    assert!(output.status.success(), "{output:?}");
    assert_eq!(results.read_dir().unwrap().count(), 2);
    let read = |name| std::fs::read_to_string(results.join(name)).unwrap();
    let csv = read("success.csv");
    assert!(
        csv.contains("\nFermatSketch,40,") && csv.contains("\nk=2 L=12,60,1,"),
        "{csv}"
    );
    assert!(csv.lines().all(|line| line.split(',').count() == 12));
    let svg = read("success.svg");
    assert!(svg.contains("k=2 L=12") && svg.contains("<circle") && !svg.contains("NaN"));
}
