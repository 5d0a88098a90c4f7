//! Hosts around a router, each with a tap, and `watch` on the first of them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use dropsketch::flow::Flow;
use serde_json::Value;
use tempfile::TempDir;

use crate::namespaces::{Namespace, Network};
use crate::support::commands::{Running, victims};
use crate::support::dropsketch;

pub const SETTINGS: &str = "sketch: {victims: 6, success: 0.99999}\nepoch: 150ms\ndrain: 30ms\n";

/// How long to wait for a record, on a machine that may be busy.
const PATIENCE: Duration = Duration::from_secs(600);

pub struct Fleet {
    pub network: Network,
    pub folder: TempDir,
}

/// Starts `command` in `place`.
pub fn start_in(place: &Namespace, command: &mut Command) -> Running {
    place.within(|| Ok(Running::start(command))).unwrap()
}

impl Fleet {
    /// `hosts` hosts, with the config that `text` makes for their network.
    pub fn new(hosts: usize, text: impl FnOnce(&Network) -> String) -> Self {
        let (network, folder) = (Network::new(hosts).unwrap(), TempDir::new().unwrap());
        let fleet = Self { network, folder };
        std::fs::write(fleet.config(), text(&fleet.network)).unwrap();
        fleet
    }

    pub fn config(&self) -> PathBuf {
        self.folder.path().join("dropsketch.yaml")
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = dropsketch();
        command.args(words.split(' ')).arg("-c").arg(self.config());
        command
    }

    /// Starts a tap in `place`, which finds out for itself which host that is.
    pub fn tap(&self, place: &Namespace) -> Running {
        let mut tap = start_in(
            place,
            &mut self.command("tap --listen 0.0.0.0:9559 --insecure"),
        );
        tap.wait_for_note("counting in the kernel");
        tap.wait_for_note("serving");
        tap
    }

    /// Starts `watch` on the first host, and waits until it reports on all `segments` segments.
    pub fn watch(&self, segments: usize) -> Watch {
        let mut command = self.command("watch --format json --no-state --listen 9464");
        let mut watch = Watch {
            running: start_in(&self.network.hosts[0], &mut command),
            segments,
            records: Vec::new(),
        };
        watch.both_banks();
        watch
    }
}

pub struct Watch {
    running: Running,
    segments: usize,
    pub records: Vec<Value>,
}

impl Watch {
    /// Takes records up to the first that `is_last` accepts.
    pub fn until(&mut self, mut is_last: impl FnMut(&Value) -> bool) {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            self.records.extend(self.running.records_until(|_| true));
            if self.records.last().is_some_and(&mut is_last) {
                return;
            }
        }
        let last = Vec::from_iter(self.records.iter().rev().take(24).map(Value::to_string));
        panic!("the record never came; the last were\n{}", last.join("\n"));
    }

    /// Waits for a report on each bank of each segment.
    pub fn both_banks(&mut self) {
        let (mut seen, wanted) = (BTreeSet::new(), 2 * self.segments);
        self.until(|record| {
            if record["type"] == "report" && record["state"] == "ok" {
                seen.insert(format!("{}{}", record["segment"], record["bank"]));
            }
            seen.len() == wanted
        });
    }

    /// Waits until every packet that has been sent is in a report.
    pub fn catch_up(&mut self) {
        let now = humantime::format_rfc3339_millis(std::time::SystemTime::now()).to_string();
        self.until(|record| record["since"].as_str().is_some_and(|since| *since > *now));
        self.both_banks();
        self.both_banks();
    }

    pub fn reports<'a>(&'a self, segment: &'a str) -> impl Iterator<Item = &'a Value> {
        let records = self.records.iter();
        records.filter(move |record| record["segment"] == segment && record["type"] == "report")
    }

    /// The loss of each flow of `segment`, over all its reports.
    pub fn loss(&self, segment: &str) -> BTreeMap<Flow, i64> {
        let mut sums = BTreeMap::new();
        for report in self.reports(segment) {
            let victims = victims(report);
            assert_eq!(
                report["lost_packets"],
                victims.values().sum::<i64>(),
                "{report}"
            );
            for (flow, lost) in victims {
                assert!(lost > 0, "{report}");
                *sums.entry(flow).or_default() += lost;
            }
        }
        sums
    }
}
