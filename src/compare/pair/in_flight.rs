//! The packets that one side has seen and the other is about to. Nearly all are paired here.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::compare::read::{Packet, flow_hash, mix};
use crate::compare::time::{Nanos, Span};

/// Packets by a hash of all that a plain router keeps.
#[derive(Default)]
pub(crate) struct InFlight {
    waiting: HashMap<u64, Waiting>,
    pub packets: usize,
}

/// Equal packets of one side, oldest first. There is seldom more than one.
struct Waiting {
    side: usize,
    first: Packet,
    #[expect(clippy::box_collection, reason = "it keeps the table's entries small")]
    others: Option<Box<VecDeque<Packet>>>,
}

impl InFlight {
    /// Takes out the partner of `packet`, or else keeps `packet` to wait for it.
    ///
    /// A partner lies within `band`. Of several it is the nearest to the lag that `usual_lag`
    /// gives, or the oldest. Equal packets that are too old to be one go to `give_up`.
    #[inline]
    pub fn meet(
        &mut self,
        side: usize,
        packet: &Packet,
        band: Span,
        usual_lag: impl FnOnce() -> Option<Nanos>,
        give_up: &mut Vec<(usize, Packet)>,
    ) -> Option<Packet> {
        let fresh = || Waiting {
            side,
            first: *packet,
            others: None,
        };
        let mut entry = match self
            .waiting
            .entry(mix(flow_hash(&packet.flow), packet.print.detail()))
        {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => {
                entry.insert(fresh());
                self.packets += 1;
                return None;
            }
        };
        let waiting = entry.get_mut();
        if waiting.side == side {
            waiting.others.get_or_insert_default().push_back(*packet);
            self.packets += 1;
            return None;
        }
        let there = band.seen_from(side).shifted(packet.print.time);
        while !there.holds(waiting.first.print.time) {
            give_up.push((waiting.side, waiting.first));
            if !waiting.advance() {
                *waiting = fresh();
                return None;
            }
            self.packets -= 1;
        }
        self.packets -= 1;
        if let Some(others) = &mut waiting.others
            && let Some(lag) = usual_lag()
        {
            let ideal = Span::at(lag).seen_from(side).low + packet.print.time;
            let distance = |other: &Packet| other.print.time.abs_diff(ideal);
            let after = others.partition_point(|other| other.print.time < ideal);
            let around = after.saturating_sub(1)..others.len().min(after + 1);
            let nearest = around.min_by_key(|&index| distance(&others[index]));
            if let Some(index) =
                nearest.filter(|&index| distance(&others[index]) < distance(&waiting.first))
            {
                return others.remove(index);
            }
        }
        let partner = waiting.first;
        if !waiting.advance() {
            entry.remove();
        }
        Some(partner)
    }

    /// Moves the packets from before `time` to `give_up`.
    pub fn expire(&mut self, time: Nanos, give_up: &mut Vec<(usize, Packet)>) {
        self.waiting.retain(|_, waiting| {
            while waiting.first.print.time < time {
                give_up.push((waiting.side, waiting.first));
                self.packets -= 1;
                if !waiting.advance() {
                    return false;
                }
            }
            true
        });
    }
}

impl Waiting {
    /// Drops the first packet. Returns false if there is no other.
    #[inline]
    fn advance(&mut self) -> bool {
        let next = self.others.as_mut().and_then(|others| others.pop_front());
        next.map(|next| self.first = next).is_some()
    }
}
