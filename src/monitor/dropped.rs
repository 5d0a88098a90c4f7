//! Packets that a host's kernel dropped, as a record tells of them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use crate::flow::{Flow, Report};
use crate::switch::drops::NO_FLOW;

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
pub(super) struct Why {
    pub place: Place,
    pub host: String,
    pub reason: String,
    pub expected: bool,
}

/// Packets that a host's kernel dropped for one reason.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    /// Their flow, if `has_flow`. Otherwise all its fields are zero.
    pub flow: Flow,
    /// Whether they are of one flow. Without it they are the sum of flows that were too many to list.
    pub has_flow: bool,
    /// The host's name.
    pub host: String,
    /// Whether they are part of the segment's loss.
    pub place: Place,
    /// The kernel's name for the reason, such as `NETFILTER_DROP`.
    pub reason: String,
    /// How many there were.
    pub packets: u64,
    /// Whether they are outside the taps and meant: declared in `expected_drops`, or routine for TCP.
    pub expected: bool,
}

impl Dropped {
    /// The kind of reason in plain words, such as `firewall`.
    pub fn cause(&self) -> &'static str {
        cause_of(&self.reason)
    }

    /// Whether they count against the segment's health although they are not part of its loss.
    #[doc(hidden)]
    pub fn is_unexpected_outside(&self) -> bool {
        self.place != Place::Within && !self.expected
    }

    /// Their flow, if they are of one.
    pub(super) fn known_flow(&self) -> Option<Flow> {
        self.has_flow.then_some(self.flow)
    }

    /// The sums of `drops` that differ only in their number of packets, largest first.
    pub(super) fn merged(drops: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut sums = Sums::new();
        for drop in drops {
            let flow = drop.known_flow();
            let why = Why {
                place: drop.place,
                host: drop.host,
                reason: drop.reason,
                expected: drop.expected,
            };
            *sums.entry((flow, why)).or_default() += drop.packets;
        }
        listed(sums)
    }

    /// The sums of `drops` over their flows, largest first.
    #[doc(hidden)]
    pub fn by_reason<'a>(drops: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        Self::merged(drops.into_iter().map(|drop| Self {
            has_flow: false,
            ..drop.clone()
        }))
    }
}

/// The kind of the kernel's `reason`, as `expected_drops` spells it.
pub(super) fn cause_of(reason: &str) -> &'static str {
    let has = |parts: &[&str]| parts.iter().any(|part| reason.contains(part));
    match reason {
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
        let mut all = json!({"host": host, "place": place, "cause": cause, "reason": reason, "packets": packets});
        if self.expected {
            all["expected"] = json!(true);
        }
        all.serialize(serializer)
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
        let (cause, expected) = (self.cause(), if self.expected { ", expected" } else { "" });
        write!(
            f,
            "{packets} on {host}{place}: {cause} ({reason}){expected}"
        )
    }
}

/// Packets by flow and reason. Those of no flow are the sum of flows that were too many to keep apart.
pub(super) type Sums = BTreeMap<(Option<Flow>, Why), u64>;

/// `sums` as a list, largest first.
pub(super) fn listed(sums: Sums) -> Vec<Dropped> {
    let one = |((flow, why), packets): ((Option<Flow>, Why), u64)| Dropped {
        flow: flow.unwrap_or(NO_FLOW),
        has_flow: flow.is_some(),
        host: why.host,
        place: why.place,
        reason: why.reason,
        packets,
        expected: why.expected,
    };
    let mut drops: Vec<_> = sums.into_iter().map(one).collect();
    drops.sort_by_key(|drop| Reverse(drop.packets));
    drops
}

/// Adds `drops` to `line`, which has the JSON of `report`.
pub(super) fn add_to_json(line: &mut Value, report: &Report, drops: &[Dropped]) {
    let (within, outside): (Vec<_>, Vec<_>) =
        drops.iter().partition(|it| it.place == Place::Within);
    if drops.is_empty() {
        return;
    }
    let mut of_flows = BTreeMap::<_, Vec<_>>::new();
    for &drop in within.iter().filter(|drop| drop.has_flow) {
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
        let mut row = drop.flow.json();
        for (key, value) in json!(drop).as_object().into_iter().flatten() {
            row[key] = value.clone();
        }
        row
    };
    if !outside.is_empty() {
        let named = outside.iter().copied().filter(|drop| drop.has_flow);
        line["drops_outside"] = named.map(row).collect();
        line["drops_outside_total"] = json!(Dropped::by_reason(outside));
    }
}
