//! Peeling: solve a bucket, remove its flows from every array, and revisit what changed.
//!
//! Buckets with one flow are cheap, so they all go before any bucket that needs a search.

use super::guesses::Slots;
use super::peeler::Peeler;
use super::solve_bucket::Problem;
use crate::sketch::extract::residue::PARTIAL;
use crate::sketch::extract::shape::Shape;

impl Peeler<'_, '_> {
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
                        self.peel_single_flows(shape);
                    } else if shape.k == 1 || self.waiting.len() == 0 {
                        return;
                    } else if self.solver.work.affords(self.waiting.len() as u64 * search) {
                        match shape.k {
                            2 => self.peel_two_flows(shape),
                            _ => self.search_one_bucket(),
                        }
                    }
                }
            },
        );
    }

    /// For k = 3 or 4: searches one bucket.
    fn search_one_bucket(&mut self) {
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
