//! From the readings of a trial to the flows that each side of a segment saw.

use std::collections::BTreeMap;

use crate::config::{Config, Segment};
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::switch::{Survey, Totals};
use crate::target::Bank;

/// One bank of each tap at one moment, with the tap's totals.
pub(super) type Moment = BTreeMap<String, (FlowSketch, Totals)>;

/// All that a trial reads. It marks with colour 0, then with colour 1, and then with 0 again.
pub(super) struct Readings {
    pub level: SampleLevel,
    /// Bank 0 and bank 1, before colour 1 is tried.
    pub unmarked: Moment,
    pub unsent: Moment,
    /// Bank 0, once colour 0 has drained and again just before colour 1 ends.
    pub idle: Moment,
    pub still_idle: Moment,
    /// Bank 1, once colour 1 has drained.
    pub sent: Moment,
    /// The survey of each switch, from before the first reading until after the last.
    pub surveys: BTreeMap<String, Survey>,
}

/// What the taps of one segment saw in a trial. Each report lists packets, but the last lists loss.
#[derive(Clone, Debug)]
pub(super) struct Seen {
    pub level: SampleLevel,
    /// All the packets of each tap.
    pub packets: BTreeMap<String, u64>,
    /// The taps whose offloads join packets, and those that missed some.
    pub offloaded: Vec<String>,
    pub dropping: Vec<String>,
    /// Packets that came to be marked with the bit already set.
    pub premarked: u64,
    /// What arrived downstream in colour 0, before colour 1 was tried.
    pub earlier: Report,
    /// What passed upstream in colour 1, and what arrived so.
    pub sent: Report,
    pub arrived: Report,
    /// What arrived in colour 0 meanwhile.
    pub strays: Report,
    /// `sent` less `arrived`.
    pub difference: Report,
    /// What each of the segment's hosts noticed during the trial, beside what its taps counted.
    pub surveys: BTreeMap<String, Survey>,
}

impl Seen {
    /// What `readings` show of `segment`. They must have every tap of it.
    pub fn new(
        config: &Config,
        segment: &Segment,
        empty: &FlowSketch,
        readings: &Readings,
    ) -> Self {
        let Readings {
            level,
            unmarked,
            unsent,
            idle,
            still_idle,
            sent,
            surveys,
        } = readings;
        let level = *level;
        let change = |side: &[String], from: &Moment, to: &Moment| {
            let mut sum = empty.clone();
            for tap in side {
                let added = sum
                    .add_sketch(&to[tap].0)
                    .and_then(|()| sum.subtract(&from[tap].0));
                added.expect("every bank has the config's profile");
            }
            sum
        };
        let (up, down) = (
            change(&segment.upstream, unsent, sent),
            change(&segment.downstream, unsent, sent),
        );
        let mut difference = up.clone();
        difference
            .subtract(&down)
            .expect("both have the config's profile");
        let totals = |tap: &String| (unmarked[tap].1, sent[tap].1);
        let grown = |count: fn(&Totals) -> u64| {
            let has_grown = |tap: &&String| count(&totals(tap).0) != count(&totals(tap).1);
            segment.taps().filter(has_grown).cloned().collect()
        };
        let packets = |(first, last): (Totals, Totals)| {
            Bank::BOTH
                .iter()
                .filter_map(|&bank| last.since(&first, bank))
                .sum()
        };
        let survey = |tap: &String| {
            let switch = &config.taps[tap].switch;
            Some((switch.clone(), surveys.get(switch)?.clone()))
        };
        Self {
            level,
            packets: segment
                .taps()
                .map(|tap| (tap.clone(), packets(totals(tap))))
                .collect(),
            offloaded: grown(|totals| totals.offloaded),
            dropping: grown(|totals| totals.missed),
            premarked: segment
                .upstream
                .iter()
                .map(totals)
                .map(|(first, last)| last.premarked.saturating_sub(first.premarked))
                .sum(),
            earlier: Report::new(&change(&segment.downstream, unmarked, idle), level),
            sent: Report::new(&up, level),
            arrived: Report::new(&down, level),
            strays: Report::new(&change(&segment.downstream, idle, still_idle), level),
            difference: Report::new(&difference, level),
            surveys: segment.taps().filter_map(survey).collect(),
        }
    }

    fn lists(&self) -> [&Report; 3] {
        [&self.sent, &self.arrived, &self.strays]
    }

    /// Whether every flow of the sample is listed.
    pub fn is_listed(&self) -> bool {
        self.lists().iter().all(|list| list.decoded())
    }

    /// The sample level at which that should be so, in sketches that hold `capacity` flows.
    pub fn level_to_list(&self, capacity: u64) -> SampleLevel {
        let level = |list: &Report| {
            // There are no more flows than packets.
            let most = list.lost_packets.unsigned_abs() >> self.level.level();
            let is_unbounded = list.families.iter().any(|family| family.lower_bound);
            let flows = if is_unbounded {
                most.min(16 * list.load())
            } else {
                list.load()
            };
            (2 * flows)
                .div_ceil(capacity)
                .max(2)
                .next_power_of_two()
                .ilog2() as u8
        };
        let steps = self
            .lists()
            .into_iter()
            .filter(|list| !list.decoded())
            .map(level)
            .max();
        SampleLevel::new(self.level.level() + steps.unwrap_or(0)).unwrap_or(SampleLevel::MAX)
    }
}
