//! Peeling: solve a bucket, remove its flows from every array, and revisit what changed.
//!
//! Buckets with one flow are cheap, so they all go before any bucket that needs a search.

use super::guesses::Slots;

use super::pairs::Pairing;
use super::queues::Waiting;
use super::residue::{EMPTY, MUTED, PARTIAL, Residue};
use super::shape::Shape;
use super::solve::{Found, Problem, Solver};
use crate::sketch::{Coefficients, Params};

pub(super) struct Peeler<'a> {
    pub residue: Residue<'a>,
    pub solver: Solver<'a>,
    pub waiting: Waiting,
    /// The count cell that orders the waiting buckets.
    pub gauge: usize,
    /// Whether the counts are mostly negative.
    pub gains: bool,
    /// The flows of the sieve's hits that their hashes confirm, and the index of each one's hit.
    pub candidates: Vec<Found>,
    pub confirmed: Vec<usize>,
    pub pairing: Pairing,
}

impl<'a> Peeler<'a> {
    pub fn new(residue: Residue<'a>, solver: Solver<'a>, gains: bool) -> Self {
        let Params {
            k, coefficients, ..
        } = *solver.scheme.params();
        // The slot whose coefficients are small and differ least.
        let slot = if coefficients == Coefficients::Primes {
            k - 1
        } else {
            0
        };
        Self {
            waiting: Waiting::new(if k > 1 { residue.states.len() } else { 0 }),
            gauge: slot * solver.scheme.fields(),
            gains,
            residue,
            solver,
            candidates: Vec::new(),
            confirmed: Vec::new(),
            pairing: Pairing::default(),
        }
    }

    /// Peels until no bucket can be solved, or the work runs out. It stops at once when one search
    /// of each waiting bucket would pass the limit.
    pub fn peel(&mut self) {
        let shape = Shape::of(self.solver.scheme);
        let search = self.solver.guesses.count(Slots::all(shape.k));
        shape.specialise(
            #[inline(always)]
            |shape| {
                while !self.solver.work.exhausted {
                    if !self.residue.changed.is_empty() {
                        self.singles(shape);
                    } else if shape.k == 1 || self.waiting.len() == 0 {
                        return;
                    } else if self.solver.work.affords(self.waiting.len() as u64 * search) {
                        match shape.k {
                            2 => self.pairs(shape),
                            _ => self.deep(),
                        }
                    }
                }
            },
        );
    }

    /// Confirms the sieve's hits on the buckets of `batch`, and warms the cache for their removal.
    #[inline(always)]
    pub fn confirm_hits(&mut self, shape: Shape, batch: &[u32]) {
        let hits = &self.solver.sieve.hits;
        if self.candidates.len() < hits.len() {
            self.candidates.resize(hits.len(), Found::default());
        }
        self.confirmed.clear();
        for (index, hit) in hits.iter().enumerate() {
            let flow = &mut self.candidates[self.confirmed.len()];
            if flow.confirm(self.solver.scheme, shape, hit)
                && flow.is_in(self.residue.home(batch[hit.lane]))
            {
                self.confirmed.push(index);
            }
        }
        if self.residue.is_large() {
            self.residue.warm(
                &self.candidates[..self.confirmed.len()],
                &self.waiting.levels,
            );
        }
    }

    pub fn next_waiting(&mut self) -> Option<u32> {
        std::iter::from_fn(|| self.waiting.pop())
            .find(|&bucket| !self.residue.is(bucket, EMPTY | MUTED))
    }

    /// For k = 3 or 4: searches one bucket.
    fn deep(&mut self) {
        let Some(bucket) = self.next_waiting() else {
            return;
        };
        let problem = Problem {
            home: self.residue.home(bucket),
            minus: None,
            partial: false,
        };
        if self.solver.solve(self.residue.cells(bucket), problem) {
            self.residue.accept(bucket, &self.solver.found);
        } else {
            self.residue.set(bucket, PARTIAL, self.solver.isolated);
        }
    }
}
