//! A running `watch --format json`, and the sums of its reports.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Instant, SystemTime};

use dropsketch::flow::Flow;
use serde_json::Value;

use super::commands::{PATIENCE, Running, victims};

pub struct Watch {
    pub running: Running,
    segments: usize,
    /// All that have been taken so far.
    pub records: Vec<Value>,
}

/// The time as records write it, so that the two can be compared as text.
pub fn now() -> String {
    humantime::format_rfc3339_millis(SystemTime::now()).to_string()
}

impl Watch {
    /// Follows a `watch` whose config has so many `segments`.
    pub fn of(running: Running, segments: usize) -> Self {
        Self {
            running,
            segments,
            records: Vec::new(),
        }
    }

    /// Takes records up to the first that `is_last` accepts, and gives those.
    pub fn until(&mut self, mut is_last: impl FnMut(&Value) -> bool) -> Vec<Value> {
        let (start, first) = (Instant::now(), self.records.len());
        while start.elapsed() < PATIENCE {
            self.records.extend(self.running.records_until(|_| true));
            if self.records.last().is_some_and(&mut is_last) {
                return self.records[first..].to_vec();
            }
        }
        let last = Vec::from_iter(self.records.iter().rev().take(24).map(Value::to_string));
        panic!("the record never came; the last were\n{}", last.join("\n"));
    }

    /// Takes records up to so many more reports of each segment.
    pub fn epochs(&mut self, each: usize) -> Vec<Value> {
        let (mut counts, segments) = (BTreeMap::new(), self.segments);
        self.until(|record| {
            *counts.entry(record["segment"].to_string()).or_insert(0) +=
                usize::from(record["type"] == "report");
            counts.values().filter(|&&count| count >= each).count() == segments
        })
    }

    /// Waits for a report in the state `ok` on each bank of each segment.
    pub fn both_banks(&mut self) {
        self.each_bank(|report| report["state"] == "ok");
    }

    /// Waits until every packet that has been sent is in a report, and for one more round.
    pub fn catch_up(&mut self) {
        let now = now();
        for _ in 0..2 {
            self.each_bank(|report| report["since"].as_str().is_some_and(|since| *since > *now));
        }
    }

    fn each_bank(&mut self, counts: impl Fn(&Value) -> bool) {
        let (mut seen, wanted) = (BTreeSet::new(), 2 * self.segments);
        self.until(|record| {
            if record["type"] == "report" && counts(record) {
                seen.insert(format!("{}{}", record["segment"], record["bank"]));
            }
            seen.len() == wanted
        });
    }

    pub fn reports<'a>(&'a self, segment: &'a str) -> impl Iterator<Item = &'a Value> {
        let records = self.records.iter();
        records.filter(move |record| record["segment"] == segment && record["type"] == "report")
    }

    /// The loss of each flow of `segment`, whose reports must each list all that they lost.
    pub fn loss(&self, segment: &str) -> BTreeMap<Flow, i64> {
        for report in self.reports(segment) {
            let listed: i64 = victims(report).values().sum();
            assert_eq!(report["lost_packets"], listed, "{report}");
        }
        sum(self.reports(segment))
    }

    /// The loss that the reports of all segments list for each flow.
    pub fn listed(&self) -> BTreeMap<Flow, i64> {
        sum(self.records.iter().filter(|it| it["type"] == "report"))
    }

    /// Ends it with `signal`, and gives its exit code and all its records.
    #[cfg(unix)]
    pub fn end(mut self, signal: i32) -> (Option<i32>, Vec<Value>) {
        self.running.signal(signal);
        let (code, lines) = self.running.finish();
        // A kill may cut the last line short.
        let rest = lines.iter().map_while(|it| serde_json::from_str(it).ok());
        self.records.extend::<Vec<Value>>(rest.collect());
        (code, self.records)
    }
}

/// The loss of each flow over `reports`, none of which may list a gain.
pub fn sum<'a>(reports: impl IntoIterator<Item = &'a Value>) -> BTreeMap<Flow, i64> {
    let mut sums = BTreeMap::new();
    for report in reports {
        for (flow, lost) in victims(report) {
            assert!(lost > 0, "{report}");
            *sums.entry(flow).or_default() += lost;
        }
    }
    sums
}
