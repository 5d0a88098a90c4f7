//! Listing the keys and counts that a sketch holds. `docs/math.md` explains the method.
//!
//! `peel` drives the work on a `residue`. It hands buckets to `singles`, `pairs` or `solve`, which
//! run `guesses` through the vector `sieve`. At a stall `rescue` tries more. Of an incomplete
//! result, `evidence` decides what is listed and `estimate` how much is not.

mod compact;
mod difference;
mod estimate;
mod evidence;
mod guesses;
mod pairs;
mod peel;
mod queues;
mod reference;
mod rescue;
mod residue;
mod screen;
mod shape;
mod sieve;
mod singles;
mod solve;
mod spread;
mod vector;
mod work;

use self::compact::CompactPeeler;
use self::guesses::Guesses;
use self::peel::Peeler;
use self::residue::Residue;
use self::solve::Solver;
use self::work::Work;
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
    pub fn is_lack_of_room(self) -> bool {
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
        let scheme = &**self.scheme();
        if let Some(peeler) = self.compact_peeler() {
            let (mut residue, mut work) = (Residue::new(self), Work::new(options.work_limit));
            peeler.peel(&mut residue, &mut work);
            return self.conclude(residue, &work, options.sampled);
        }
        let guesses = Guesses::shared(scheme);
        let solver = Solver::new(
            scheme,
            &guesses,
            options.simd,
            Work::new(options.work_limit),
        );
        let mut peeler = Peeler::new(Residue::new(self), solver, self.total() < 0);
        peeler.run(options.differences);
        self.conclude(peeler.residue, &peeler.solver.work, options.sampled)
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
        reference::peel(self.scheme(), &mut residue, &mut work);
        self.conclude(residue, &work, false)
    }

    fn compact_peeler(&self) -> Option<CompactPeeler<'_>> {
        let scheme = &**self.scheme();
        (scheme.compact()).map(|words| CompactPeeler { scheme, words })
    }

    fn conclude(&self, mut residue: Residue, work: &Work, sampled: bool) -> Extraction {
        let scheme = &**self.scheme();
        let compact = self.compact_peeler();
        residue.merge_repeats();
        let found: i64 = residue.flows.iter().map(|flow| flow.1).sum();
        let left = self.wrap(self.total().wrapping_sub(found));
        let shortfall = match residue.is_empty() {
            true if sampled || left == 0 => None,
            true => Some(Shortfall::TotalMismatch),
            false if work.exhausted => Some(Shortfall::WorkLimit),
            false if compact.is_some_and(|peeler| peeler.meets_round_count(&residue)) => {
                Some(Shortfall::RoundCount)
            }
            false => Some(Shortfall::Overloaded),
        };
        let estimate = shortfall.map(|shortfall| {
            let stalled = shortfall == Shortfall::Overloaded;
            estimate::victims(scheme, &residue, left, sampled, stalled)
        });
        // A count that has wrapped leaves a multiple of p in the total, and it could be any count.
        let may_have_wrapped = !sampled && left.unsigned_abs() > scheme.modulus().size() / 2;
        match shortfall {
            None => {}
            Some(Shortfall::TotalMismatch) => residue.flows.clear(),
            Some(_) if may_have_wrapped => residue.flows.clear(),
            Some(_) => match compact {
                Some(peeler) => peeler.withhold_unsure(&mut residue),
                None => evidence::withhold_unsure(scheme, &mut residue),
            },
        }
        Extraction {
            flows: residue.flows,
            complete: shortfall.is_none(),
            total: self.total(),
            estimate,
            shortfall,
            work: work.done,
        }
    }
}
