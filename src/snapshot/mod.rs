//! Snapshots: one tap's sketch at one time, and the file that stores it.
//!
//! ```
//! use dropsketch::flow::{Flow, FlowSketch, Profile};
//! use dropsketch::sketch::Params;
//! use dropsketch::snapshot::{Difference, Side, Snapshot};
//!
//! let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
//! let flow = Flow { src, dst, proto: 6, sport: 50000, dport: 443 };
//! let empty = FlowSketch::new(Profile::new(Params::new(3, 26, 2)))?;
//! let (mut a, mut b) = (Snapshot::new("A", empty.clone()), Snapshot::new("B", empty));
//! a.sketch.add(&flow, 10);
//! b.sketch.add(&flow, 8);
//! let file = b.to_bytes();
//!
//! let mut difference = Difference::new(Side::Upstream, &a);
//! difference.add(Side::Downstream, &Snapshot::read(&file[..])?)?;
//! assert_eq!(difference.report().victims, [(flow, 2)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cells;
mod difference;
mod error;
mod file;
mod header;
mod scope;
mod version;

use std::time::{Duration, SystemTime};

pub use difference::{CombineError, Difference, Side};
pub use error::SnapshotError;
pub use file::{EXTENSION, MAX_FILE_BYTES, is_snapshot};
pub use version::VERSION;

use crate::flow::{FlowSketch, SampleLevel, Scope};

/// What a capture shows besides its flows, which tells whether two captures are comparable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// The times of the earliest and the latest packet counted, since 1970.
    pub span: Option<(Duration, Duration)>,
    /// The IP length of the largest packet counted.
    pub largest_packet: u32,
}

impl Coverage {
    /// The coverage of both together.
    #[inline]
    #[must_use]
    pub fn merged(self, other: Self) -> Self {
        Self {
            span: match (self.span, other.span) {
                (Some(a), Some(b)) => Some((a.0.min(b.0), a.1.max(b.1))),
                (a, b) => a.or(b),
            },
            largest_packet: self.largest_packet.max(other.largest_packet),
        }
    }
}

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
    /// What the captures that it was made from cover, if it was made from any.
    pub coverage: Option<Coverage>,
    /// The packets that were counted.
    pub scope: Scope,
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
            coverage: None,
            scope: Scope::default(),
            sketch,
        }
    }
}
