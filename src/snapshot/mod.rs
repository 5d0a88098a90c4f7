//! Snapshots: one tap's sketch at one time, and the file that stores it.

use std::time::SystemTime;

use crate::flow::{FlowSketch, SampleLevel};

/// One tap's sketch, read at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The name of the tap or capture.
    pub tap: String,
    /// When it was read, if known.
    pub taken: Option<SystemTime>,
    /// Shared by taps that one `deploy` started from zero. Others did not count the same packets.
    pub deployment: Option<u32>,
    /// Packets that passed the tap but that it failed to see, such as kernel drops.
    pub missed: u64,
    /// Frames that were seen but not counted, because they have no flow key.
    pub unkeyed: u64,
    /// The share of flows that the cells hold.
    pub sample: SampleLevel,
    /// The counts.
    pub sketch: FlowSketch,
}

impl Snapshot {
    /// A snapshot of every flow, with nothing missed.
    pub fn new(tap: impl Into<String>, sketch: FlowSketch) -> Self {
        Self {
            tap: tap.into(),
            taken: None,
            deployment: None,
            missed: 0,
            unkeyed: 0,
            sample: SampleLevel::ALL_FLOWS,
            sketch,
        }
    }
}
