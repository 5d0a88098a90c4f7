//! The drops that a host keeps for its collector, in bounded memory and with no packet left out.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::switch::KernelDrop;
use crate::switch::drops::Known;

/// How many flows, and then how many destinations, are told apart between two readings.
const MOST_FLOWS: usize = 4096;
const MOST_DESTINATIONS: usize = 1024;
/// How many entries are kept once they have been sent, for a second reader or a reply that is lost.
const MOST_READ: usize = 16_384;
/// A reader that connects within this time of the last reading is taken to carry on from it.
const LONGEST_BREAK: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Log {
    /// The packets that nobody has read yet, by drop, and by how much of its flow that has.
    unread: BTreeMap<Known, BTreeMap<KernelDrop, u64>>,
    read: VecDeque<KernelDrop>,
    /// How many entries `read` has ever had.
    length: u64,
    last_reading: Option<Instant>,
}

impl Log {
    /// Adds `drop`, under as much of its flow as there is room for.
    pub fn add(&mut self, mut drop: KernelDrop) {
        let packets = std::mem::take(&mut drop.packets);
        loop {
            let sums = self.unread.entry(drop.known).or_default();
            let is_full = match drop.known {
                Known::Flow => sums.len() >= MOST_FLOWS,
                Known::Destination => sums.len() >= MOST_DESTINATIONS,
                // Only the taps and the reasons set these apart, so they are few.
                Known::Nothing => false,
            };
            if !is_full || sums.contains_key(&drop) {
                *sums.entry(drop).or_default() += packets;
                return;
            }
            drop.blur();
        }
    }

    /// How many entries the log has had, and those after the first `seen`.
    ///
    /// A new reader claims to have seen more than there are. If it has just restarted, it gets what
    /// nobody has read. After a longer break it gets nothing, since days of drops would be set against
    /// the packets of one epoch.
    pub fn since(&mut self, seen: u64, now: Instant) -> (u64, Vec<KernelDrop>) {
        let last = self.last_reading.replace(now);
        let is_new = seen > self.length;
        if is_new && last.is_none_or(|last| now - last > LONGEST_BREAK) {
            self.unread.clear();
        }
        let seen = seen.min(self.length);
        self.read.drain(..self.read.len().saturating_sub(MOST_READ));
        // A reader whose replies keep getting lost must catch up first, or its entries would be pushed out.
        if self.length - seen <= MOST_FLOWS as u64 {
            for (drop, packets) in std::mem::take(&mut self.unread).into_values().flatten() {
                self.read.push_back(KernelDrop { packets, ..drop });
                self.length += 1;
            }
        }
        let new = (self.length - seen).min(self.read.len() as u64) as usize;
        let entries = self.read.range(self.read.len() - new..);
        (self.length, entries.cloned().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packets(drops: &[KernelDrop]) -> u64 {
        drops.iter().map(|drop| drop.packets).sum()
    }

    #[test]
    fn any_number_of_flows_adds_up_in_a_bounded_reply() {
        let (mut log, now) = (Log::default(), Instant::now());
        let (mut seen, _) = log.since(u64::MAX, now);
        for _ in 0..3 {
            for port in 0..20_000 {
                log.add(KernelDrop::example(port, port, "NO_SOCKET", 3));
            }
            let (length, drops) = log.since(seen, now);
            assert_eq!(packets(&drops), 60_000);
            assert_eq!(drops.len(), MOST_FLOWS + MOST_DESTINATIONS + 1);
            seen = length;
        }
    }

    #[test]
    fn a_reader_whose_replies_are_lost_misses_nothing() {
        let (mut log, now) = (Log::default(), Instant::now());
        let (seen, _) = log.since(u64::MAX, now);
        for _ in 0..6 {
            (0..4000).for_each(|port| log.add(KernelDrop::example(port, 9, "NO_SOCKET", 1)));
            log.since(seen, now);
        }
        let (length, first) = log.since(seen, now);
        assert_eq!(packets(&first) + packets(&log.since(length, now).1), 24_000);
    }

    #[test]
    fn a_new_reader_carries_on_only_after_a_short_break() {
        let (mut log, mut now) = (Log::default(), Instant::now());
        for (seconds, wanted) in [(0, 0), (5, 7), (59, 7), (61, 0)] {
            log.add(KernelDrop::example(1, 2, "NO_SOCKET", 7));
            now += Duration::from_secs(seconds);
            assert_eq!(packets(&log.since(u64::MAX, now).1), wanted, "{seconds}");
        }
    }
}
