//! The alert rules and the dashboard, on a real Prometheus.

#[path = "../support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;
use support::commands::{Running, succeed};
use support::{Need, dropsketch, test};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const RULES: &str = include_str!("../../monitoring/alerts.yaml");
const DASHBOARD: &str = include_str!("../../monitoring/dashboard.json");
/// The demo has no hosts, so it lacks these metrics. The board's own tests check their names.
const OF_HOSTS: [&str; 2] = [
    "dropsketch_host_dropped_packets_total",
    "dropsketch_dropped_outside_packets_total",
];

fn main() {
    let tools = [Need::Tool("promtool"), Need::Tool("prometheus")];
    support::run(vec![
        test("the_rules_fire_when_they_should", &tools[..1], rules),
        test("every_query_finds_the_demo", &tools, queries),
    ])
}

fn rules() {
    let cases = format!("{ROOT}/tests/monitoring/alerts.yaml");
    succeed(Command::new("promtool").args(["test", "rules", &cases]));
}

fn queries() {
    let mut demo = Running::start(dropsketch().args(["demo", "--listen", "0"]));
    let note = demo.wait_for_note("The page");
    let target = note.split('/').nth(2).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "global: {{scrape_interval: 1s, evaluation_interval: 1s}}\n\
         rule_files: ['{ROOT}/monitoring/alerts.yaml']\n\
         scrape_configs: [{{job_name: dropsketch, static_configs: [{{targets: ['{target}']}}]}}]"
    );
    std::fs::write(folder.path().join("prometheus.yml"), config).unwrap();
    let mut prometheus = Running::start(Command::new("prometheus").current_dir(&folder).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--web.listen-address=127.0.0.1:0",
    ]));
    let note = prometheus.wait_for_note("Listening on");
    let address = note.split("address=").nth(1).unwrap();
    let url = format!("http://{}", address.split(' ').next().unwrap());
    prometheus.wait_for_note("Server is ready");

    let ask = |query: &str| {
        let mut promtool = Command::new("promtool");
        let answer = succeed(promtool.args(["query", "-o", "json", "instant", &url, query]));
        serde_json::from_str::<Vec<Value>>(&answer).unwrap()
    };
    let start = Instant::now();
    let wait_for = |query: &str| {
        while ask(query).is_empty() {
            assert!(start.elapsed().as_secs() < 300, "nothing for {query}");
            std::thread::sleep(Duration::from_millis(500));
        }
    };

    wait_for(r#"segment:dropsketch_loss:ratio_rate5m{segment="uplink"} > 0"#);
    let words = RULES.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
    BTreeSet::from_iter(words.filter(|word| word.starts_with("dropsketch_")))
        .into_iter()
        .filter(|name| !OF_HOSTS.contains(name))
        .for_each(wait_for);

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    for target in panels.flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query = target["expr"].as_str().unwrap();
        let query = (query.replace("$segment", ".*")).replace("$__rate_interval", "1m");
        match OF_HOSTS.iter().any(|name| query.contains(name)) {
            true => assert!(ask(&query).is_empty()),
            false => wait_for(&query),
        }
    }
}
