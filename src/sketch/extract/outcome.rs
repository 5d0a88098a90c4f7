//! What an extraction is asked for, and what it gives.

#[cfg(doc)]
use crate::sketch::Sketch;

use crate::sketch::Key;

/// What [`Sketch::extract`] found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extraction {
    /// Verified keys with their counts. Each key appears once and no count is zero. The order is
    /// arbitrary, but the same for the same sketch.
    pub flows: Vec<(Key, i64)>,
    /// Whether `flows` accounts for every cell and for the total.
    pub complete: bool,
    /// The sum of all counts, listed or not.
    pub total: i64,
    /// How many keys the sketch holds, listed or not. It is `None` when complete.
    pub estimate: Option<Estimate>,
    /// Why the list is incomplete. It is `None` when complete.
    pub shortfall: Option<Shortfall>,
    /// The work done, in the units of [`ExtractOptions::work_limit`].
    pub work: u64,
}

/// The number of keys in a sketch that did not decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// All victims, including the listed ones. For a sampled sketch, those in the sample.
    pub victims: u64,
    /// Whether the sketch shows only that there are at least about this many.
    pub lower_bound: bool,
}

/// Why an extraction is incomplete. It displays as the cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Shortfall {
    /// No bucket that is left can be solved.
    #[error("the sketch holds more flows than it can separate; use a larger sketch")]
    Overloaded,
    /// Extraction reached [`ExtractOptions::work_limit`].
    #[error("decoding stopped at its work limit; use a larger sketch, or a smaller k or L")]
    WorkLimit,
    /// The cells decode, but to counts that do not add up to the total. No flow is listed, since
    /// any of the counts may be the wrong one.
    #[error(
        "the counts do not add up to the packet total, so one is beyond ±(p − 1)/2 or the sketch \
         changed while it was read; use a larger p, or read it again"
    )]
    TotalMismatch,
    /// In the compact layout, a count with many twos among its factors leaves too few bits of its
    /// key to restore and check it. For five-tuples that begins at multiples of 512 to 2,048.
    #[error(
        "a flow's count is a multiple of a large power of two, which leaves the compact layout too \
         little of its key to restore it; compare another interval, or use `layout: standard`"
    )]
    RoundCount,
}

impl Shortfall {
    /// Whether a larger sketch, or fewer flows in it, would help.
    #[cfg(feature = "files")]
    pub(crate) fn is_lack_of_room(self) -> bool {
        matches!(self, Self::Overloaded | Self::WorkLimit)
    }
}

/// Settings for [`Sketch::extract_with`]. Start from the default and set fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// The total counts keys that sampling left out of the cells, so it is not checked. Nothing
    /// then reveals a count beyond ±(p − 1)/2.
    pub sampled: bool,
    /// The work after which extraction stops, with [`Shortfall::WorkLimit`].
    ///
    /// A unit is about the cost of trying one guess at the columns in a bucket, which takes a few
    /// nanoseconds. The count is the same on every machine. Extraction also stops, at once,
    /// when one search of each bucket that needs one would pass the limit.
    pub work_limit: u64,
    /// Whether to go on when peeling stalls, with differences of two buckets and with buckets that
    /// solve in part. Without them the decoder does plain peeling, as in the paper.
    pub differences: bool,
    /// Whether to use the processor's vector instructions. The result is the same either way.
    pub simd: bool,
}

impl ExtractOptions {
    /// The default work limit, which is one or two minutes of one core.
    pub const DEFAULT_WORK_LIMIT: u64 = 20_000_000_000;
}

impl Default for ExtractOptions {
    fn default() -> Self {
        Self {
            sampled: false,
            work_limit: Self::DEFAULT_WORK_LIMIT,
            differences: true,
            simd: true,
        }
    }
}
