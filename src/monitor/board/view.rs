//! What the board shows of a segment.

use std::collections::VecDeque;
use std::net::SocketAddr;

use serde::Serialize;

use crate::flow::{Flow, KeyKind, protocol_name};
use crate::monitor::Dropped;

choice! {
    /// How the packets of a segment fared in its last reports. The worst sorts first.
    Health {
        /// 1% of its packets or more were lost, or dropped unexpectedly in a host outside its taps.
        Failing = "failing",
        /// It is not being measured, or its reports do not rule out loss.
        Unknown = "unknown",
        /// Packets were lost or dropped so, but under 1%.
        Losing = "losing",
        /// Every packet is accounted for.
        Clean = "clean",
        /// No packet entered it.
        Idle = "idle",
    }
}

#[expect(
    clippy::derivable_impls,
    reason = "`choice!` takes no attribute for it"
)]
impl Default for Health {
    fn default() -> Self {
        Self::Unknown
    }
}

impl Serialize for Health {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// One segment in a list of thousands. The counts are those of the last reports.
#[derive(Serialize)]
pub(crate) struct Outline {
    pub name: String,
    /// The switches or hosts at its ends, if it leads from one to another.
    pub ends: Option<[String; 2]>,
    pub state: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_since: Option<String>,
    pub measured: bool,
    pub health: Health,
    pub loss_rate: Option<f64>,
    pub lost: u64,
    pub drop_rate: f64,
    /// Packets that hosts dropped unexpectedly outside its taps.
    pub dropped: u64,
    pub packets: u64,
}

/// One segment, as the page shows it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SegmentView {
    /// Its name.
    pub name: String,
    /// Its upstream taps.
    pub upstream: Vec<String>,
    /// Its downstream taps.
    pub downstream: Vec<String>,
    /// The name of its [`State`](super::State), or `stale` if its records have stopped coming.
    pub state: &'static str,
    /// If it is stale, the time of its last record, in RFC 3339.
    pub stale_since: Option<String>,
    /// Whether that state [is healthy](super::State::is_healthy), which says only that it is measured.
    pub healthy: bool,
    /// How its packets fared in the last reports.
    pub health: Health,
    /// The share of its packets that was lost in those reports, if any entered.
    pub loss_rate: Option<f64>,
    /// The share of its packets that hosts dropped unexpectedly outside its taps in those reports.
    pub drop_rate: f64,
    /// All that hosts dropped outside its taps in those reports, by reason. The unexpected come first.
    pub drops_outside: Vec<Dropped>,
    /// The cause of its state.
    pub detail: Option<String>,
    /// A likelier cause than loss for what the last report shows.
    pub hint: Option<String>,
    /// Packets that have entered it.
    pub packets: u64,
    /// Packets lost.
    pub lost_packets: u64,
    /// Packets that left without having entered.
    pub gained_packets: u64,
    /// Packets that hosts dropped unexpectedly outside its taps.
    pub dropped_packets: u64,
    /// Packets that came to be marked with the colour bit already set.
    pub premarked_packets: u64,
    /// Victims in the last report, as a share of capacity.
    pub load: f64,
    /// The last report covers one flow in this many.
    pub sample_one_in: u32,
    /// The last epochs, oldest first.
    pub history: VecDeque<Point>,
    /// The flows that lost or gained most in the last reports.
    pub top_victims: Vec<Victim>,
    /// The flows of which hosts dropped most, unexpectedly and outside the taps, in those reports.
    pub top_dropped: Vec<Victim>,
    /// Whether some of those reports list only part of their victims.
    pub top_is_partial: bool,
}

/// One epoch of a segment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// Its number.
    pub epoch: u64,
    /// When it was reported, in RFC 3339.
    pub time: String,
    /// The name of its [`State`](super::State).
    pub state: &'static str,
    /// Packets lost less packets gained, if that was measured.
    pub lost: Option<i64>,
    /// Packets that hosts dropped unexpectedly outside the taps.
    #[serde(skip_serializing_if = "is_zero")]
    pub dropped: u64,
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

/// A flow and its loss, ready to show.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Victim {
    /// The source address and port, as far as the key has them.
    pub source: String,
    /// The destination address and port, likewise.
    pub destination: String,
    /// The protocol's name or number.
    pub protocol: String,
    /// Packets lost. A gain is negative.
    pub lost: i64,
    /// Why hosts dropped its packets, as far as their kernels know.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drops: Vec<Dropped>,
}

impl Victim {
    /// `flow` as [`new`](Self::new) gives it. With none, it is all `*`, for flows that are not listed.
    pub(super) fn of_any(flow: Option<Flow>, lost: i64, key: KeyKind) -> Self {
        let any = || "*".to_owned();
        match flow {
            Some(flow) => Self::new(&flow, lost, key),
            None => Self {
                source: any(),
                destination: any(),
                protocol: any(),
                lost,
                drops: Vec::new(),
            },
        }
    }

    /// `flow`, with `*` for what `key` leaves out.
    pub fn new(flow: &Flow, lost: i64, key: KeyKind) -> Self {
        let end = |present, address, port| match (present, (flow.sport, flow.dport)) {
            (false, _) => "*".to_owned(),
            (true, (0, 0)) => format!("{address}"),
            (true, _) => SocketAddr::new(address, port).to_string(),
        };
        let protocol = if key.has_ports() {
            protocol_name(flow.proto)
        } else {
            "*".to_owned()
        };
        Self {
            source: end(key.has_source(), flow.src, flow.sport),
            destination: end(key.has_destination(), flow.dst, flow.dport),
            protocol,
            lost,
            drops: Vec::new(),
        }
    }
}
