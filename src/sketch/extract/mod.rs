//! Listing the keys and counts that a sketch holds.

mod estimate;
mod peel;

use super::{Key, Sketch};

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
}

/// Settings for [`Sketch::extract_with`]. Start from the default and set fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// The total counts keys that sampling left out of the cells, so it is not checked.
    pub sampled: bool,
    /// The work after which extraction stops, with [`Shortfall::WorkLimit`].
    ///
    /// A unit is about the cost of trying one guess at the columns in a bucket, which takes a few
    /// nanoseconds. The count is the same on every machine.
    pub work_limit: u64,
    /// Whether to try differences of two buckets when peeling stalls with few buckets left.
    /// Without them the decoder does plain peeling, as in the paper.
    pub differences: bool,
}

impl ExtractOptions {
    /// The default work limit, which is about a minute of one core.
    pub const DEFAULT_WORK_LIMIT: u64 = 20_000_000_000;
}

impl Default for ExtractOptions {
    fn default() -> Self {
        Self {
            sampled: false,
            work_limit: Self::DEFAULT_WORK_LIMIT,
            differences: true,
        }
    }
}

impl Sketch {
    /// Lists the keys whose count is not zero, or as many of them as can be verified.
    pub fn extract(&self) -> Extraction {
        self.extract_with(&ExtractOptions::default())
    }

    /// [`extract`](Self::extract) with other settings.
    pub fn extract_with(&self, options: &ExtractOptions) -> Extraction {
        let (mut flows, residue, work) = peel::peel(self, options.work_limit);
        let empty = residue.cells().iter().all(|&cell| cell == 0);
        let unlisted = if options.sampled { 0 } else { residue.total() };
        let shortfall = match (empty, unlisted) {
            (true, 0) => None,
            (true, _) => Some(Shortfall::TotalMismatch),
            _ if work >= options.work_limit => Some(Shortfall::WorkLimit),
            _ => Some(Shortfall::Overloaded),
        };
        let estimate = shortfall.map(|_| estimate::victims(&residue, flows.len()));
        let may_alias = unlisted.unsigned_abs() > u64::from(self.scheme().params().p / 2);
        if may_alias || shortfall == Some(Shortfall::TotalMismatch) {
            flows.clear();
        }
        Extraction {
            flows,
            complete: shortfall.is_none(),
            total: self.total(),
            estimate,
            shortfall,
            work,
        }
    }
}
