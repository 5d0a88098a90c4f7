//! Listing the keys and counts that a sketch holds.
//!
//! The algorithm is the extraction of the paper that [`sketch`](super) cites, and its three steps
//! have a file each. Read them in this order; [`Sketch::extract_exhaustively`] runs exactly these.
//!
//! | File | Step | Compared with the paper |
//! |---|---|---|
//! | `peel` | Take a bucket, remove its flows from every array, and revisit what changed. | The same. |
//! | `solve_bucket` | Try each matrix of columns, and solve for the counts and keys. | It also checks each flow's column and check bits, since many false solutions hash to the right bucket. |
//! | `verify` | Call the result complete only if every cell is zero and the total agrees. | It also withholds the unsure flows of an incomplete result. |
//!
//! They work on a `residue`, which is the sketch less the flows `found` so far, with a `queue` of
//! its changed buckets. They count their `work` against a limit, and `outcome` has what they return.
//!
//! The rest can be left for later:
//!
//! - `search` is what [`Sketch::extract`] runs in place of the first two steps. It solves the same
//!   buckets, but guesses only k − 1 columns, many at a time in vector registers, and it has ways
//!   to go on when peeling stalls. Tests compare it with the plain steps. `shape` lets the
//!   compiler unroll its short loops.
//! - `peel_compact` is peeling for the compact layout, where a bucket holds one flow and the cells
//!   wrap mod 2^32.
//! - `estimate` tells how many flows there are when they are too many to list.
//!
//! `docs/math.md` has the mathematics, under "Extraction", "The odds of a wrong flow", "The compact
//! layout" and "Estimating the victims".

mod estimate;
mod found;
mod outcome;
mod peel;
mod peel_compact;
mod queue;
mod residue;
mod search;
mod shape;
mod solve_bucket;
mod verify;
mod work;

pub use self::outcome::{Estimate, ExtractOptions, Extraction, Shortfall};

use super::Sketch;
use peel_compact::CompactPeeler;
use residue::Residue;
use work::Work;

impl Sketch {
    /// Lists the keys whose count is not zero, or as many of them as can be verified.
    ///
    /// Any count within ±(p − 1)/2 decodes, and in the compact layout any within ±2^31 that is not
    /// [too round](Shortfall::RoundCount). The result is complete when the list accounts for every
    /// cell and for the total. An incomplete list is empty when the total that it leaves
    /// unexplained is beyond that range, since a listed count could then have wrapped.
    pub fn extract(&self) -> Extraction {
        self.extract_with(&ExtractOptions::default())
    }

    /// [`extract`](Self::extract) with other settings.
    pub fn extract_with(&self, options: &ExtractOptions) -> Extraction {
        let (mut residue, mut work) = (Residue::new(self), Work::new(options.work_limit));
        match CompactPeeler::of(self.scheme()) {
            Some(peeler) => peeler.peel(&mut residue, &mut work),
            None => (residue, work) = search::peel(self, residue, work, options),
        }
        verify::conclude(self, residue, &work, options.sampled)
    }

    /// The paper's extraction, which tries all L^(k²) coefficient matrices on each bucket.
    ///
    /// It is the reference for tests and benchmarks: thousands of times slower than
    /// [`extract`](Self::extract) at k = 2, and out of reach above that unless L is tiny. Unlike
    /// the paper it also checks each flow's column, without which false solutions abound.
    ///
    /// The compact layout has no matrices to try, so there it is [`extract`](Self::extract).
    pub fn extract_exhaustively(&self) -> Extraction {
        if self.scheme().params().is_compact() {
            return self.extract();
        }
        let mut residue = Residue::new(self);
        let mut work = Work::new(ExtractOptions::DEFAULT_WORK_LIMIT);
        peel::peel(self.scheme(), &mut residue, &mut work);
        verify::conclude(self, residue, &work, false)
    }
}
