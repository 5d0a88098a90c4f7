//! The trials that a check makes, and the configs that they run with.

use std::sync::Arc;
use std::time::Duration;

use super::draining::Delays;
use super::rounds::Rounds;
use super::seen::Seen;
use super::trial::{Results, Trial};
use crate::config::{Config, Segment};
use crate::flow::scope::{Field, Rule};
use crate::flow::{FlowSketch, SampleLevel, Scope};
use crate::monitor::core::Context;

/// How often a trial is repeated on a smaller sample of the flows.
const NARROWINGS: usize = 3;
/// The most destinations that a trial is narrowed to, to see whether any of their packets arrive.
const MOST_DESTINATIONS: usize = 16;

/// What an inquiry has found.
#[derive(Default)]
pub(super) struct Evidence {
    /// The trial of all flows.
    pub whole: Results,
    /// The same, with a trial on a sample in place of each that had too many flows to list.
    pub listed: Results,
    pub delays: Delays,
}

/// A trial of all flows, and then as many on samples as it takes to list them.
pub(super) struct Inquiry {
    config: Arc<Config>,
    time: Duration,
    narrowings_left: usize,
    trial: Option<Trial>,
    evidence: Option<Evidence>,
}

impl Inquiry {
    /// Unless it `needs_lists`, the trial of all flows is the only one.
    pub fn new(config: Arc<Config>, time: Duration, needs_lists: bool) -> Self {
        Self {
            config,
            time,
            narrowings_left: if needs_lists { NARROWINGS } else { 0 },
            trial: None,
            evidence: None,
        }
    }

    pub fn poll(&mut self, cx: &mut Context, empty: &FlowSketch) -> Option<Evidence> {
        let is_unlisted =
            |result: &Result<Seen, _>| result.as_ref().is_ok_and(|it| !it.is_listed());
        let mut level = SampleLevel::ALL_FLOWS;
        loop {
            let start = || Trial::new(Rounds::new(cx, self.config.clone()), level, self.time);
            let (mut results, delays) = self.trial.get_or_insert_with(start).poll(cx, empty)?;
            self.trial = None;
            let evidence = self.evidence.get_or_insert_with(|| Evidence {
                whole: results.clone(),
                listed: results.clone(),
                delays: Delays::new(),
            });
            evidence.delays.extend(delays);
            for (name, result) in evidence.listed.iter_mut().filter(|it| is_unlisted(it.1)) {
                *result = results.remove(name).expect("a trial has every segment");
            }
            let capacity = crate::plan::capacity(&self.config.profile.params).max(1);
            let unlisted = evidence
                .listed
                .values()
                .filter(|it| is_unlisted(it))
                .flatten();
            match unlisted.map(|seen| seen.level_to_list(capacity)).max() {
                Some(narrower) if self.narrowings_left > 0 => level = narrower,
                _ => return self.evidence.take(),
            }
            self.narrowings_left -= 1;
        }
    }
}

/// The config for a trial of only the destinations of the victims, if the flows of `listed` are a sample.
///
/// A sample can miss a small leak. The victims of `whole` have it, but only all the packets for
/// their destinations tell it from loss.
pub(super) fn closer(config: &Config, name: &str, whole: &Seen, listed: &Seen) -> Option<Config> {
    let segment = &config.segments[name];
    let scope = &config.taps[&segment.upstream[0]].scope;
    let mut ends = Vec::new();
    for (flow, _) in whole
        .difference
        .victims
        .iter()
        .filter(|&&(_, lost)| lost > 0)
    {
        let end = Rule::of_address(Field::Dst, flow.dst);
        if ends.len() < MOST_DESTINATIONS
            && !ends.contains(&end)
            && !listed
                .arrived
                .victims
                .iter()
                .any(|(other, _)| other.dst == flow.dst)
        {
            ends.push(end);
        }
    }
    if listed.level == SampleLevel::ALL_FLOWS
        || ends.is_empty()
        || !config.profile.key.has_destination()
    {
        return None;
    }
    let matches = scope
        .matches
        .iter()
        .flat_map(|rule| ends.iter().filter_map(|end| rule.and(end)));
    let narrow = Scope::new(matches.collect(), scope.excepts.to_vec());
    let mut narrowed = alone(config, name, segment.clone());
    for (_, tap) in narrowed
        .taps
        .iter_mut()
        .filter(|(tap, _)| segment.taps().any(|its| its == *tap))
    {
        tap.scope = narrow.clone();
    }
    Some(narrowed)
}

/// The config for a trial in which the downstream taps of segment `name` mark. If the upstream ones
/// see that colour, packets pass them in the other order.
pub(super) fn reversed(config: &Config, name: &str) -> Config {
    let mut segment = config.segments[name].clone();
    std::mem::swap(&mut segment.upstream, &mut segment.downstream);
    let mut reversed = alone(config, name, segment);
    (reversed.taps.values_mut()).for_each(|tap| tap.clear_colour = false);
    reversed
}

/// `config` with only this segment.
fn alone(config: &Config, name: &str, segment: Segment) -> Config {
    let mut config = config.clone();
    config.segments = [(name.to_owned(), segment)].into();
    config
}
