//! The records as counts for Prometheus. No label names a flow.
//!
//! These are plain numbers, which `scrape` writes out. A mesh has thousands of segments, and an object
//! for each of their series would take more memory than all the rest of the board.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::time::Instant;

use crate::config::Config;
use crate::monitor::Place;
use crate::monitor::core::Sums;
use crate::monitor::record::{Finding, Record, State};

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
    pub sums: Sums,
    /// Whether it has a tap on a host, and so can tell of drops there.
    pub has_host: bool,
    /// In a copy for a scrape, the unexpected drops before its first tap and after its last.
    pub dropped_outside: [u64; 2],
    /// How many of the kinds of drops in `sums` a scraper may have seen.
    kinds_scraped: usize,
    pub load: Option<f64>,
    pub sample_share: Option<f64>,
    pub last_report: SystemTime,
    pub state: &'static str,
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
                sums: Sums::default(),
                has_host,
                dropped_outside: [0; 2],
                kinds_scraped: 0,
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
        series.sums.add(record);
        if let Finding::Report {
            report,
            load,
            decode_time,
            ..
        } = &record.finding
        {
            series.load = Some(*load);
            series.sample_share = Some(1.0 / f64::from(report.sample.one_in()));
            self.decode_time.observe(decode_time.as_secs_f64());
        }
    }

    /// Makes the counters of `segment` start from `sums`.
    pub fn carry_on(&mut self, segment: &str, sums: &Sums) {
        if let Some(series) = self.segments.get_mut(segment) {
            (series.sums, series.kinds_scraped) = (sums.clone(), sums.drops.len());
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
        for (kept, shown) in self.segments.values_mut().zip(copy.segments.values_mut()) {
            let scraped = std::mem::replace(&mut kept.kinds_scraped, kept.sums.drops.len());
            for (_, packets) in shown.sums.drops[scraped..]
                .iter_mut()
                .filter(|_| is_regular)
            {
                *packets = 0;
            }
            shown.dropped_outside = kept.count_outside();
        }
        copy
    }
}

impl Series {
    fn count_outside(&self) -> [u64; 2] {
        [Place::Before, Place::After].map(|place| {
            let drops = self.sums.drops.iter();
            let there = drops.filter(|(kind, _)| !kind.expected && kind.place == place.name());
            there.map(|(_, packets)| packets).sum()
        })
    }
}
