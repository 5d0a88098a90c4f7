//! The flows that two buckets share cancel in their difference, which may then solve.

use super::guesses::Slots;
use super::peeler::Peeler;
use super::solve_bucket::Problem;
use super::vector::WIDTH;
use crate::sketch::Lane;
use crate::sketch::extract::shape::Shape;
use crate::sketch::extract::work::Work;

/// Differences are tried only while trying all of them takes at most this work.
const MOST_WORK: u64 = 1 << 19;

impl Peeler<'_, '_> {
    /// Removes the flows of the first difference that solves, if the residue is small.
    pub fn solve_a_difference(&mut self) -> bool {
        let (residue, k) = (&self.residue, self.solver.scheme.params().k);
        let occupied = residue.occupied().count() as u64;
        let search = self.solver.guesses.count(Slots::all(k)) + Work::STEP;
        let all = (occupied * occupied / 2).saturating_mul(search);
        // At capacity a stall leaves two thirds of the buckets. Far above it, little is gained.
        let hopeful = occupied <= residue.states.len() as u64 * 5 / 6;
        if !residue.one_column || !hopeful || all > MOST_WORK {
            return false;
        }
        let (buckets, mut cells) = (Vec::from_iter(residue.occupied()), Vec::new());
        buckets.iter().any(|&first| {
            let array = |bucket| self.residue.home(bucket).array;
            let later = buckets.partition_point(|&other| array(other) <= array(first));
            buckets[later..].chunks(WIDTH).any(|batch| {
                let lanes = self.worth_solving(first, batch, &mut cells);
                let mut chosen = (0..batch.len()).filter(|lane| lanes >> lane & 1 == 1);
                chosen.any(|lane| self.solves(first, batch[lane], &mut cells))
            })
        })
    }

    /// A mask of the buckets in `batch` whose difference with `first` is worth solving. For k = 2
    /// a row of them is ruled out at once.
    fn worth_solving(&mut self, first: u32, batch: &[u32], cells: &mut Vec<u32>) -> u32 {
        let scheme = self.solver.scheme;
        let Shape { k: 2, fields, .. } = Shape::of(scheme) else {
            return u32::MAX;
        };
        for (lane, &second) in batch.iter().enumerate() {
            self.subtract(first, second, cells);
            let (tip, base) = cells.split_at(fields);
            self.solver.candidates.set_line(lane, base, tip);
        }
        if !self.solver.try_every_column(batch.len()) {
            return 0;
        }
        let hits = self.solver.candidates.hits.iter();
        hits.filter(|hit| scheme.hash(Lane::Check, &hit.key) == hit.check)
            .fold(0, |lanes, hit| lanes | 1 << hit.lane)
    }

    fn solves(&mut self, first: u32, second: u32, cells: &mut Vec<u32>) -> bool {
        self.subtract(first, second, cells);
        let problem = Problem {
            home: self.residue.home(first),
            minus: Some(self.residue.home(second)),
            partial: false,
        };
        self.solver.solve(cells, problem)
            && !self.solver.found.is_empty()
            && self.residue.accept(first, &self.solver.found)
    }

    fn subtract(&self, first: u32, second: u32, cells: &mut Vec<u32>) {
        let field = self.solver.scheme.field();
        let (first, second) = (self.residue.cells(first), self.residue.cells(second));
        cells.clear();
        cells.extend(first.iter().zip(second).map(|(&a, &b)| field.sub(a, b)));
    }
}
