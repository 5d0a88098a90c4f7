//! The recent past of every segment, for the terminal, the page and the metrics.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use serde::Serialize;

use super::metrics::Metrics;
use super::{Finding, Record, State};
use crate::config::Config;
use crate::flow::{Flow, KeyKind, Report, protocol_name};

/// Epochs in a segment's history.
const HISTORY: usize = 120;
/// Reports that the top victims are taken from.
const RECENT: usize = 60;
/// The most victims that are kept of one report.
const KEPT: usize = 1000;
/// Victims in the top list.
const TOP: usize = 8;

/// Sums up records, in memory that does not grow with time.
pub struct Board {
    config: Config,
    capacity: u64,
    metrics: Metrics,
    segments: Mutex<BTreeMap<String, Tally>>,
}

/// One segment, as the page shows it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SegmentView {
    /// Its name.
    pub name: String,
    /// Its upstream taps.
    pub upstream: Vec<String>,
    /// Its downstream taps.
    pub downstream: Vec<String>,
    /// The name of its [`State`].
    pub state: &'static str,
    /// Whether that state [is healthy](State::is_healthy).
    pub healthy: bool,
    /// The cause of that state.
    pub detail: Option<String>,
    /// A likelier cause than loss for what the last report shows.
    pub hint: Option<String>,
    /// Packets that have entered it.
    pub packets: u64,
    /// Packets lost.
    pub lost_packets: u64,
    /// Packets that left without having entered.
    pub gained_packets: u64,
    /// Victims in the last report, as a share of capacity.
    pub load: f64,
    /// The last report covers one flow in this many.
    pub sample_one_in: u32,
    /// The last epochs, oldest first.
    pub history: VecDeque<Point>,
    /// The flows that lost or gained most in the last reports.
    pub top_victims: Vec<Victim>,
    /// Whether some of those reports list only part of their victims.
    pub top_is_partial: bool,
}

/// One epoch of a segment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// Its number.
    pub epoch: u64,
    /// When it was reported, in RFC 3339.
    pub time: String,
    /// The name of its [`State`].
    pub state: &'static str,
    /// Packets lost less packets gained, if that was measured.
    pub lost: Option<i64>,
}

/// A flow and its loss, ready to show.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Victim {
    /// The source address and port, as far as the key has them.
    pub source: String,
    /// The destination address and port, likewise.
    pub destination: String,
    /// The protocol's name or number.
    pub protocol: String,
    /// Packets lost. A gain is negative.
    pub lost: i64,
}

impl Victim {
    /// `flow`, with `*` for what `key` leaves out.
    pub fn new(flow: &Flow, lost: i64, key: KeyKind) -> Self {
        let end = |present, address, port| match (present, (flow.sport, flow.dport)) {
            (false, _) => "*".to_owned(),
            (true, (0, 0)) => format!("{address}"),
            (true, _) => SocketAddr::new(address, port).to_string(),
        };
        let protocol = if key.has_ports() {
            protocol_name(flow.proto)
        } else {
            "*".to_owned()
        };
        Self {
            source: end(key.has_source(), flow.src, flow.sport),
            destination: end(key.has_destination(), flow.dst, flow.dport),
            protocol,
            lost,
        }
    }
}

#[derive(Default)]
struct Tally {
    view: SegmentView,
    /// When each bank was last reported.
    reported: [Option<SystemTime>; 2],
    /// The victims of each recent report, and whether those are all.
    recent: VecDeque<(Vec<(Flow, i64)>, bool)>,
}

impl Board {
    /// A board with every segment of `config` starting.
    pub fn new(config: &Config) -> Self {
        let metrics = Metrics::new(config, SystemTime::now());
        let mut segments = BTreeMap::new();
        for (name, segment) in &config.segments {
            let view = SegmentView {
                name: name.clone(),
                upstream: segment.upstream.clone(),
                downstream: segment.downstream.clone(),
                state: State::Starting.name(),
                sample_one_in: 1,
                ..SegmentView::default()
            };
            segments.insert(
                name.clone(),
                Tally {
                    view,
                    ..Tally::default()
                },
            );
        }
        let capacity = crate::plan::capacity(&config.profile.params).max(1);
        let board = Self {
            config: config.clone(),
            capacity,
            metrics,
            segments: Mutex::new(segments),
        };
        config
            .segments
            .values()
            .flat_map(|segment| segment.taps())
            .for_each(|tap| board.set_tap(tap, false));
        board
    }

