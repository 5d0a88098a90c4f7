//! Finding the two names that NAT gives one flow.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::flows::{FlowId, Flows};
use super::stray::{Stray, each_set, pair_off};
use crate::compare::read::{end_hashes, mix};
use crate::compare::time::Span;

/// How many packets must agree if any of them could agree by chance.
const ENOUGH: u64 = 3;

#[derive(Default)]
struct Votes {
    all: u64,
    /// Those by a packet like no other.
    sure: u64,
}

/// Joins into one group each flow of A and flow of B that have the same packets at the same times.
pub(crate) fn learn_names(strays: &[Stray], flows: &mut Flows, windows: &[Span]) {
    let mut counts = HashMap::<FlowId, u64>::default();
    let mut sides = [false; 2];
    let is_new = |flows: &Flows, id| flows.group(id).pairs == 0 && !flows[id].is_translated;
    // A flow that is on both sides under one name has no other.
    let is_one_sided = |flows: &Flows, id| flows[id].seen.contains(&0);
    for stray in strays
        .iter()
        .filter(|stray| !stray.is_paired && is_one_sided(flows, stray.flow))
    {
        *counts.entry(stray.flow).or_default() += u64::from(stray.is_inside);
        sides[stray.side] = true;
    }
    // From the most that a NAT can keep to the least: all but one end, then only the content.
    let keys = [
        (true, Some(1)),
        (true, Some(0)),
        (false, Some(1)),
        (false, Some(0)),
        (true, None),
        (false, None),
    ];
    for (keeps_detail, kept_end) in keys {
        if sides != [true; 2] || !counts.keys().any(|&id| is_new(flows, id)) {
            return;
        }
        let key = |stray: &Stray| {
            let print = &stray.print;
            let is_telling =
                print.has_content || keeps_detail && (kept_end.is_some() || print.id != 0);
            (is_telling && !stray.is_piece && is_one_sided(flows, stray.flow)).then(|| {
                let end = kept_end.map_or(0, |end| end_hashes(flows.name(stray.flow))[end]);
                mix(
                    if keeps_detail {
                        print.detail()
                    } else {
                        print.gist()
                    },
                    end,
                )
            })
        };
        let mut votes = HashMap::<[FlowId; 2], Votes>::default();
        let mut pairs = Vec::new();
        each_set(strays, key, |set| {
            let print = &strays[set[0][0].1].print;
            let is_marked = print.has_content || print.id != 0 && kept_end.is_some();
            let is_sure = is_marked && set.iter().all(|side| side.len() == 1);
            pair_off(set, windows, &mut pairs);
            for pair in pairs.drain(..) {
                let votes = votes
                    .entry(pair.map(|index| strays[index].flow))
                    .or_default();
                votes.all += 1;
                votes.sure += u64::from(is_sure);
            }
        });
        let mut votes = Vec::from_iter(votes);
        votes.sort_unstable_by_key(|(names, votes)| (Reverse(votes.all), *names));
        for ([a, b], votes) in votes {
            let is_most = 2 * votes.all >= counts[&a].min(counts[&b]) || votes.sure >= ENOUGH;
            let (joining, known) = if is_new(flows, b) { (b, a) } else { (a, b) };
            // Only flows without ports share a name, since NAT tells those apart by other means.
            let is_free = is_new(flows, known) || votes.sure >= ENOUGH || flows.name(a).sport == 0;
            if is_most
                && (votes.sure > 0 || votes.all >= ENOUGH)
                && is_new(flows, joining)
                && is_free
            {
                flows[joining].group = flows[known].group;
                flows[a].is_translated = true;
                flows[b].is_translated = true;
            }
        }
    }
}
