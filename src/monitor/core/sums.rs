//! The running totals of a segment's records.
//!
//! They are saved with each record, and the next monitor's metrics start from them. Counters that
//! started at 0 again would hide from Prometheus all that was lost since its last scrape.

use serde::{Deserialize, Serialize};

use super::state_file;
use crate::monitor::record::{Finding, Record, State, lost_and_gained};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Sums {
    pub packets: u64,
    pub lost: u64,
    pub gained: u64,
    pub reports: u64,
    /// All gaps but those with which a new segment starts.
    pub gaps: u64,
    pub premarked: u64,
    /// What hosts have dropped. A kind is here only once it has occurred, since most never do.
    pub drops: Vec<(DropKind, u64)>,
}

/// What tells the drops of hosts apart in the metrics.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DropKind {
    pub host: String,
    /// The name of a [`Place`](crate::monitor::Place).
    pub place: String,
    pub cause: String,
    pub expected: bool,
}

impl Sums {
    pub fn add(&mut self, record: &Record) {
        self.premarked += record.premarked;
        for drop in &record.drops {
            let kind = DropKind {
                host: drop.host.clone(),
                place: drop.place.to_string(),
                cause: drop.cause().to_owned(),
                expected: drop.expected,
            };
            match self.drops.iter_mut().find(|(its, _)| *its == kind) {
                Some((_, packets)) => *packets += drop.packets,
                None => self.drops.push((kind, drop.packets)),
            }
        }
        match &record.finding {
            Finding::Report {
                packets, report, ..
            } => {
                let (lost, gained) = lost_and_gained(report);
                self.packets += packets;
                self.lost += lost;
                self.gained += gained;
                self.reports += 1;
            }
            Finding::Gap { .. } => self.gaps += u64::from(record.state != State::Starting),
            _ => {}
        }
    }

    /// The sums from which to go on, in a file that may not have had `every_report` saved to it.
    ///
    /// A counter that resumed a little below its last scrape would look as if it had started at 0
    /// and then counted all that. So the two that quiet reports add to do start at 0 then.
    pub(super) fn resumed(self, every_report: bool) -> Self {
        match every_report {
            true => self,
            false => Self {
                packets: 0,
                reports: 0,
                ..self
            },
        }
    }

    /// The sums from which the monitor goes on, given a segment's state file.
    pub fn in_file(bytes: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Head {
            sums: Sums,
            reserved: u64,
        }
        let Head { sums, reserved } = state_file::decode(bytes).ok()?;
        Some(sums.resumed(reserved == 0))
    }
}
