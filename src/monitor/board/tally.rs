//! The running account of one segment.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

use super::silence::{STALE, Stale};
use super::victims::{self, Flows, Listed, Window};
use super::view::{Health, Outline, Point, SegmentView};
use crate::config::{Config, Segment};
use crate::flow::KeyKind;
use crate::monitor::Place;
use crate::monitor::record::{Finding, Record, State, lost_and_gained};

/// Epochs in a segment's history.
const HISTORY: usize = 120;
/// Reports that health, the loss rate and the victims are taken from.
const RECENT: usize = 60;
/// Older reports give up their victims once a segment has this many.
const MOST_VICTIMS: usize = 60_000;
/// Victims in the top list.
const TOP: usize = 8;
/// A segment is failing once this share of its packets is lost, or dropped outside its taps.
const FAILING: f64 = 0.01;

pub(crate) struct Tally {
    view: SegmentView,
    ends: Option<[String; 2]>,
    /// When each bank was last reported.
    reported: [Option<SystemTime>; 2],
    recent: VecDeque<Entry>,
}

/// A report, or a gap.
#[derive(Default)]
struct Entry {
    packets: u64,
    lost: u64,
    gained: u64,
    /// Packets that hosts dropped unexpectedly outside the taps, and the part that never entered.
    dropped: u64,
    dropped_before: u64,
    /// Whether `flows` has every victim.
    complete: bool,
    flows: Option<Arc<Flows>>,
}

impl Tally {
    pub fn new(config: &Config, name: &str, segment: &Segment) -> Self {
        let end = |taps: &[String]| {
            let mut switches = taps.iter().filter_map(|tap| config.taps.get(tap));
            let first = &switches.next()?.switch;
            switches
                .all(|it| it.switch == *first)
                .then(|| first.clone())
        };
        let ends = end(&segment.upstream).zip(end(&segment.downstream));
        Self {
            view: SegmentView {
                name: name.to_owned(),
                upstream: segment.upstream.clone(),
                downstream: segment.downstream.clone(),
                state: State::Starting.name(),
                sample_one_in: 1,
                ..SegmentView::default()
            },
            ends: ends.filter(|(from, to)| from != to).map(Into::into),
            reported: [None; 2],
            recent: VecDeque::new(),
        }
    }

    pub fn taps(&self) -> impl Iterator<Item = &String> {
        self.view.upstream.iter().chain(&self.view.downstream)
    }

    /// When the bank that has waited longer was last reported, if both have been.
    ///
    /// One bank alone says nothing of half the packets, so it must not keep an alert quiet.
    pub fn last_report(&self) -> Option<SystemTime> {
        let [zero, one] = self.reported;
        Some(zero?.min(one?))
    }

    pub fn is_measured(&self) -> bool {
        self.view.healthy
    }

    pub fn add(&mut self, record: &Record) {
        let view = &mut self.view;
        view.state = record.state.name();
        view.healthy = record.state.is_healthy();
        view.detail.clone_from(&record.detail);
        view.premarked_packets += record.premarked;
        let (mut dropped, mut dropped_before) = (0, 0);
        for drop in record.drops.iter().filter(|it| it.is_unexpected_outside()) {
            dropped += drop.packets;
            dropped_before += if drop.place == Place::Before {
                drop.packets
            } else {
                0
            };
        }
        view.dropped_packets += dropped;
        let mut net_loss = None;
        match &record.finding {
            Finding::Report {
                bank,
                both_banks,
                packets,
                report,
                load,
                ..
            } => {
                self.reported[bank.index()] = Some(record.time);
                if *both_banks {
                    self.reported = [Some(record.time); 2];
                }
                let (lost, gained) = lost_and_gained(report);
                view.hint = record.hint().map(|hint| hint.to_string());
                view.packets += packets;
                view.lost_packets += lost;
                view.gained_packets += gained;
                (view.load, view.sample_one_in) = (*load, report.sample.one_in());
                net_loss = Some(report.lost_packets);
                let has_flows = !report.victims.is_empty() || !record.drops.is_empty();
                self.remember(Entry {
                    packets: *packets,
                    lost,
                    gained,
                    dropped,
                    dropped_before,
                    complete: report.complete,
                    flows: has_flows.then(|| {
                        Arc::new(Flows {
                            victims: report.victims.clone(),
                            drops: record.drops.clone(),
                        })
                    }),
                });
            }
            Finding::Gap { .. } if record.state != State::Starting => {
                self.remember(Entry::default());
            }
            _ => {}
        }
        self.plot(Point {
            epoch: record.epoch,
            time: humantime::format_rfc3339_seconds(record.time).to_string(),
            state: record.state.name(),
            lost: net_loss,
            dropped,
        });
    }

