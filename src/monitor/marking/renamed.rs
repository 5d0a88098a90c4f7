//! Keeping flows that only have another name downstream out of a report.
//!
//! Such a flow seems to be lost whole under one name and gained under another. How many of its
//! packets were really lost cannot be told, so it is not listed.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::flow::{Flow, Hint, Report, counted};
use crate::monitor::record::{Fault, State};
use crate::sketch::Estimate;

/// TCP, UDP and SCTP. A fragment of theirs counts as a flow with no ports.
const PROTOCOLS_WITH_PORTS: [u8; 3] = [6, 17, 132];

/// Takes the renamed flows out of `report`, and tells what renames them.
pub(super) fn leave_out(report: &mut Report) -> Option<Fault> {
    let detail = leave_out_fragmented(report).or_else(|| leave_out_translated(report))?;
    Some(Fault::new(State::Renamed, detail, []))
}

/// Takes the flows that `are_renamed` out of `report`, and gives them.
pub(super) fn take_out(
    report: &mut Report,
    are_renamed: impl Fn(&Flow, i64) -> bool,
) -> Vec<(Flow, i64)> {
    let taken = report
        .victims
        .extract_if(.., |(flow, count)| are_renamed(flow, *count));
    let taken = taken.collect();
    report.complete = false;
    report.estimate.get_or_insert(Estimate {
        victims: report.victims.len() as u64,
        lower_bound: true,
    });
    taken
}

/// Fragments have no ports. So a router that cuts datagrams up, or a firewall that joins them, takes
/// packets from flows with ports and gives them to the one without, or the other way round.
fn leave_out_fragmented(report: &mut Report) -> Option<String> {
    let kin = |flow: &Flow| (flow.src, flow.dst, flow.proto);
    let signs = |with_ports: bool| {
        let victims = report.victims.iter().filter(move |(flow, _)| {
            PROTOCOLS_WITH_PORTS.contains(&flow.proto)
                && with_ports == ((flow.sport, flow.dport) != (0, 0))
        });
        BTreeSet::from_iter(victims.map(|(flow, count)| (kin(flow), (*count > 0) == with_ports)))
    };
    let changed: BTreeSet<_> = signs(true)
        .intersection(&signs(false))
        .map(|it| it.0)
        .collect();
    let &(src, dst, _) = changed.first()?;
    let taken = take_out(report, |flow, _| changed.contains(&kin(flow)));
    // One packet becomes several, so even the total says nothing of these flows.
    report.lost_packets -= taken.iter().map(|&(_, count)| count).sum::<i64>();
    report.is_lower_bound = true;
    Some(format!(
        "datagrams from {src} to {dst} are cut into fragments between the taps, or put together \
         again, so the loss of {} is not known; send smaller datagrams, raise the path's MTU, or \
         measure on one side of that router",
        counted(taken.len() as u64, "flow")
    ))
}

/// NAT and tunnels keep the number of packets, so the total stays exact.
fn leave_out_translated(report: &mut Report) -> Option<String> {
    let hint = report.hint().filter(|hint| *hint != Hint::Swapped)?;
    let ends = |flow: &Flow| {
        let ends = [(flow.src, flow.sport), (flow.dst, flow.dport)].map(SocketAddr::from);
        [0, 1].map(|end| (end, flow.proto, ends[end]))
    };
    let gains = report.victims.iter().filter(|&&(_, count)| count < 0);
    let kept_ends: BTreeSet<_> = gains.flat_map(|(flow, _)| ends(flow)).collect();
    // NAT leaves one end of a flow as it was. A tunnel may have taken in any flow.
    let is_nat = matches!(hint, Hint::Nat { .. });
    let taken = take_out(report, |flow, _| {
        !is_nat || ends(flow).iter().any(|end| kept_ends.contains(end))
    });
    Some(format!(
        "{} on one side of the path have other names on the other, so only their net loss is known",
        counted(taken.len() as u64, "flow")
    ))
}
