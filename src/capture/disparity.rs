//! Signs that the captures on the two sides of a segment are not comparable.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use super::summary::OFFLOAD_FIX;
use super::time::time_text;
use crate::flow::{Flow, Report};
use crate::snapshot::Coverage;

const ETHERNET_MTU: u32 = 1500;
/// The least and the most by which the sides may start or end apart, for delay and clock error.
const SLACK: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// A reason why two sets of captures can differ without any loss. It displays with its fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Disparity {
    /// They do not cover the same time.
    Time {
        /// The first and the last packet upstream, since 1970.
        upstream: (Duration, Duration),
        /// The same downstream.
        downstream: (Duration, Duration),
    },
    /// Packets seem to be cut up or joined between them.
    Offload {
        /// The IP length of the largest packet upstream.
        upstream: u32,
        /// The same downstream.
        downstream: u32,
    },
    /// Packets are fragmented or reassembled between them.
    Fragments,
}

impl Disparity {
    /// The disparities between two sides, whose difference decodes as `report`.
    pub fn between(upstream: Coverage, downstream: Coverage, report: &Report) -> Vec<Self> {
        let spans = upstream.span.zip(downstream.span);
        let time = spans.and_then(|(upstream, downstream)| Self::of_time(upstream, downstream));
        let offload = Self::of_size(upstream.largest_packet, downstream.largest_packet, report);
        time.into_iter()
            .chain(Self::of_fragments(report).or(offload))
            .collect()
    }

    /// Fragments have no ports, so they count for another flow than the packets that they came from.
    fn of_fragments(report: &Report) -> Option<Self> {
        let with_ports = report
            .victims
            .iter()
            .filter(|(flow, _)| matches!(flow.proto, 6 | 17 | 132));
        let (fragments, whole): (Vec<_>, Vec<_>) =
            with_ports.partition(|(flow, _)| (flow.sport, flow.dport) == (0, 0));
        let key = |(flow, count): &(Flow, i64)| (flow.src, flow.dst, flow.proto, count.signum());
        let fragments: BTreeSet<_> = fragments.into_iter().map(key).collect();
        let became_fragments =
            |&&(flow, count): &&(Flow, i64)| fragments.contains(&key(&(flow, -count)));
        whole
            .iter()
            .any(became_fragments)
            .then_some(Self::Fragments)
    }

    fn of_time(upstream: (Duration, Duration), downstream: (Duration, Duration)) -> Option<Self> {
        let length = |(first, last): (Duration, Duration)| last.saturating_sub(first);
        let slack = (length(upstream).max(length(downstream)) / 10).clamp(SLACK.0, SLACK.1);
        let apart = upstream
            .0
            .abs_diff(downstream.0)
            .max(upstream.1.abs_diff(downstream.1));
        (apart > slack).then_some(Self::Time {
            upstream,
            downstream,
        })
    }

    /// Jumbo frames are as large on both sides, and their loss makes no gains.
    fn of_size(upstream: u32, downstream: u32, report: &Report) -> Option<Self> {
        let gains = report.lost_packets < 0 || report.victims.iter().any(|&(_, count)| count < 0);
        let oversized = upstream.max(downstream) > ETHERNET_MTU && upstream.min(downstream) > 0;
        let unexplained = !report.is_lossless() && (upstream != downstream || gains);
        (oversized && unexplained).then_some(Self::Offload {
            upstream,
            downstream,
        })
    }
}

impl fmt::Display for Disparity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Time {
                upstream,
                downstream,
            } => {
                let (from, until) = (upstream.0.max(downstream.0), upstream.1.min(downstream.1));
                let [up, down] = [upstream, downstream]
                    .map(|(first, last)| format!("{} to {}", time_text(first), time_text(last)));
                write!(
                    f,
                    "the captures do not cover the same time, so traffic that only one saw looks \
                     lost or gained\n  upstream    {up}\n  downstream  {down}\n  "
                )?;
                if from > until {
                    return f.write_str("they do not overlap: check the files and the clocks");
                }
                let (from, until) = (time_text(from), time_text(until));
                write!(
                    f,
                    "to compare the time that both cover, add --from {from} --until {until}"
                )
            }
            Self::Offload {
                upstream,
                downstream,
            } => write!(
                f,
                "the largest packet has {upstream} bytes upstream and {downstream} downstream; \
                 with segmentation offload, one large packet on one side is several small ones on \
                 the other; unless the path has jumbo frames, {OFFLOAD_FIX}"
            ),
            Self::Fragments => f.write_str(
                "one side has fragments where the other has whole packets, and fragmentation \
                 changes the counts; `dropsketch compare` joins the fragments of captures",
            ),
        }
    }
}
