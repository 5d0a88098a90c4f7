//! Why a segment's packets were dropped, as far as the kernels of its hosts know.
//!
//! This only explains loss. It never changes a count, and may leave some loss unexplained.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{Finding, Shared};
use crate::config::{Config, Segment};
use crate::flow::{Flow, Report};
use crate::switch::{KernelDrop, Passage};
use crate::target::Bank;

/// The most entries that are kept of a host's log, and of one kind for a segment.
const MOST_KEPT: usize = 8192;
/// The most drops outside the taps that a record lists.
const MOST_OUTSIDE: usize = 100;
/// Reasons that say only that a socket has ended. Outside the taps, nobody misses those packets.
const ROUTINE: [&str; 3] = ["NOT_SPECIFIED", "SOCKET_CLOSE", "QUEUE_PURGE"];

choice! {
    /// Where packets were dropped, as a segment sees it.
    Place {
        /// Between its taps, so they are part of its loss.
        Within = "within",
        /// Before its first tap, so they never entered it.
        Before = "before",
        /// After its last tap, so they crossed it.
        After = "after",
    }
}

/// A place in a host, and the kernel's reason for dropping packets there.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Why {
    place: Place,
    host: String,
    reason: String,
}

/// Packets that a host's kernel dropped for one reason.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    /// Their flow.
    pub flow: Flow,
    /// The host's name.
    pub host: String,
    /// Whether they are part of the segment's loss.
    pub place: Place,
    /// The kernel's name for the reason, such as `NETFILTER_DROP`.
    pub reason: String,
    /// How many there were.
    pub packets: u64,
}

impl Dropped {
    /// The kind of reason in plain words, such as `firewall`.
    pub fn cause(&self) -> &'static str {
        let has = |parts: &[&str]| parts.iter().any(|part| self.reason.contains(part));
        match &*self.reason {
            "NETFILTER_DROP" | "SECURITY_HOOK" | "BPF_CGROUP_EGRESS" | "XFRM_POLICY" => "firewall",
            "SOCKET_RCVBUFF" | "SOCKET_BACKLOG" | "PROTO_MEM" => "socket buffer",
            "NO_SOCKET" => "no socket",
            "TC_EGRESS" | "TC_INGRESS" | "XDP" | "SOCKET_FILTER" => "filter",
            "CPU_BACKLOG" | "FULL_RING" | "TCP_LISTEN_OVERFLOW" => "queue",
            "NOMEM" | "PFMEMALLOC" => "memory",
            "PKT_TOO_BIG" => "too big",
            "DEV_READY" => "link down",
            _ if has(&["QDISC_", "FQ_", "CAKE_", "DUALPI2_"]) => "queue",
            _ if has(&["ROUTES", "RPFILTER", "ADDRERRORS"]) => "routing",
            _ if has(&["NEIGH_"]) => "neighbour",
            _ if has(&["_CSUM"]) => "checksum",
            _ if has(&["TCP_"]) => "tcp",
            _ => "other",
        }
    }

    /// The sums of `drops` that differ only in their number of packets, largest first.
    pub(super) fn merged(drops: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut sums = Sums::new();
        for Self {
            flow,
            host,
            place,
            reason,
            packets,
        } in drops
        {
            *sums
                .entry((
                    flow,
                    Why {
                        place,
                        host,
                        reason,
                    },
                ))
                .or_default() += packets;
        }
        listed(sums)
    }

    /// The sums of `drops` over their flows, largest first. Each names the first flow.
    pub(super) fn by_reason<'a>(drops: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        let mut first = None;
        Self::merged(drops.into_iter().map(|drop| Self {
            flow: *first.get_or_insert(drop.flow),
            ..drop.clone()
        }))
    }
}

/// All but the flow.
impl Serialize for Dropped {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            host,
            reason,
            packets,
            ..
        } = self;
        let (place, cause) = (self.place.name(), self.cause());
        json!({"host": host, "place": place, "cause": cause, "reason": reason, "packets": packets})
            .serialize(serializer)
    }
}

/// All but the flow, as in `12 on b after the last tap: firewall (NETFILTER_DROP)`.
impl fmt::Display for Dropped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            host,
            reason,
            packets,
            ..
        } = self;
        let place = match self.place {
            Place::Within => "",
            Place::Before => " before the first tap",
            Place::After => " after the last tap",
        };
        write!(f, "{packets} on {host}{place}: {} ({reason})", self.cause())
    }
}

type Sums = BTreeMap<(Flow, Why), u64>;

fn listed(sums: Sums) -> Vec<Dropped> {
    let one = |(
        (
            flow,
            Why {
                place,
                host,
                reason,
            },
        ),
        packets,
    )| Dropped {
        flow,
        host,
        place,
        reason,
        packets,
    };
    let mut drops: Vec<_> = sums.into_iter().map(one).collect();
    drops.sort_by_key(|drop| Reverse(drop.packets));
    drops
}

fn add(sums: &mut Sums, key: (Flow, Why), packets: u64) {
    if sums.len() < MOST_KEPT || sums.contains_key(&key) {
        *sums.entry(key).or_default() += packets;
    }
}

/// Adds `drops` to `line`, which has the JSON of `report`.
pub(super) fn add_to_json(line: &mut Value, report: &Report, drops: &[Dropped]) {
    let (within, outside): (Vec<_>, Vec<_>) =
        drops.iter().partition(|it| it.place == Place::Within);
    if drops.is_empty() {
        return;
    }
    let mut of_flows = BTreeMap::<_, Vec<_>>::new();
    for &drop in &within {
        of_flows.entry(drop.flow).or_default().push(drop);
    }
    for (row, (flow, _)) in report.victims.iter().enumerate() {
        if let Some(its) = of_flows.get(flow) {
            line["flows"][row]["drops"] = json!(its);
        }
    }
    if !within.is_empty() {
        line["drops"] = json!(Dropped::by_reason(within));
    }
    let row = |drop: &Dropped| {
        let Flow {
            src,
            dst,
            proto,
            sport,
            dport,
        } = drop.flow;
        let mut row =
            json!({"src": src, "dst": dst, "proto": proto, "sport": sport, "dport": dport});
        for (key, value) in json!(drop).as_object().into_iter().flatten() {
            row[key] = value.clone();
        }
        row
    };
    if !outside.is_empty() {
        line["drops_outside"] = outside.into_iter().map(row).collect();
    }
}

/// The latest drops of one host, which all its segments look through.
#[derive(Default)]
pub(super) struct HostLog(Mutex<Log>);

#[derive(Default)]
struct Log {
    /// When the host was last asked.
    asked: Option<Instant>,
    entries: VecDeque<KernelDrop>,
    /// How many entries there have ever been.
    length: usize,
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
                let ask = link.call(
                    shared,
                    |device| async move { device.switch().new_drops().await },
                );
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
