//! What the hosts of a segment noticed beside their counts.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use super::evidence::Diagnosis;
use crate::flow::Flow;
use crate::flow::scope::Rule;
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::seen::Seen;
use crate::switch::survey::{Flaw, FlawKind, Noticed, Uncounted};

impl Diagnosis<'_> {
    /// What the host of `tap` noticed at its interface during a trial, if it is a host that says.
    pub(super) fn noticed<'s>(&self, seen: &'s Seen, tap: &str) -> Option<&'s Noticed> {
        let tap = &self.config.taps[tap];
        (seen.surveys.get(&tap.switch)?).at(tap.interface.as_ref()?, tap.direction)
    }

    /// Whether `flow` passed the interface of one of `taps` in no tap's scope.
    pub(super) fn is_uncounted(&self, seen: &Seen, taps: &[String], flow: &Flow) -> bool {
        let mut hooks = taps.iter().filter_map(|tap| self.noticed(seen, tap));
        hooks.any(|hook| hook.uncounted.contains_key(flow))
    }

    /// Those of such flows that `keep` accepts, but for the ones that are meant to go uncounted:
    /// link-local flows, and dropsketch's own.
    pub(super) fn uncounted(
        &self,
        seen: &Seen,
        taps: &[String],
        keep: impl Fn(&Flow) -> bool,
    ) -> BTreeMap<Flow, Uncounted> {
        let meant = LazyCell::new(|| {
            [self.config.own_connections(true), Rule::link_local().into()].concat()
        });
        let is_meant = |flow| {
            let packet = Rule::of_packet(flow, 0);
            meant.iter().any(|rule| rule.covers(&packet))
        };
        let hooks = taps.iter().filter_map(|tap| self.noticed(seen, tap));
        let all = hooks.flat_map(|hook| &hook.uncounted);
        let kept = all.filter(|(flow, _)| keep(flow) && !is_meant(flow));
        kept.map(|(&flow, &seen)| (flow, seen)).collect()
    }

    /// The flaws at the segment's taps, each with its tap, and with its host in its text.
    fn flaws(&self) -> impl Iterator<Item = (&String, Flaw)> {
        self.segment.taps().flat_map(move |tap| {
            let flaws = self.noticed(self.whole, tap).into_iter();
            flaws.flat_map(|hook| &hook.flaws).map(move |flaw| {
                let text = format!("on host {}, {}", self.config.taps[tap].switch, flaw.text);
                (
                    tap,
                    Flaw {
                        text,
                        ..flaw.clone()
                    },
                )
            })
        })
    }

    /// The problems of hosts that know why their taps have missed packets.
    pub(super) fn miscounts(&self) -> Vec<Remark> {
        let problem = |(tap, flaw): (&String, Flaw)| {
            let is_felt = match flaw.kind() {
                FlawKind::Diverted => true,
                FlawKind::Joined => self.whole.dropping.contains(tap),
                FlawKind::Priority | FlawKind::Unknown => false,
            };
            is_felt.then(|| Remark::problem(Subject::Offloads, flaw.text, flaw.fix))
        };
        self.flaws().filter_map(problem).collect()
    }

    /// Notes on queues that treat marked packets differently. The counts are right all the same.
    pub(super) fn priorities(&self) -> Vec<Remark> {
        let note = |(_, Flaw { text, fix, .. })| Remark {
            fix: Some(fix),
            ..Remark::note(Subject::Colour, text)
        };
        let flaws = self
            .flaws()
            .filter(|(_, flaw)| flaw.kind() == FlawKind::Priority);
        flaws.map(note).collect()
    }
}
