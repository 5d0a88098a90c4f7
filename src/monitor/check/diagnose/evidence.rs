//! The flows that each side of a segment saw, and how remarks name them.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::{Config, Segment};
use crate::flow::{Flow, KeyKind, Report, counted};
use crate::monitor::board::Victim;
use crate::monitor::check::seen::Seen;
use crate::monitor::check::suggest::Pair;

/// Packets that are all lost are put down to chance if the loss of other flows makes that this likely.
const CHANCE: f64 = 0.001;
/// Flows that are named in a remark.
const EXAMPLES: usize = 3;

/// Packets by flow.
pub(super) type Flows = BTreeMap<Flow, i64>;

pub(super) fn flows(list: &Report) -> Flows {
    list.victims
        .iter()
        .copied()
        .filter(|&(_, packets)| packets > 0)
        .collect()
}

pub(super) fn pair(flow: &Flow) -> Pair {
    (flow.src, flow.dst)
}

pub(super) fn pairs(flows: &Flows) -> BTreeSet<Pair> {
    flows.keys().map(pair).collect()
}

pub(super) fn those(flows: &Flows, keep: impl Fn(&Flow, i64) -> bool) -> Flows {
    flows
        .iter()
        .map(|(&flow, &packets)| (flow, packets))
        .filter(|(flow, packets)| keep(flow, *packets))
        .collect()
}

pub(super) fn packets(flows: &Flows) -> u64 {
    flows.values().map(|packets| packets.unsigned_abs()).sum()
}

pub(crate) struct Diagnosis<'a> {
    pub(super) config: &'a Config,
    pub(super) segment: &'a Segment,
    /// The trial of all flows, and one whose flows are all listed. They may be the same.
    pub(super) whole: &'a Seen,
    pub(super) listed: &'a Seen,
    pub(super) sent: Flows,
    pub(super) arrived: Flows,
    pub(super) strays: Flows,
    /// Flows that were sent in colour 1, and that arrived in colour 0.
    pub(super) erased: Flows,
    /// Whether the colour is unseen only because the downstream taps come first.
    pub is_swapped: bool,
}

impl<'a> Diagnosis<'a> {
    pub fn new(
        config: &'a Config,
        segment: &'a Segment,
        whole: &'a Seen,
        listed: &'a Seen,
    ) -> Self {
        let (sent, arrived) = (flows(&listed.sent), flows(&listed.arrived));
        // What the sample has left out of these may still show in the trial of all flows.
        let strays: Flows = flows(&listed.strays)
            .into_iter()
            .chain(flows(&whole.strays))
            .collect();
        let (missing, all_missing) = (flows(&listed.difference), flows(&whole.difference));
        let is_missing = |flow: &Flow| {
            sent.get(flow) > arrived.get(flow)
                || missing.contains_key(flow)
                || all_missing.contains_key(flow)
        };
        let erased = those(&strays, |flow, _| is_missing(flow));
        Self {
            config,
            segment,
            whole,
            listed,
            sent,
            arrived,
            strays,
            erased,
            is_swapped: false,
        }
    }

    /// Flows of which more packets arrived than were sent.
    pub(super) fn gained(&self) -> Flows {
        those(&self.arrived, |flow, packets| {
            self.sent.get(flow).is_some_and(|&sent| packets > sent)
        })
    }

    /// Whether so many packets would hardly all be lost at the rate of the flows that get through.
    pub(super) fn is_beyond_chance(&self, lost: i64) -> bool {
        let through = those(&self.sent, |flow, _| self.arrived.contains_key(flow));
        let delivered = those(&self.arrived, |flow, _| through.contains_key(flow));
        let rate = 1.0 - packets(&delivered) as f64 / packets(&through).max(1) as f64;
        through.is_empty() || rate.max(0.0).powf(lost as f64) < CHANCE
    }

    /// The taps, each with its place.
    pub(super) fn places(&self, taps: &[String]) -> String {
        let place = |name: &String| {
            let tap = &self.config.taps[name];
            let port = tap
                .interface
                .clone()
                .unwrap_or(format!("port {}", tap.port));
            format!("{name} ({} {port} {})", tap.switch, tap.direction)
        };
        format!(
            "tap {}",
            Vec::from_iter(taps.iter().map(place)).join(" and ")
        )
    }

    /// The number of flows, and the largest of them.
    pub(super) fn examples(&self, flows: &Flows) -> String {
        self.examples_by(self.config.profile.key, flows)
    }

    /// The same for flows of a survey, which have all five fields whatever the config's key.
    pub(super) fn whole_examples(&self, flows: &Flows) -> String {
        self.examples_by(KeyKind::FiveTuple, flows)
    }

    fn examples_by(&self, key: KeyKind, flows: &Flows) -> String {
        let mut largest: Vec<_> = flows.iter().collect();
        largest.sort_by_key(|&(_, &packets)| std::cmp::Reverse(packets));
        let name = |&(flow, _): &(&Flow, &i64)| {
            let Victim {
                source,
                destination,
                protocol,
                ..
            } = Victim::new(flow, 0, key);
            format!("{source} > {destination} {protocol}")
        };
        let names: Vec<_> = largest.iter().take(EXAMPLES).map(name).collect();
        let more = if flows.len() > EXAMPLES { ", …" } else { "" };
        format!(
            "{} ({}{more})",
            counted(flows.len() as u64, "flow"),
            names.join(", ")
        )
    }
}
