//! Why a segment's packets were dropped, as far as the kernels of its hosts know.
//!
//! This only explains loss. It never changes a count, and may leave some loss unexplained.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::dropped::{Dropped, Place, Sums, Why, listed};
use super::record::Finding;
use super::shared::Shared;
use crate::config::{Config, Segment};
use crate::flow::Flow;
use crate::switch::{KernelDrop, Passage};
use crate::target::Bank;

/// The most entries that are kept of a host's log, and of one kind for a segment.
const MOST_KEPT: usize = 8192;
/// The most drops outside the taps that a record lists.
const MOST_OUTSIDE: usize = 100;
/// Reasons that say only that a socket has ended. Outside the taps, nobody misses those packets.
const ROUTINE: [&str; 3] = ["NOT_SPECIFIED", "SOCKET_CLOSE", "QUEUE_PURGE"];

fn add(sums: &mut Sums, key: (Flow, Why), packets: u64) {
    if sums.len() < MOST_KEPT || sums.contains_key(&key) {
        *sums.entry(key).or_default() += packets;
    }
}

/// The drops of one segment that no record has had yet.
#[derive(Default)]
pub(super) struct SegmentDrops {
    /// For each of its hosts, the length of the log at the last look.
    seen: Vec<usize>,
    /// By colour, those between the taps since that bank was last read.
    unread: [Sums; 2],
    /// By colour, those of a reading whose report is still to come.
    read: [Sums; 2],
    outside: Sums,
}

impl SegmentDrops {
    /// Takes in what the hosts of `segment` know, now that `bank` has been read. It had come to rest
    /// by `drained`, so one call to a host after that serves all its segments.
    pub async fn gather(
        &mut self,
        shared: &Shared,
        segment: &Segment,
        bank: Bank,
        drained: Instant,
    ) {
        let config = &shared.config;
        let host_of = |tap: &String| {
            let tap = &config.taps[tap];
            tap.interface.as_ref().map(|_| &tap.switch)
        };
        let mut hosts: Vec<_> = segment.taps().filter_map(host_of).collect();
        hosts.sort_unstable();
        hosts.dedup();
        self.seen.resize(hosts.len(), 0);
        for (number, host) in hosts.into_iter().enumerate() {
            let link = &shared.links[host];
            let mut log = link.drops.0.lock().await;
            if log.asked.is_none_or(|asked| asked < drained) {
                log.asked = Some(Instant::now());
                let ask = link.call(|device| async move { device.switch().new_drops().await });
                // A host that fails here shows that in the next reading.
                let new = ask.await.unwrap_or_default();
                log.length += new.len();
                log.entries.extend(new);
                let old = log.entries.len().saturating_sub(MOST_KEPT);
                log.entries.drain(..old);
            }
            let new = log.length - std::mem::replace(&mut self.seen[number], log.length);
            for drop in log.entries.iter().rev().take(new) {
                self.note(config, segment, host, drop);
            }
        }
        for (key, packets) in std::mem::take(&mut self.unread[bank.index()]) {
            add(&mut self.read[bank.index()], key, packets);
        }
    }

    fn note(&mut self, config: &Config, segment: &Segment, host: &String, drop: &KernelDrop) {
        let passed = |side: &[String]| {
            let is_on_side = |passage: &&Passage| {
                let mut taps = side.iter().map(|name| &config.taps[name]);
                taps.any(|tap| {
                    (tap.key(), tap.direction, &tap.switch)
                        == (passage.key, passage.direction, host)
                })
            };
            drop.taps
                .iter()
                .find(is_on_side)
                .map(|passage| passage.passed)
        };
        let (place, sums) = match (passed(&segment.upstream), passed(&segment.downstream)) {
            (None, None) => return,
            (_, Some(true)) => (Place::After, &mut self.outside),
            (Some(false), _) => (Place::Before, &mut self.outside),
            _ => (Place::Within, &mut self.unread[drop.colour.index()]),
        };
        if place == Place::Within || !ROUTINE.contains(&&*drop.reason) {
            let (host, reason) = (host.clone(), drop.reason.clone());
            let flow = drop.flow.coarsened(config.profile.key);
            add(
                sums,
                (
                    flow,
                    Why {
                        place,
                        host,
                        reason,
                    },
                ),
                drop.packets,
            );
        }
    }

    /// The drops that go with `finding`. They never exceed what a victim lost.
    pub fn take(&mut self, finding: &Finding) -> Vec<Dropped> {
        let (banks, report) = match finding {
            Finding::Report {
                both_banks: true,
                report,
                ..
            } => (&Bank::BOTH[..], report),
            Finding::Report { bank, report, .. } => (std::slice::from_ref(bank), report),
            Finding::Gap { bank, .. } => {
                self.read[bank.index()].clear();
                return Vec::new();
            }
            _ => return Vec::new(),
        };
        let within = banks
            .iter()
            .map(|bank| std::mem::take(&mut self.read[bank.index()]));
        let mut drops = Dropped::merged(within.flat_map(listed));
        let mut unexplained: BTreeMap<_, _> = report.victims.iter().copied().collect();
        let mut unlisted = report.lost_packets - unexplained.values().sum::<i64>();
        for drop in &mut drops {
            let left = unexplained.get_mut(&drop.flow).unwrap_or(&mut unlisted);
            drop.packets = drop.packets.min((*left).max(0) as u64);
            *left -= drop.packets as i64;
        }
        drops.retain(|drop| drop.packets > 0);
        drops.extend(
            listed(std::mem::take(&mut self.outside))
                .into_iter()
                .take(MOST_OUTSIDE),
        );
        drops
    }
}
