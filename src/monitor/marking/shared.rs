//! What all the segments of one config have in common.

use std::sync::Arc;
use std::time::Duration;

use super::loss::Cells;
use crate::config::Config;
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::monitor::core::Time;
use crate::monitor::options::Options;

/// Up to this many segments each keep their own time, which holds a late epoch to its usual length.
const FEW_SEGMENTS: usize = 16;

pub(super) struct Shared {
    pub config: Arc<Config>,
    pub options: Options,
    pub empty: FlowSketch,
    /// The cells of `empty`, which every pair that has never talked shares.
    pub no_cells: Cells,
    /// The report of `empty`.
    pub lossless: Report,
    /// The victims that one sketch holds.
    pub capacity: u64,
    /// With many segments, each epoch ends a whole number of epochs after this time, so that the
    /// calls of all groups can be joined.
    pub beat: Option<Time>,
}

impl Shared {
    /// `config` must have passed [`validate`](super::validate).
    pub fn new(config: Arc<Config>, options: Options, began: Time) -> Self {
        let empty = FlowSketch::new(config.profile.clone()).expect("the profile is valid");
        Self {
            no_cells: Cells::of(&empty),
            lossless: Report::new(&empty, SampleLevel::ALL_FLOWS),
            capacity: crate::plan::capacity(&config.profile.params).max(1),
            // The first reading takes two drains.
            beat: (config.segments.len() > FEW_SEGMENTS).then(|| began + 3 * config.timing.drain),
            config,
            options,
            empty,
        }
    }

    /// The first end of an epoch that is not before `time`.
    pub fn beat_from(&self, time: Time) -> Time {
        let Some(beat) = self.beat else {
            return time;
        };
        let epoch = self.config.timing.epoch.as_nanos();
        let epochs = time.saturating_sub(beat).as_nanos().div_ceil(epoch);
        beat + Duration::from_nanos((epochs * epoch) as u64)
    }
}
