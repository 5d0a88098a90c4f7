//! What the steps of peeling share.

use super::pairing::Pairing;
use super::solve_bucket::Solver;
use super::waiting::Waiting;
use crate::sketch::extract::found::Found;
use crate::sketch::extract::residue::{EMPTY, IGNORED, Residue};
use crate::sketch::extract::shape::Shape;
use crate::sketch::{Coefficients, Params};

pub(super) struct Peeler<'a, 's> {
    pub residue: Residue<'s>,
    pub solver: Solver<'a>,
    pub waiting: Waiting,
    /// The count cell that orders the waiting buckets.
    pub order_cell: usize,
    /// Whether the counts are mostly negative.
    pub gains: bool,
    /// The flows of the hits that their hashes confirm, and the index of each one's hit.
    pub flows: Vec<Found>,
    pub confirmed: Vec<usize>,
    pub pairing: Pairing,
}

impl<'a, 's> Peeler<'a, 's> {
    pub fn new(residue: Residue<'s>, solver: Solver<'a>, gains: bool) -> Self {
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
            order_cell: slot * solver.scheme.fields(),
            gains,
            residue,
            solver,
            flows: Vec::new(),
            confirmed: Vec::new(),
            pairing: Pairing::default(),
        }
    }

    /// Confirms the hits on the buckets of `batch`, and prefetches what their removal needs.
    #[inline(always)]
    pub fn confirm_hits(&mut self, shape: Shape, batch: &[u32]) {
        let hits = &self.solver.candidates.hits;
        if self.flows.len() < hits.len() {
            self.flows.resize(hits.len(), Found::default());
        }
        self.confirmed.clear();
        for (index, hit) in hits.iter().enumerate() {
            let flow = &mut self.flows[self.confirmed.len()];
            if flow.confirm(self.solver.scheme, shape, hit)
                && flow.is_in(self.residue.home(batch[hit.lane]))
            {
                self.confirmed.push(index);
            }
        }
        if self.residue.is_large() {
            self.residue
                .prefetch(&self.flows[..self.confirmed.len()], &self.waiting.levels);
        }
    }

    pub fn next_waiting(&mut self) -> Option<u32> {
        std::iter::from_fn(|| self.waiting.pop())
            .find(|&bucket| !self.residue.is(bucket, EMPTY | IGNORED))
    }
}
