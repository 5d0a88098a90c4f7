//! Flows that have another name downstream, through NAT, a tunnel or fragmentation.
//!
//! The new name may be outside the segment's scope. Then no tap counts it, and only a host's survey
//! has it. Only upstream taps mark packets, so a flow that arrives with the colour, though it was
//! never sent, is strong evidence.

use std::collections::BTreeMap;

use super::evidence::{Diagnosis, Flows, flows, pair, those};
use crate::flow::{Flow, Hint, SampleLevel};
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::seen::Seen;

/// Two flows with no end in common are taken for one only if both have at least this many packets.
const MANY: i64 = 10;

/// Packets by flow, and then by colour.
type Coloured = BTreeMap<Flow, [i64; 2]>;

/// Fragments are of a protocol with ports, and have none.
fn is_fragments(flow: &Flow) -> bool {
    [6, 17, 132].contains(&flow.proto) && (flow.sport, flow.dport) == (0, 0)
}

fn has_same_source(one: &Flow, other: &Flow) -> bool {
    (one.proto, one.src, one.sport) == (other.proto, other.src, other.sport)
}

fn has_same_destination(one: &Flow, other: &Flow) -> bool {
    (one.proto, one.dst, one.dport) == (other.proto, other.dst, other.dport)
}

/// Whether they differ in one address only, and have ports that another flow would hardly share.
fn has_same_ports(one: &Flow, other: &Flow) -> bool {
    (one.sport, one.dport) == (other.sport, other.dport)
        && one.sport != one.dport
        && (has_same_source(one, other) || has_same_destination(one, other))
}

/// How the flows that came downstream differ from those that were sent in colour 1.
struct Changes {
    /// The packets that each flow has lost, and those of the flows that may have lost all.
    lost: Flows,
    vanished: Flows,
    /// The packets that arrived in colour 1 beyond those that were sent.
    gained: Flows,
    /// The flows that came downstream, counted or not, and that never passed upstream.
    unsent: Coloured,
}

impl Changes {
    /// Each vanished flow with the unsent one that it has become, and with its packets.
    fn renamed(&self) -> Vec<(Flow, Flow, i64)> {
        let new_name = |(before, &sent): (&Flow, &i64)| {
            let fits = |&(after, &[plain, coloured]): &(&Flow, &[i64; 2])| {
                let has_same_end =
                    has_same_source(before, after) || has_same_destination(before, after);
                // Real loss may take some of the packets, and the NAT may erase their colour.
                let is_most = |arrived| 2 * arrived >= sent;
                let is_marked = has_same_end && is_most(coloured) && coloured <= sent;
                let keeps_ports = has_same_ports(before, after) && is_most(plain + coloured);
                let is_as_long = coloured == sent && sent >= MANY && before.proto == after.proto;
                is_marked || keeps_ports || is_as_long && !after.is_tunnel()
            };
            let fitting = self.unsent.iter().filter(fits);
            let (after, _) = fitting.max_by_key(|(after, _)| has_same_ports(before, after))?;
            Some((*before, *after, sent))
        };
        self.vanished.iter().filter_map(new_name).collect()
    }
}

