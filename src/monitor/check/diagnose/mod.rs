//! From the flows that each side of a segment saw to what is wrong with it.

mod colour;
mod counting;
mod evidence;
mod leaks;
mod traffic;

pub(super) use evidence::Diagnosis;

use super::finding::{Remark, Subject};
use super::seen::Seen;

impl Diagnosis<'_> {
    /// All that there is to say. `closer` is a trial of only the destinations that lost packets, and
    /// `are_ports_busy` tells whether the taps' ports saw traffic of any segment.
    pub fn remarks(&self, closer: Option<&Seen>, are_ports_busy: bool) -> Vec<Remark> {
        let mut remarks = vec![
            Remark::ok(Subject::Reachable, "every switch answers"),
            Remark::ok(
                Subject::Program,
                "every switch runs the program of this config",
            ),
        ];
        if let Some(last) = self.silence(are_ports_busy).or_else(|| self.mismatch()) {
            remarks.push(last);
            remarks.extend(self.counting());
            return remarks;
        }
        remarks.push(self.traffic());
        remarks.extend(self.colour());
        let counting = self.counting();
        remarks.extend(
            counting
                .is_empty()
                .then(|| Remark::ok(Subject::Offloads, "each packet counts once")),
        );
        remarks.extend(counting);
        match self.renaming() {
            Some(remark) => remarks.push(remark),
            None => remarks.extend(self.balance(closer)),
        }
        remarks
    }
}
