//! The records as counts for Prometheus. No label names a flow.
//!
//! These are plain numbers, which `scrape` writes out. A mesh has thousands of segments, and an object
//! for each of their series would take more memory than all the rest of the board.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::time::Instant;

use crate::config::Config;
use crate::monitor::record::{Finding, Record, State, lost_and_gained};
use crate::monitor::{Dropped, Place};

/// Prometheus forgets a series after this long, so a reader that comes less often is no scraper.
const LONGEST_SCRAPE_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Clone, Debug)]
pub(super) struct Metrics {
    pub segments: BTreeMap<String, Series>,
    /// The switch of each tap, and whether the tap is up.
    pub taps: BTreeMap<String, (String, bool)>,
    pub decode_time: Histogram,
    /// When the metrics were read the time before last, and the last time.
    scrapes: [Option<Instant>; 2],
}

/// The metrics of one segment.
#[derive(Clone, Debug)]
pub(super) struct Series {
    pub lost: u64,
    pub gained: u64,
    pub packets: u64,
    pub reports: u64,
    pub gaps: u64,
    pub premarked: u64,
    /// Packets that were dropped unexpectedly before its first tap and after its last, if it has a host.
    pub dropped_outside: Option<[u64; 2]>,
    /// A kind has a series only once it has occurred, since most never do.
    pub host_drops: BTreeMap<DropKind, DropCount>,
    pub load: Option<f64>,
    pub sample_share: Option<f64>,
    pub last_report: SystemTime,
    pub state: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DropKind {
    pub host: String,
    pub place: Place,
    pub cause: &'static str,
    pub expected: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct DropCount {
    pub packets: u64,
    was_scraped: bool,
}

impl Metrics {
    /// Every counter starts at 0, since one that first appears with a loss would hide it from `rate()`.
    pub fn new(config: &Config, start: SystemTime) -> Self {
        let (mut segments, mut taps) = (Vec::new(), Vec::new());
        for (name, segment) in &config.segments {
            let mut has_host = false;
            for (name, tap) in segment
                .taps()
                .filter_map(|it| config.taps.get_key_value(it))
            {
                taps.push((name.clone(), (tap.switch.clone(), false)));
                has_host |= tap.interface.is_some();
            }
            let series = Series {
                lost: 0,
                gained: 0,
                packets: 0,
                reports: 0,
                gaps: 0,
                premarked: 0,
                dropped_outside: has_host.then_some([0; 2]),
                host_drops: BTreeMap::new(),
                load: None,
                sample_share: None,
                last_report: start,
                state: State::Starting.name(),
            };
            segments.push((name.clone(), series));
        }
        Self {
            segments: BTreeMap::from_iter(segments),
            taps: BTreeMap::from_iter(taps),
            decode_time: Histogram::new(exponential_buckets(1e-5, 4.0, 10)),
            scrapes: [None; 2],
        }
    }

    /// Counts `record`. `last_report` is when the bank that has waited longer was reported, if both were.
    pub fn record(&mut self, record: &Record, last_report: Option<SystemTime>) {
        let Some(series) = self.segments.get_mut(&record.segment) else {
            return;
        };
        series.state = record.state.name();
        series.last_report = last_report.unwrap_or(series.last_report);
        series.premarked += record.premarked;
        record.drops.iter().for_each(|drop| series.count(drop));
        match &record.finding {
            Finding::Report {
                packets,
                report,
                load,
                decode_time,
                ..
            } => {
                let (lost, gained) = lost_and_gained(report);
                series.lost += lost;
                series.gained += gained;
                series.packets += packets;
                series.reports += 1;
                series.load = Some(*load);
                series.sample_share = Some(1.0 / f64::from(report.sample.one_in()));
                self.decode_time.observe(decode_time.as_secs_f64());
            }
            Finding::Gap { .. } if record.state != State::Starting => series.gaps += 1,
            _ => {}
        }
    }

    pub fn set_tap(&mut self, tap: &str, up: bool) {
        if let Some((_, is_up)) = self.taps.get_mut(tap) {
            *is_up = up;
        }
    }

    /// A copy to write out, which can then be done without holding up the records.
    ///
    /// While a scraper comes regularly, a new series of drops is 0 in its first scrape, so that `rate()`
    /// sees its first packets. Someone who only looks once gets the true count.
    pub fn for_scrape(&mut self) -> Self {
        let [before_last, last] = self.scrapes;
        let is_regular = before_last.is_some_and(|at| at.elapsed() < 2 * LONGEST_SCRAPE_INTERVAL)
            && last.is_some_and(|at| at.elapsed() < LONGEST_SCRAPE_INTERVAL);
        self.scrapes = [last, Some(Instant::now())];
        let mut copy = self.clone();
        for (kept, shown) in self.drop_counts().zip(copy.drop_counts()) {
            if !std::mem::replace(&mut kept.was_scraped, true) && is_regular {
                shown.packets = 0;
            }
        }
        copy
    }

    fn drop_counts(&mut self) -> impl Iterator<Item = &mut DropCount> {
        (self.segments.values_mut()).flat_map(|series| series.host_drops.values_mut())
    }
}

impl Series {
    fn count(&mut self, drop: &Dropped) {
        let kind = DropKind {
            host: drop.host.clone(),
            place: drop.place,
            cause: drop.cause(),
            expected: drop.expected,
        };
        self.host_drops.entry(kind).or_default().packets += drop.packets;
        if drop.is_unexpected_outside() {
            let sides = self.dropped_outside.get_or_insert_default();
            sides[usize::from(drop.place == Place::After)] += drop.packets;
        }
    }
}