    /// The victims that one report can list.
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// Takes `record` into account. A replayed one belongs to the counters of an earlier process.
    pub fn record(&self, record: &Record) {
        let mut segments = self.lock();
        let Some(tally) = segments.get_mut(&record.segment) else {
            return;
        };
        if matches!(record.finding, Finding::Replayed(_)) {
            return;
        }
        if tally.view.state != record.state.name() {
            self.metrics.set_state(&record.segment, record.state);
        }
        tally.add(record);
        // One bank alone says nothing of half the packets, so it must not keep an alert quiet.
        if let [Some(zero), Some(one)] = tally.reported {
            self.metrics.set_last_report(&record.segment, zero.min(one));
        }
        self.metrics.record(record);
        let was_read = !matches!(record.finding, Finding::Pending)
            || matches!(
                record.state,
                State::Unsettled | State::ColourLost | State::ColourMatters
            );
        for tap in &record.taps {
            self.set_tap(tap, record.state == State::Unsettled);
        }
        for tap in self.config.segments[&record.segment].taps() {
            if !record.taps.contains(tap) && (was_read || !record.taps.is_empty()) {
                self.set_tap(tap, true);
            }
        }
    }

    fn set_tap(&self, name: &str, up: bool) {
        if let Some(tap) = self.config.taps.get(name) {
            self.metrics.set_tap(name, &tap.switch, up);
        }
    }

    /// Every segment, by name.
    pub fn segments(&self) -> Vec<SegmentView> {
        self.lock()
            .values()
            .map(|tally| tally.view(self.config.profile.key))
            .collect()
    }

    /// The metrics, as OpenMetrics text.
    pub fn metrics(&self) -> String {
        let _whole_records_only = self.lock();
        self.metrics.text()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Tally>> {
        self.segments.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tally {
    fn add(&mut self, record: &Record) {
        let view = &mut self.view;
        (view.state, view.healthy, view.detail) = (
            record.state.name(),
            record.state.is_healthy(),
            record.detail.clone(),
        );
        let mut lost = None;
        if let Finding::Report {
            bank,
            both_banks,
            packets,
            report,
            load,
            ..
        } = &record.finding
        {
            self.reported[bank.index()] = Some(record.time);
            if *both_banks {
                self.reported = [Some(record.time); 2];
            }
            view.hint = record.hint().map(|hint| hint.to_string());
            let (losses, gains) = lost_and_gained(report);
            view.packets += packets;
            view.lost_packets += losses;
            view.gained_packets += gains;
            (view.load, view.sample_one_in) = (*load, report.sample.one_in());
            lost = Some(report.lost_packets);
            let all = report.complete && report.victims.len() <= KEPT;
            self.recent
                .push_back((report.victims.iter().take(KEPT).copied().collect(), all));
            self.recent
                .drain(..self.recent.len().saturating_sub(RECENT));
        }
        let time = humantime::format_rfc3339_seconds(record.time).to_string();
        let point = Point {
            epoch: record.epoch,
            time,
            state: view.state,
            lost,
        };
        // The reading of an epoch that was first called slow takes that epoch's place.
        match view
            .history
            .iter_mut()
            .rev()
            .find(|old| old.epoch == record.epoch)
        {
            Some(old) => *old = point,
            None => view.history.push_back(point),
        }
        view.history
            .drain(..view.history.len().saturating_sub(HISTORY));
    }

    fn view(&self, key: KeyKind) -> SegmentView {
        let mut sums = BTreeMap::<Flow, i64>::new();
        for &(flow, lost) in self.recent.iter().flat_map(|(victims, _)| victims) {
            *sums.entry(flow).or_default() += lost;
        }
        let mut top: Vec<_> = sums.into_iter().filter(|&(_, lost)| lost != 0).collect();
        top.sort_by_key(|&(_, lost)| Reverse(lost.unsigned_abs()));
        SegmentView {
            top_victims: top
                .iter()
                .take(TOP)
                .map(|(flow, lost)| Victim::new(flow, *lost, key))
                .collect(),
            top_is_partial: self.recent.iter().any(|(_, all)| !all),
            ..self.view.clone()
        }
    }
}

/// The losses and the gains of `report`, kept apart so that one cannot hide the other.
///
/// Flows that are not listed go to one side or the other, by the sign of their sum.
pub(super) fn lost_and_gained(report: &Report) -> (u64, u64) {
    let listed = report.victims.iter().map(|&(_, count)| count);
    let mut rest = report.lost_packets.wrapping_sub(listed.clone().sum());
    if report.missed.any() && rest.signum() != report.lost_packets.signum() {
        // The total and the counts are separate bounds then, and their difference is no finding.
        rest = 0;
    }
    let side = |sign| {
        listed
            .clone()
            .chain([rest])
            .filter(|count| count.signum() == sign)
            .map(i64::unsigned_abs)
            .sum()
    };
    (side(1), side(-1))
}
