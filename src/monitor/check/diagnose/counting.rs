//! Whether each tap counts each packet once.

use super::evidence::Diagnosis;
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::seen::Seen;

impl Diagnosis<'_> {
    /// The problems of taps that do not count each packet once.
    pub(super) fn counting(&self) -> Vec<Remark> {
        let (
            Seen {
                offloaded,
                dropping,
                ..
            },
            mut remarks,
        ) = (self.whole, Vec::new());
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
        } else if !self.gained().is_empty() && self.is_colour_kept() {
            let text = format!(
                "more packets arrive than were sent, for {}",
                self.examples(&self.gained())
            );
            let fix = "something between the taps cuts up or copies packets: segmentation offload, fragmentation, multicast or a mirror";
            remarks.push(Remark::problem(Subject::Offloads, text, fix));
        }
        if !dropping.is_empty() {
            let text = format!(
                "{} could not keep up, and missed packets",
                self.places(dropping)
            );
            remarks.push(Remark::problem(
                Subject::Traffic,
                text,
                "narrow the segment with `match`, or give the tap more CPU",
            ));
        }
        remarks
    }
}
