//! Why a segment's packets were dropped, as far as the kernels of its hosts know.
//!
//! Drops between the taps only explain loss. They never change a count, and may leave some loss
//! unexplained. Drops outside the taps are in no other count, so every packet of them reaches a record.

use std::collections::BTreeMap;

use super::dropped::{Dropped, Place, Sums, Why, cause_of, listed};
use super::record::Finding;
use crate::config::{Config, Segment};
use crate::flow::Flow;
use crate::switch::drops::Known;
use crate::switch::{KernelDrop, Passage};
use crate::target::Bank;

/// The most entries that are kept of a host's log, and the most flows of one kind for a segment.
const MOST_KEPT: usize = 8192;
/// The most flows that a record lists with their drops outside the taps.
const MOST_OUTSIDE: usize = 100;
/// Reasons that say only that a socket has ended. Outside the taps, nobody misses those packets.
const ROUTINE: [&str; 3] = ["NOT_SPECIFIED", "SOCKET_CLOSE", "QUEUE_PURGE"];
/// A socket's own filter has refused its copy of a packet. Older taps report that.
const FILTERED: &str = "SOCKET_FILTER";
/// What a healthy TCP discards: keep-alive probes, resets, and what arrives late for a closed connection.
const ROUTINE_FOR_TCP: [&str; 8] = [
    "TCP_OLD_SEQUENCE",
    "TCP_TOO_OLD_ACK",
    "TCP_RESET",
    "TCP_CLOSE",
    "TCP_FLAGS",
    "TCP_ABORT_ON_DATA",
    "TCP_RFC7323_PAWS",
    "TCP_RFC7323_TW_PAWS",
];

/// Adds `packets` to `sums`, and to no flow if there is no room for theirs.
fn add(sums: &mut Sums, mut key: (Option<Flow>, Why), packets: u64) {
    if sums.len() >= MOST_KEPT && !sums.contains_key(&key) {
        key.0 = None;
    }
    *sums.entry(key).or_default() += packets;
}

/// Whether `host` is meant to drop all the packets that `drop` could be, outside the taps.
fn is_expected(config: &Config, host: &String, drop: &KernelDrop) -> bool {
    let cause = cause_of(&drop.reason);
    let entries = (config.expected_drops.iter())
        .filter(|entry| entry.hosts.is_empty() || entry.hosts.contains(host))
        .filter(|entry| entry.causes.is_empty() || entry.causes.contains(&cause));
    let is_declared = |packets| entries.clone().any(|entry| entry.packets.covers(packets));
    ROUTINE_FOR_TCP.contains(&&*drop.reason) || drop.possible_packets().iter().all(is_declared)
}

/// The drops of one segment that no record has had yet.
#[derive(Default)]
pub(super) struct SegmentDrops {
    /// By colour, those between the taps since that bank was last read.
    unread: [Sums; 2],
    /// By colour, those of a reading whose report is still to come.
    read: [Sums; 2],
    outside: Sums,
}

impl SegmentDrops {
    /// Sets the drops of `bank` that have been noted so far aside for the report of this reading.
    pub fn bank_was_read(&mut self, bank: Bank) {
        for (key, packets) in std::mem::take(&mut self.unread[bank.index()]) {
            add(&mut self.read[bank.index()], key, packets);
        }
    }

    /// Takes in an entry of the log of `host`, if it is of `segment`.
    pub fn note(&mut self, config: &Config, segment: &Segment, host: &String, drop: &KernelDrop) {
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
        let is_outside = place != Place::Within;
        if drop.reason == FILTERED || (is_outside && ROUTINE.contains(&&*drop.reason)) {
            return;
        }
        let flow = (drop.known == Known::Flow).then(|| drop.flow.coarsened(config.profile.key));
        let why = Why {
            place,
            host: host.clone(),
            reason: drop.reason.clone(),
            expected: is_outside && is_expected(config, host, drop),
        };
        add(sums, (flow, why), drop.packets);
    }

