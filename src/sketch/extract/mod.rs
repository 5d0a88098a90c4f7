//! Listing the keys and counts that a sketch holds. `docs/math.md` explains the method.
//!
//! The plain algorithm is here: `reference` solves a bucket and peels as the paper does, `residue`
//! is what is left meanwhile, and `verify` decides which flows of an incomplete result are listed.
//! `peel_compact` does the same for the compact layout. `search` finds what `reference` finds, but
//! fast, and `estimate` tells how many flows were not found.

mod estimate;
mod found;
mod outcome;
mod peel_compact;
mod queues;
mod reference;
mod residue;
mod search;
mod shape;
mod verify;
mod work;

pub use self::outcome::{Estimate, ExtractOptions, Extraction, Shortfall};
use self::peel_compact::CompactPeeler;
use self::residue::Residue;
use self::work::Work;
use super::Sketch;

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
        match self.compact_peeler() {
            Some(peeler) => peeler.peel(&mut residue, &mut work),
            None => (residue, work) = search::peel(self, residue, work, options),
        }
        self.conclude(residue, &work, options.sampled)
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
                None => verify::withhold_unsure(scheme, &mut residue),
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