    fn remember(&mut self, entry: Entry) {
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        let size = |entry: &Entry| entry.flows.as_ref().map_or(0, |it| it.victims.len());
        let mut kept = size(&entry);
        if kept > 0 {
            for older in self.recent.iter_mut().rev() {
                kept += size(older);
                if kept > MOST_VICTIMS && size(older) > 0 {
                    (older.flows, older.complete) = (None, false);
                }
            }
        }
        self.recent.push_back(entry);
    }

    fn plot(&mut self, point: Point) {
        let history = &mut self.view.history;
        // The reading of an epoch that was first called slow or delayed takes that epoch's place.
        let not_older = history.iter_mut().rev();
        let mut not_older = not_older.take_while(|old| old.epoch >= point.epoch);
        if let Some(old) = not_older.find(|old| old.epoch == point.epoch) {
            if old.lost.is_none() || point.state != State::Delayed.name() {
                *old = point;
            }
            return;
        }
        if history.len() == HISTORY {
            history.pop_front();
        }
        history.push_back(point);
    }

    pub fn outline(&self, stale: Option<&Stale>) -> Outline {
        let sum = |count: fn(&Entry) -> u64| self.recent.iter().map(count).sum::<u64>();
        let (packets, lost) = (sum(|it| it.packets), sum(|it| it.lost));
        let loss_rate = (packets.max(lost) > 0).then(|| lost as f64 / packets.max(lost) as f64);
        let (dropped, sent) = (sum(|it| it.dropped), packets + sum(|it| it.dropped_before));
        let drop_rate = dropped as f64 / sent.max(dropped).max(1) as f64;
        let measured = self.view.healthy && stale.is_none();
        // Each epoch reads one bank, so it takes two to know of all packets.
        let mut last_two = self.view.history.iter().rev().take(2);
        let is_current = measured && last_two.all(|it| is_healthy(it.state));
        let is_exact = self.recent.iter().all(|it| it.complete && it.gained == 0);
        let health = match loss_rate {
            _ if loss_rate.unwrap_or(0.0) + drop_rate >= FAILING => Health::Failing,
            _ if !is_current => Health::Unknown,
            _ if lost + dropped > 0 => Health::Losing,
            _ if !is_exact => Health::Unknown,
            Some(_) => Health::Clean,
            None => Health::Idle,
        };
        Outline {
            name: self.view.name.clone(),
            ends: self.ends.clone(),
            state: stale.map_or(self.view.state, |_| STALE),
            stale_since: stale.map(Stale::since),
            measured,
            health,
            loss_rate,
            lost,
            drop_rate,
            dropped,
            packets,
        }
    }

    pub fn window(&self, stale: Option<&Stale>) -> Window {
        Window {
            reports: (self.recent.iter())
                .filter_map(|entry| entry.flows.clone())
                .collect(),
            is_partial: self.recent.iter().any(|entry| !entry.complete),
            stale_since: stale.map(Stale::since),
        }
    }

    pub fn view(&self, key: KeyKind, stale: Option<Stale>) -> SegmentView {
        let (outline, window) = (self.outline(stale.as_ref()), self.window(None));
        SegmentView {
            state: outline.state,
            healthy: outline.measured,
            detail: stale.map(|it| it.detail()).or(self.view.detail.clone()),
            stale_since: outline.stale_since,
            health: outline.health,
            loss_rate: outline.loss_rate,
            drop_rate: outline.drop_rate,
            drops_outside: window.drops_outside(),
            top_victims: victims::top(&window, Listed::Loss, TOP, key),
            top_dropped: victims::top(&window, Listed::UnexpectedOutside, TOP, key),
            top_is_partial: window.is_partial,
            ..self.view.clone()
        }
    }
}

fn is_healthy(state: &str) -> bool {
    (State::ALL.iter()).any(|it| it.is_healthy() && it.name() == state)
}