impl Diagnosis<'_> {
    /// The problem of flows that have another name downstream.
    pub(super) fn renaming(&self) -> Option<Remark> {
        let lists = self.listed.is_listed().then(|| self.changes_in_lists());
        let is_sample = self.listed.level != SampleLevel::ALL_FLOWS;
        let changes = Vec::from_iter(
            lists
                .into_iter()
                .chain(is_sample.then(|| self.changes_in_difference())),
        );
        if let Some(remark) = changes.iter().find_map(|it| self.fragmentation(it)) {
            return Some(remark);
        }
        let mut hints = [self.whole, self.listed]
            .into_iter()
            .filter_map(|it| it.difference.hint());
        let hint = (hints.find(|hint| *hint != Hint::Swapped))
            .or_else(|| changes.iter().find_map(|it| nat(it.renamed())))
            .or_else(|| nat(self.renamed_into_scope()).filter(|_| self.listed.is_listed()))?;
        let text = hint.to_string();
        let (text, fix) = text.rsplit_once("; ")?;
        Some(Remark::problem(Subject::Translation, text, fix))
    }

    /// The changes that the lists of each side's flows show.
    fn changes_in_lists(&self) -> Changes {
        let surplus = |more: &Flows, fewer: &Flows| -> Flows {
            let rest =
                |(flow, packets): (&Flow, &i64)| (*flow, packets - fewer.get(flow).unwrap_or(&0));
            more.iter()
                .map(rest)
                .filter(|&(_, rest)| rest > 0)
                .collect()
        };
        let mut lost = surplus(&self.sent, &self.arrived);
        lost.retain(|flow, _| !self.erased.contains_key(flow));
        let earlier = flows(&self.listed.earlier);
        let has_come = |flow: &Flow| self.arrived.contains_key(flow) || earlier.contains_key(flow);
        let mut unsent = self.uncounted_arrivals(self.listed, &lost);
        for (colour, flows) in [&self.strays, &self.arrived].into_iter().enumerate() {
            for (&flow, packets) in flows.iter().filter(|(it, _)| !self.sent.contains_key(it)) {
                unsent.entry(flow).or_default()[colour] += packets;
            }
        }
        Changes {
            vanished: those(&lost, |flow, _| !has_come(flow)),
            gained: surplus(&self.arrived, &self.sent),
            lost,
            unsent,
        }
    }

    /// The changes that the difference of all flows shows. The lists of a sample may lack them.
    fn changes_in_difference(&self) -> Changes {
        let lost = those(&flows(&self.whole.difference), |flow, _| {
            !self.erased.contains_key(flow)
        });
        let gains = self
            .whole
            .difference
            .victims
            .iter()
            .filter(|(_, lost)| *lost < 0);
        Changes {
            gained: gains.map(|&(flow, lost)| (flow, -lost)).collect(),
            unsent: self.uncounted_arrivals(self.whole, &lost),
            vanished: lost.clone(),
            lost,
        }
    }

    /// The flows that passed downstream outside the scope, and not upstream. They matter only if
    /// something was `lost`.
    fn uncounted_arrivals(&self, seen: &Seen, lost: &Flows) -> Coloured {
        let (up, down) = (&self.segment.upstream, &self.segment.downstream);
        let is_new = |flow: &Flow| !lost.is_empty() && !self.is_uncounted(seen, up, flow);
        let mut sums = Coloured::new();
        for (flow, seen) in self.uncounted(seen, down, is_new) {
            let sum = sums
                .entry(flow.coarsened(self.config.profile.key))
                .or_default();
            *sum = [0, 1].map(|colour| sum[colour] + seen.packets[colour] as i64);
        }
        // A key may leave out the field that put such a flow outside the scope.
        sums.retain(|flow, _| !lost.contains_key(flow) && !self.sent.contains_key(flow));
        sums
    }

    /// Flows that left outside the scope, each with the unmarked flow as which it came into it.
    fn renamed_into_scope(&self) -> Vec<(Flow, Flow, i64)> {
        let strays = those(&self.strays, |flow, _| !self.erased.contains_key(flow));
        if strays.is_empty() {
            return Vec::new();
        }
        let (up, down) = (&self.segment.upstream, &self.segment.downstream);
        let left = self.uncounted(self.listed, up, |flow| {
            !self.is_uncounted(self.listed, down, flow)
        });
        let old_name = |(after, &arrived): (&Flow, &i64)| {
            let mut left = left
                .iter()
                .map(|(flow, seen)| (flow, seen.packets[0] as i64));
            // A survey covers the whole trial, and strays are only those of a part of it.
            let fits = |&(before, sent): &(&Flow, i64)| {
                let is_alike = has_same_ports(before, after)
                    || has_same_source(before, after) && before.sport != 0 && sent <= 4 * arrived;
                is_alike && sent >= arrived
            };
            Some((*left.find(fits)?.0, *after, arrived))
        };
        strays.iter().filter_map(old_name).collect()
    }

    /// The problem of whole packets that arrive as fragments, or the other way round.
    fn fragmentation(&self, changes: &Changes) -> Option<Remark> {
        let Changes {
            lost,
            gained,
            unsent,
            ..
        } = changes;
        // Fragmenting clears the reserved flag, so fragments need not have the colour.
        let mut come = gained.clone();
        come.extend(
            unsent
                .iter()
                .map(|(&flow, [plain, coloured])| (flow, plain + coloured)),
        );
        let cut = |whole: &Flows, pieces: &Flows| {
            let pieces = those(pieces, |flow, packets| is_fragments(flow) && packets >= 2);
            those(whole, |flow, _| {
                let is_its = |piece: &Flow| (pair(piece), piece.proto) == (pair(flow), flow.proto);
                !is_fragments(flow) && pieces.keys().any(is_its)
            })
        };
        let (text, fix) = match (cut(lost, &come), cut(gained, lost)) {
            (cut, _) if !cut.is_empty() => (
                format!(
                    "packets are fragmented between the taps, and fragments have no ports, so the packets would show as lost: {}",
                    self.examples(&cut)
                ),
                "keep one MTU along the segment, or lower the sender's to the least on the path",
            ),
            (_, joined) if !joined.is_empty() => (
                format!(
                    "fragments are put together between the taps, and would show as lost: {}",
                    self.examples(&joined)
                ),
                "keep one MTU along the segment, or measure on one side of the device that reassembles them",
            ),
            _ => return None,
        };
        Some(Remark::problem(Subject::Offloads, text, fix))
    }
}

/// The hint for flows with their old name, their new name and their packets. It shows the largest.
fn nat(renamed: Vec<(Flow, Flow, i64)>) -> Option<Hint> {
    let &(before, after, _) = renamed.iter().max_by_key(|&&(.., packets)| packets)?;
    Some(Hint::Nat {
        pairs: renamed.len() as u64,
        before,
        after,
    })
}
