//! What the pairs show of each direction of the path: its delays and its segment size.

use foldhash::HashMap;

use super::senders::Senders;
use crate::compare::pair::{Entry, Facts, Paired};
use crate::compare::read::ETHERNET_MTU;
use crate::compare::report::Delay;
use crate::compare::survey::{Basis, Survey};
use crate::compare::time::{MILLISECOND, Nanos, SECOND, Span, seconds};

const JUMBO_MTUS: [u32; 2] = [9000, 9001];
/// A flow with this many pairs, all in order, is trusted to keep its order.
const ORDERLY_PAIRS: u64 = 1000;

pub(crate) struct Path {
    /// For each sender, how much later the other side sees its packets, with the clocks lined up.
    delays: [Span; 2],
    means: [f64; 2],
    /// For each sender, the same with room for packets that are slower or quicker than any seen.
    allowances: [Span; 2],
    /// For each sender, the commonest size that its large TCP packets were cut to.
    segments: [Option<u16>; 2],
    /// How far B's clock is ahead.
    pub offset: Nanos,
    /// Whether no packet arrives before it is sent, if the clocks are taken as they are.
    pub clocks_agree: bool,
    /// The offset that the pairing used.
    pairing_offset: Nanos,
}

impl Path {
    pub fn measure(survey: &Survey, paired: &Paired, senders: &Senders) -> Self {
        let (mut lags, mut sums, mut pairs) = ([Span::default(); 2], [0.0; 2], [0.0; 2]);
        let mut sizes: [HashMap<u16, u64>; 2] = Default::default();
        for (id, flow, facts) in paired.flows.iter().filter(|(_, _, facts)| facts.pairs > 0) {
            let Some(side) = senders.of(id) else { continue };
            lags[side].extend(facts.lags);
            sums[side] += facts.lag_sum;
            pairs[side] += facts.pairs as f64;
            if facts.segment[side] > 0 && flow.proto == 6 {
                *sizes[side].entry(facts.segment[side]).or_default() += facts.pairs;
            }
        }
        let delays = [0, 1].map(|side| lags[side].seen_from(side));
        let clock = &survey.clock;
        let raw = [
            delays[0].low.saturating_add(clock.offset),
            delays[1].low.saturating_sub(clock.offset),
        ];
        let is_plausible =
            |side: usize| delays[side].is_empty() || (0..SECOND).contains(&raw[side]);
        let clocks_agree = clock.drift == 0.0 && is_plausible(0) && is_plausible(1);
        let offset = match delays.map(Span::is_empty) {
            _ if clock.basis == Basis::Given => clock.offset,
            [false, false] => raw[0].midpoint(-raw[1]),
            _ if clocks_agree => 0,
            [false, true] => raw[0],
            [true, _] => -raw[1],
        };

        let spread = paired
            .inventories
            .iter()
            .map(|side| side.fragments.slowest)
            .max()
            .unwrap_or(0);
        let allowances = [0, 1].map(|side| {
            let allowance = match (delays[side], delays[1 - side]) {
                (own, _) if !own.is_empty() => {
                    Span::new(own.low - own.width() / 2, own.high + own.width())
                }
                (_, back) if back.is_empty() => Span::new(-SECOND, SECOND),
                // Nothing came through this way, so the round trip can only be guessed.
                (_, back) => {
                    let round_trip = if clocks_agree {
                        3 * raw[1 - side]
                    } else {
                        SECOND / 4
                    };
                    Span::new(-back.low, round_trip + 2 * back.width() - back.low)
                }
            };
            allowance.widened(2 * spread)
        });
        Self {
            delays,
            means: [sums[0] / pairs[0], -sums[1] / pairs[1]],
            allowances,
            segments: sizes.map(|sizes| {
                Some(
                    sizes
                        .into_iter()
                        .max_by_key(|&(size, pairs)| (pairs, size))?
                        .0,
                )
            }),
            offset,
            clocks_agree: clocks_agree || clock.basis == Basis::Given,
            pairing_offset: if clock.basis == Basis::Given {
                0
            } else {
                clock.offset
            },
        }
    }

    /// The one-way delay of what `sender` sends, if the clocks allow it to be measured.
    pub fn delay(&self, sender: usize) -> Option<Delay> {
        let offset = Span::at(self.pairing_offset).seen_from(sender).low;
        let delays =
            Some(self.delays[sender]).filter(|delays| self.clocks_agree && !delays.is_empty())?;
        Some(Delay {
            least: seconds(delays.low + offset),
            mean: seconds(self.means[sender].round() as Nanos + offset),
            most: seconds(delays.high + offset),
        })
    }

    /// The shortest time there and back, which needs no agreement of the clocks.
    pub fn round_trip(&self) -> Option<Nanos> {
        let [there, back] = self.delays;
        (!there.is_empty() && !back.is_empty())
            .then(|| there.low + back.low)
            .filter(|&time| time >= 0)
    }

    /// Whether the other side was surely running when the packet would have passed it.
    ///
    /// `coverage` is that side's.
    pub fn could_see(
        &self,
        entry: &Entry,
        sender: usize,
        facts: &Facts,
        coverage: &[Span],
    ) -> bool {
        let allowance = self.allowances[sender].seen_from(usize::from(entry.side != sender));
        let there = allowance.shifted(entry.time);
        // In a flow that keeps its order, a packet would have come between its neighbours.
        let mut neighbours = entry.neighbours;
        if facts.pairs > 0 && (facts.lags.width() < MILLISECOND || facts.pairs >= ORDERLY_PAIRS) {
            let paired = facts.paired_times(entry.side);
            neighbours = [
                neighbours[0] || paired.low < entry.time,
                neighbours[1] || entry.time < paired.high,
            ];
        }
        let [is_after_start, is_before_end] =
            neighbours.map(|is_there| is_there && !facts.is_reordered);
        coverage.iter().enumerate().any(|(index, span)| {
            (span.low <= there.low || is_after_start && index == 0)
                && (there.high <= span.high || is_before_end && index == coverage.len() - 1)
        })
    }

    /// How many packets on the wire `entry` stands for.
    ///
    /// Where no packet was seen to be cut, large ones cross the path as they are, as between
    /// virtual interfaces or with jumbo frames.
    pub fn segments(&self, entry: &Entry, is_tcp: bool, facts: &Facts, mss: Option<u16>) -> u64 {
        let own = Some(facts.segment[entry.side])
            .filter(|&size| size > 0)
            .map(u32::from);
        let header = u32::from(entry.header);
        // Receive offload may have hidden every other cut, which leaves a multiple of the size.
        let on_ethernet = |size: u32| match JUMBO_MTUS
            .iter()
            .find(|&&mtu| size.is_multiple_of(mtu.saturating_sub(header)))
        {
            Some(mtu) => mtu.saturating_sub(header),
            None => {
                let parts = size.div_ceil(ETHERNET_MTU.saturating_sub(header).max(1));
                (parts..2 * parts)
                    .find(|&parts| size.is_multiple_of(parts))
                    .map_or(size, |parts| size / parts)
            }
        };
        let size = match is_tcp {
            true => mss.map(u32::from).or(own
                .or(self.segments[entry.side].map(u32::from))
                .map(on_ethernet)),
            false => own,
        };
        let size = size.filter(|&size| entry.is_divisible && size > 0);
        size.map_or(1, |size| entry.payload.div_ceil(size).max(1).into())
    }
}
