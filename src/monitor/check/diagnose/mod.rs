//! From the flows that each side of a segment saw to what is wrong with it.

mod colour;
mod counting;
mod evidence;
mod leaks;
mod owns;
mod renaming;
mod surveys;
mod traffic;
mod wording;

pub(super) use evidence::Diagnosis;

use super::finding::{Remark, Subject, Weight};
use super::seen::Seen;

impl Diagnosis<'_> {
    /// All that there is to say. `closer` is a trial of only the destinations that lost packets, and
    /// `are_ports_busy` tells whether the taps' ports saw traffic of any segment.
    pub fn remarks(&self, closer: Option<&Seen>, are_ports_busy: bool) -> Vec<Remark> {
        let (devices, runs) = (self.devices(), self.what_devices_run());
        let mut remarks = vec![
            Remark::ok(Subject::Reachable, format!("every {devices} answers")),
            Remark::ok(
                Subject::Program,
                format!("every {devices} runs the {runs} of this config"),
            ),
        ];
        remarks.extend(self.findings(closer, are_ports_busy));
        remarks.extend(self.unowned());
        remarks.extend(self.priorities());
        remarks
    }

    /// What the counts show. It stops at a fault that makes the rest of them meaningless.
    fn findings(&self, closer: Option<&Seen>, are_ports_busy: bool) -> Vec<Remark> {
        let miscounts = self.miscounts();
        if !miscounts.is_empty() {
            return miscounts;
        }
        let renaming = self.renaming();
        let counting = self.counting(renaming.is_some());
        if let Some(silence) = self.silence(are_ports_busy) {
            // Packets that pass outside the scope explain a silent tap better than a wrong port does.
            let is_unowned = self
                .unowned()
                .is_some_and(|it| it.weight == Weight::Problem);
            let is_explained = is_unowned && self.whole.packets.values().all(|&seen| seen == 0);
            let cause = renaming.or((!is_explained).then_some(silence));
            return cause.into_iter().chain(counting).collect();
        }
        if let Some(mismatch) = self.mismatch(renaming.is_some()) {
            return [mismatch].into_iter().chain(counting).collect();
        }
        let mut remarks = vec![self.traffic()];
        remarks.extend(self.colour());
        if counting.is_empty() && renaming.is_none() {
            remarks.push(Remark::ok(Subject::Offloads, "each packet counts once"));
        }
        remarks.extend(counting);
        match renaming {
            Some(remark) => remarks.push(remark),
            None => remarks.extend(self.balance(closer)),
        }
        remarks
    }
}
