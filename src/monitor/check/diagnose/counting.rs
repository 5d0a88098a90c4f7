//! Whether each tap counts each packet once.

use super::evidence::{Diagnosis, those};
use crate::flow::SampleLevel;
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::seen::Seen;

impl Diagnosis<'_> {
    /// The problems of taps that do not count each packet once. Gains that have another
    /// explanation are left out.
    pub(super) fn counting(&self, are_gains_explained: bool) -> Vec<Remark> {
        let (
            Seen {
                offloaded,
                dropping,
                ..
            },
            mut remarks,
        ) = (self.whole, self.counted_twice());
        if !offloaded.is_empty() {
            let command = |tap: &String| {
                let tap = &self.config.taps[tap];
                let interface = tap.interface.as_deref().unwrap_or_default();
                format!(
                    "on {}, `ethtool -K {interface} tso off gso off gro off lro off`",
                    tap.switch
                )
            };
            let text = format!(
                "offloads make {} count several packets as one",
                self.places(offloaded)
            );
            remarks.push(Remark::problem(
                Subject::Offloads,
                text,
                format!(
                    "let `dropsketch tap` count in the kernel, or run {}",
                    Vec::from_iter(offloaded.iter().map(command)).join("; ")
                ),
            ));
        } else if remarks.is_empty()
            && !are_gains_explained
            && !self.gained().is_empty()
            && self.is_colour_kept()
        {
            let text = format!(
                "more packets arrive than were sent, for {}",
                self.examples(&self.gained())
            );
            let fix = "something between the taps cuts up or copies packets: segmentation offload, fragmentation, multicast or a mirror";
            remarks.push(Remark::problem(Subject::Offloads, text, fix));
        }
        // The packets that an offload hides count as missed too.
        let behind = Vec::from_iter(
            dropping
                .iter()
                .filter(|tap| !offloaded.contains(tap))
                .cloned(),
        );
        if !behind.is_empty() {
            let text = format!(
                "{} could not keep up, and missed packets",
                self.places(&behind)
            );
            remarks.push(Remark::problem(
                Subject::Traffic,
                text,
                self.advice(
                    "give the tap more CPU, or let it count in the kernel",
                    "narrow the segment with `match`, or give the tap more CPU",
                ),
            ));
        }
        remarks
    }

    /// The remarks on hosts whose packets pass two of their taps on one side of the segment.
    fn counted_twice(&self) -> Vec<Remark> {
        let mut remarks = Vec::new();
        for side in [&self.segment.upstream, &self.segment.downstream] {
            let busy = || side.iter().filter(|&tap| self.whole.packets[tap] > 0);
            for upper in busy() {
                let host = &self.config.taps[upper].switch;
                let others =
                    busy().filter(|&tap| tap != upper && self.config.taps[tap].switch == *host);
                remarks.extend(others.filter_map(|lower| self.overlap(upper, lower)));
            }
        }
        remarks
    }

    /// The remark on two busy taps of one host, if the packets of `upper` pass `lower` too.
    fn overlap(&self, upper: &str, lower: &str) -> Option<Remark> {
        let host = &self.config.taps[upper].switch;
        let (upper, lower) = (
            self.noticed(self.whole, upper)?,
            self.noticed(self.whole, lower)?,
        );
        let (top, bottom) = (&upper.interface, &lower.interface);
        let fix = self.advice(
            format!("list only one of {top} and {bottom} under the `interface` of {host}, and restart its tap"),
            format!("keep the tap of only one of {top} and {bottom} in the segment"),
        );
        if upper.beneath.contains(bottom) {
            let text = format!(
                "on host {host}, {top} lies on {bottom} and both are tapped, so its packets are counted twice"
            );
            return Some(Remark::problem(Subject::Offloads, text, fix));
        }
        let outer = those(&self.sent, |flow, _| upper.may_be_carried_by(flow));
        if lower.is_tunnel || !upper.is_tunnel {
            None
        } else if !outer.is_empty() {
            let text = format!(
                "on host {host}, the packets of the tunnel {top} are counted twice: once there, and once on {bottom} as {}",
                self.examples(&outer)
            );
            Some(Remark::problem(Subject::Offloads, text, fix))
        } else {
            // Without its port, or without ports in the key, its wrapping may be any flow.
            let is_unknown = upper.tunnel_port.is_none()
                || !self.config.profile.key.has_ports()
                || self.listed.level != SampleLevel::ALL_FLOWS;
            let text = format!(
                "on host {host}, {top} may be a tunnel; its packets are counted twice if they go on by {bottom} within the scope"
            );
            is_unknown.then(|| Remark {
                fix: Some(format!("if so, {fix}")),
                ..Remark::note(Subject::Offloads, text)
            })
        }
    }
}