    /// The drops that go with `finding`. Those between the taps never exceed what a victim lost.
    pub fn take(&mut self, finding: &Finding) -> Vec<Dropped> {
        let (banks, report) = match finding {
            Finding::Report {
                both_banks: true,
                report,
                ..
            } => (&Bank::BOTH[..], report),
            Finding::Report { bank, report, .. } => (std::slice::from_ref(bank), report),
            Finding::Gap {
                bank, both_banks, ..
            } => {
                let its = |other: &Bank| *both_banks || other == bank;
                (Bank::BOTH.into_iter().filter(its)).for_each(|it| self.read[it.index()].clear());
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
        let explain = |drop: &mut Dropped, left: &mut i64| {
            drop.packets = drop.packets.min((*left).max(0) as u64);
            *left -= drop.packets as i64;
        };
        for drop in drops.iter_mut().filter(|drop| drop.has_flow) {
            explain(
                drop,
                unexplained.get_mut(&drop.flow).unwrap_or(&mut unlisted),
            );
        }
        let mut rest = (unexplained.into_values().chain([unlisted]))
            .map(|left| left.max(0))
            .sum();
        for drop in drops.iter_mut().filter(|drop| !drop.has_flow) {
            explain(drop, &mut rest);
        }
        drops.retain(|drop| drop.packets > 0);
        drops.extend(self.take_outside());
        drops
    }

    /// All drops outside the taps: the flows that matter most, and then a sum of the rest for each reason.
    fn take_outside(&mut self) -> Vec<Dropped> {
        let mut drops = listed(std::mem::take(&mut self.outside));
        drops.sort_by_key(|drop| (!drop.has_flow, drop.expected));
        let flows = drops.partition_point(|drop| drop.has_flow);
        let rest = drops.split_off(flows.min(MOST_OUTSIDE));
        drops.extend(Dropped::by_reason(&rest));
        drops
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::config::DROP_CAUSES;
    use crate::flow::{FlowSketch, Report, SampleLevel};

    const CONFIG: &str = "
sketch: {d: 3, m: 26, k: 2}
hosts:
  a: {address: 'p4runtime://10.0.0.1', interface: eth0}
  b: {address: 'p4runtime://10.0.0.2', interface: eth0}
expected_drops:
  - {host: b, cause: firewall, match: {proto: udp, dport: 23}, except: {proto: udp, sport: 7}}
  - {cause: no socket, match: {proto: udp, dport: 9}}
  - {host: a, cause: socket buffer}
";

    /// The drops of a report of `a->b` with these `victims`, after `host` has logged `drops` past its tap.
    fn reported(host: &str, drops: Vec<KernelDrop>, victims: &[(Flow, i64)]) -> Vec<Dropped> {
        let config = Config::parse("drops", CONFIG).unwrap();
        let (segment, mut all) = (&config.segments["a->b"], SegmentDrops::default());
        let mut taps = segment.taps().map(|name| &config.taps[name]);
        let tap = taps.find(|tap| tap.switch == host).unwrap();
        for mut drop in drops {
            drop.taps = vec![Passage {
                direction: tap.direction,
                key: tap.key(),
                passed: true,
            }];
            all.note(&config, segment, &tap.switch, &drop);
        }
        all.bank_was_read(Bank::Zero);
        let mut sketch = FlowSketch::new(config.profile.clone()).unwrap();
        for (flow, lost) in victims {
            sketch.add(flow, *lost);
        }
        all.take(&Finding::Report {
            bank: Bank::Zero,
            both_banks: false,
            since: SystemTime::now(),
            packets: 0,
            report: Report::new(&sketch, SampleLevel::ALL_FLOWS),
            load: 0.0,
            buckets_needed: None,
            decode_time: Duration::ZERO,
        })
    }

    fn blurred(mut drop: KernelDrop) -> KernelDrop {
        drop.blur();
        drop
    }

    #[test]
    fn the_list_is_bounded_and_the_totals_are_not() {
        let meant = (100..20_100).map(|port| KernelDrop::example(port, 23, "NETFILTER_DROP", 5));
        let few = (0..10).map(|port| KernelDrop::example(port, 80, "NO_SOCKET", 1));
        let unnamed = blurred(KernelDrop::example(1, 80, "NO_SOCKET", 900));
        let drops = reported("b", few.chain(meant).chain([unnamed]).collect(), &[]);
        assert_eq!(drops.len(), MOST_OUTSIDE + 2);
        assert!(drops[..10].iter().all(|drop| drop.flow.dport == 80));
        assert_eq!(
            Vec::from_iter(Dropped::by_reason(&drops).iter().map(Dropped::to_string)),
            [
                "100000 on b after the last tap: firewall (NETFILTER_DROP), expected",
                "910 on b after the last tap: no socket (NO_SOCKET)"
            ]
        );
    }

    #[test]
    fn a_drop_is_expected_only_if_an_entry_has_all_that_it_could_be() {
        let drop = |sport, dport, reason| KernelDrop::example(sport, dport, reason, 1);
        for (drop, expected) in [
            (drop(1, 23, "NETFILTER_DROP"), Some(true)),
            (drop(7, 23, "NETFILTER_DROP"), Some(false)),
            (drop(1, 24, "NETFILTER_DROP"), Some(false)),
            (drop(1, 23, "NO_SOCKET"), Some(false)),
            (drop(1, 23, "SOCKET_RCVBUFF"), Some(false)),
            (blurred(drop(1, 23, "NETFILTER_DROP")), Some(false)),
            (blurred(drop(1, 9, "NO_SOCKET")), Some(true)),
            (blurred(blurred(drop(1, 9, "NO_SOCKET"))), Some(false)),
            (drop(1, 80, "TCP_OLD_SEQUENCE"), Some(true)),
            (drop(1, 80, "TCP_LISTEN_OVERFLOW"), Some(false)),
            (drop(1, 80, "SOCKET_FILTER"), None),
        ] {
            assert!(DROP_CAUSES.contains(&cause_of(&drop.reason)));
            let found = reported("b", vec![drop.clone()], &[]);
            assert_eq!(found.first().map(|it| it.expected), expected, "{drop:?}");
        }
    }

    #[test]
    fn drops_of_no_flow_explain_only_the_loss_that_is_left() {
        let queued = |packets| KernelDrop::example(1, 80, "QDISC_DROP", packets);
        let drops = reported(
            "a",
            vec![blurred(queued(50)), queued(4)],
            &[(queued(0).flow, 10)],
        );
        let found = Vec::from_iter(drops.iter().map(|it| (it.has_flow, it.packets)));
        assert_eq!(found, [(false, 6), (true, 4)]);
    }
}
