//! Which side each flow passes first.

use foldhash::HashMap;

use crate::compare::error::CompareError;
use crate::compare::filter::Filter;
use crate::compare::options::{End, Options};
use crate::compare::pair::{Facts, FlowId, Paired};
use crate::compare::read::{address_hash, mix};
use crate::compare::source::Source;
use crate::compare::survey::{Basis, Survey};
use crate::compare::time::{Nanos, SECOND, Span};
use crate::flow::Flow;

/// The pairs of hosts whose timing is looked at, beyond those that have unpaired packets.
const MAX_CONVERSATIONS: usize = 1 << 16;

/// What shows the sender of a flow, from the strongest evidence to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Evidence {
    Given,
    Ttl,
    Timing,
    /// Packets can go missing on the way, but cannot appear.
    Loss,
    Guess,
}

pub(crate) struct Senders {
    /// The side of each flow, if it was given or the flow has pairs.
    sides: Vec<Option<End>>,
    /// How many flows with pairs each kind of evidence decided.
    pub decided_by: [u64; 5],
}

/// Both directions between two hosts. The first is from the lower address.
#[derive(Default)]
struct Conversation {
    lags: [Span; 2],
    /// Positive if unpaired packets suggest that A sends the first direction.
    loss_votes: i64,
    ttl_votes: i64,
}

/// The key of the conversation that `flow` is in, and its direction there.
fn conversation(flow: &Flow) -> (u64, usize) {
    let (low, high) = (flow.src.min(flow.dst), flow.src.max(flow.dst));
    (
        mix(address_hash(low), address_hash(high)),
        usize::from(flow.src > flow.dst),
    )
}

impl Senders {
    pub fn find(
        sources: [&Source; 2],
        survey: &Survey,
        paired: &mut Paired,
        options: &Options,
    ) -> Result<Self, CompareError> {
        let conversations = conversations(survey, paired)?;
        let clock = &survey.clock;
        // The lag of a packet that takes no time lies between those of the two directions.
        let mut middles: Vec<_> = conversations
            .values()
            .filter_map(|c| Some(c.gap()?.1.middle()))
            .collect();
        middles.sort_unstable();
        let zero = middles.get(middles.len() / 2).copied();
        let zero = if clock.basis == Basis::Given {
            Some(0)
        } else {
            zero
        };

        let by_evidence = |flow: &Flow, facts: &Facts| {
            let (key, direction) = conversation(flow);
            let turned = |votes: i64| if direction == 0 { votes } else { -votes };
            let known = conversations.get(&key);
            let ttl = sign(facts.ttl_votes.into()).or_else(|| sign(turned(known?.ttl_votes)));
            let by_replies = known
                .filter(|_| clock.basis != Basis::Given)
                .and_then(|known| sign(turned(known.gap()?.0)));
            let by_zero = zero
                .filter(|&zero| !facts.lags.holds(zero))
                .and_then(|zero| sign(facts.lags.low - zero));
            // Packets that are all alike can be paired out of step.
            let timing = by_replies.or(by_zero).map(|side| (side, Evidence::Timing));
            let loss = known
                .and_then(|known| sign(turned(known.loss_votes)))
                .map(|side| (side, Evidence::Loss));
            let rest = if clock.basis == Basis::Rhythm {
                loss.or(timing)
            } else {
                timing.or(loss)
            };
            ttl.map(|side| (side, Evidence::Ttl)).or(rest)
        };
        let flows = &paired.flows;
        let is_router = sources[0].shares_files_with(sources[1]);
        let entry = match sources.map(|source| source.pick.outbound) {
            [Some(false), Some(true)] if is_router => Some(End::A),
            [Some(true), Some(false)] if is_router => Some(End::B),
            _ => None,
        };
        let given = |flow: &Flow| {
            let by_filter = |filter: &Filter| End::BOTH[usize::from(!filter.matches(flow))];
            options
                .sender
                .or(options.sent_by_a.as_ref().map(by_filter))
                .or(entry)
        };

        let mut senders = Self {
            sides: Vec::new(),
            decided_by: [0; 5],
        };
        let mut by_loss = 0;
        for (_, flow, facts) in flows.iter() {
            let found = given(flow).map(|side| (side, Evidence::Given));
            let found = found.or_else(|| (facts.pairs > 0).then(|| by_evidence(flow, facts))?);
            if let Some((side, evidence)) = found.filter(|_| facts.pairs > 0) {
                senders.decided_by[evidence as usize] += 1;
                by_loss +=
                    i64::from(evidence == Evidence::Loss) * if side == End::A { 1 } else { -1 };
            }
            senders.sides.push(found.map(|(side, _)| side));
        }
        for (id, _, facts) in flows.iter() {
            if let (side @ None, Some(lag)) = (&mut senders.sides[id as usize], facts.mean_lag()) {
                let by_clocks = Some(lag + clock.offset).filter(|lag| lag.abs() < SECOND);
                let guess = zero.and_then(|zero| sign(lag - zero)).or(sign(by_loss));
                *side = guess.or(by_clocks.and_then(sign)).or(Some(End::A));
                senders.decided_by[Evidence::Guess as usize] += 1;
            }
        }
        Ok(senders)
    }

    /// The sender of the flows of `group`.
    pub fn of(&self, group: FlowId) -> Option<usize> {
        self.sides[group as usize].map(|side| side as usize)
    }
}

impl Conversation {
    /// If every packet of one direction lags more than every packet of the other: 1 if that is the
    /// first direction and otherwise -1, and the lags between them.
    fn gap(&self) -> Option<(i64, Span)> {
        let [first, second] = self.lags;
        let between = |low: Nanos, high: Nanos| (low < high).then_some(Span::new(low, high));
        if first.is_empty() || second.is_empty() {
            return None;
        }
        let forward = between(second.high, first.low).map(|gap| (1, gap));
        forward.or(between(first.high, second.low).map(|gap| (-1, gap)))
    }
}

fn conversations(
    survey: &Survey,
    paired: &mut Paired,
) -> Result<HashMap<u64, Conversation>, CompareError> {
    let flows = &paired.flows;
    let mut votes = HashMap::<u64, i64>::default();
    // A capture that drops packets makes it look as if the other side had sent them.
    let is_telling = paired
        .inventories
        .iter()
        .all(|side| side.summary.missed == 0);
    paired.ledger.replay(|entry| {
        if entry.is_unpaired && is_telling && survey.is_inside(entry.side, entry.time) {
            let (key, direction) = conversation(flows.name(flows[entry.flow].group));
            *votes.entry(key).or_default() += if direction == entry.side { 1 } else { -1 };
        }
    })?;
    let mut conversations = HashMap::<u64, Conversation>::default();
    for (_, flow, facts) in flows.iter().filter(|(_, _, facts)| facts.pairs > 0) {
        let (key, direction) = conversation(flow);
        let loss_votes = votes.get(&key).copied();
        if loss_votes.is_some()
            || conversations.len() < MAX_CONVERSATIONS
            || conversations.contains_key(&key)
        {
            let known = conversations.entry(key).or_default();
            known.lags[direction].extend(facts.lags);
            known.loss_votes = loss_votes.unwrap_or(0);
            known.ttl_votes += i64::from(facts.ttl_votes) * if direction == 0 { 1 } else { -1 };
        }
    }
    Ok(conversations)
}

/// A for a positive number, and B for a negative one.
fn sign(votes: i64) -> Option<End> {
    (votes != 0).then_some(End::BOTH[usize::from(votes < 0)])
}
