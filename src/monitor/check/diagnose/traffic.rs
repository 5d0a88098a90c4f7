//! Whether the taps see any traffic, the same traffic, and in the right order.

use std::collections::BTreeSet;

use super::evidence::{Diagnosis, flows, pairs};
use crate::flow::{Flow, Scope};
use crate::monitor::check::finding::{Remark, Subject};

impl Diagnosis<'_> {
    /// The problem of a side that saw nothing at all.
    pub(super) fn silence(&self, are_ports_busy: bool) -> Option<Remark> {
        let is_silent = |side: &[String]| side.iter().all(|tap| self.whole.packets[tap] == 0);
        let (up, down) = (&self.segment.upstream, &self.segment.downstream);
        let (silent, busy) = match (is_silent(up), is_silent(down)) {
            (false, false) => return None,
            (true, true) if are_ports_busy => {
                return Some(Remark::note(
                    Subject::Traffic,
                    format!(
                        "no packet was in scope, so the path is untested, but each {} carries other segments",
                        self.port(self.segment.taps())
                    ),
                ));
            }
            (true, true) => {
                let fix = match self.pair_of_hosts() {
                    Some([from, to]) => format!(
                        "send traffic from {from} to {to}, or raise --time; otherwise check the `interface` and the `owns` of both"
                    ),
                    None => format!(
                        "send traffic through the segment, or raise --time; otherwise check each tap's {} and direction, and the scope",
                        self.port(self.segment.taps())
                    ),
                };
                return Some(Remark::problem(
                    Subject::Traffic,
                    "no tap saw a packet, so nothing could be checked",
                    fix,
                ));
            }
            (true, false) => (up, down),
            (false, true) => (down, up),
        };
        let seen: u64 = busy.iter().map(|tap| self.whole.packets[tap]).sum();
        let text = format!(
            "{} saw no packet, while {} saw {seen}",
            self.places(silent),
            self.places(busy)
        );
        let mut fix = self.advice(
            "the `interface` of the silent host is wrong, unless the path drops everything".to_owned(),
            format!("the {} or the direction of the silent tap is wrong, unless the path drops everything", self.port(silent)),
        );
        // A host's survey would have shown that, but a switch sees nothing outside its scope.
        let is_scoped = *self.config.taps[&silent[0]].scope.matches != Scope::everything();
        if is_scoped
            && silent
                .iter()
                .any(|tap| self.noticed(self.whole, tap).is_none())
        {
            fix += ", or NAT gives the packets addresses there that are outside the scope";
        }
        Some(Remark::problem(Subject::Traffic, text, fix))
    }

    /// The problem of sides that have no flow in common, or that are the wrong way round.
    pub(super) fn mismatch(&self, is_renamed: bool) -> Option<Remark> {
        if self.is_swapped {
            let text = "packets pass the downstream taps before the upstream ones";
            return Some(Remark::problem(
                Subject::Direction,
                text,
                "`upstream` and `downstream` are swapped; exchange them",
            ));
        }
        if !self.listed.is_listed() {
            let fix = self.advice(
                "use a larger sketch",
                "use a larger sketch, or narrow the segment with `match`",
            );
            return Some(Remark::problem(
                Subject::Traffic,
                "even a sample of the flows was too many to list",
                fix,
            ));
        }
        let downstream: BTreeSet<_> = [&self.arrived, &self.strays, &flows(&self.listed.earlier)]
            .into_iter()
            .flat_map(pairs)
            .collect();
        if is_renamed || !pairs(&self.sent).is_disjoint(&downstream) {
            return None;
        }
        let (up, down) = (
            self.places(&self.segment.upstream),
            self.places(&self.segment.downstream),
        );
        Some(
            match self
                .sent
                .keys()
                .find(|flow| downstream.contains(&(flow.dst, flow.src)))
            {
                Some(Flow { src, dst, .. }) => Remark::problem(
                    Subject::Direction,
                    format!(
                        "{up} sees packets from {src} to {dst}, but {down} sees those that go back"
                    ),
                    "the `direction` of one of them is swapped",
                ),
                None if self.sent.is_empty() => Remark::problem(
                    Subject::Traffic,
                    format!("{up} saw no packet while colour 1 was tried"),
                    "keep traffic flowing during the check, or raise --time",
                ),
                None => Remark::problem(
                    Subject::Traffic,
                    format!(
                        "{up} and {down} have no traffic in common; the first saw {}",
                        self.examples(&self.sent)
                    ),
                    format!(
                        "the {} of one of them is wrong",
                        self.port(self.segment.taps())
                    ),
                ),
            },
        )
    }

    pub(super) fn traffic(&self) -> Remark {
        let counts = self
            .segment
            .taps()
            .map(|tap| format!("{tap} {}", self.whole.packets[tap]));
        let counts = counts.collect::<Vec<_>>().join(", ");
        if self.whole.packets.values().all(|&packets| packets > 0) {
            return Remark::ok(
                Subject::Traffic,
                format!("every tap sees packets: {counts}, each read at its own moment"),
            );
        }
        Remark::note(
            Subject::Traffic,
            format!(
                "a tap saw no packet, so its {} may be wrong or on a standby path: {counts}",
                self.port(
                    self.segment
                        .taps()
                        .filter(|&tap| self.whole.packets[tap] == 0)
                )
            ),
        )
    }
}
