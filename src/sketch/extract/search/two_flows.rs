//! The search for k = 2, over several buckets at once.
//!
//! Guessing either flow's column gives the other flow. So a true solution is two candidates that
//! each have the column that the other guessed.

use super::peeler::Peeler;
use super::solve_bucket::Solver;
use super::test_candidates::Hit;
use super::vector::WIDTH;
use crate::sketch::extract::residue::{CHANGED, EMPTY, PARTIAL};
use crate::sketch::extract::shape::Shape;
use crate::sketch::extract::work::Work;

/// With more buckets waiting than this, a batch fills a row. With fewer it takes half as many,
/// since more of them would have become single flows in the meantime.
const MANY_WAITING: usize = 256;

impl Peeler<'_, '_> {
    /// Searches a batch of waiting buckets.
    #[inline(always)]
    pub fn peel_two_flows(&mut self, shape: Shape) {
        let most = if self.waiting.len() > MANY_WAITING {
            WIDTH
        } else {
            WIDTH / 2
        };
        let (mut batch, mut count) = ([0; WIDTH], 0);
        while count < most
            && let Some(bucket) = self.next_waiting()
        {
            let (tip, base) = self.residue.shaped(shape, bucket).split_at(shape.fields);
            self.solver.candidates.set_line(count, base, tip);
            batch[count] = bucket;
            count += 1;
        }
        self.solver.candidates.test.set_homes(&batch);
        if !self.solver.try_every_column(count) {
            return;
        }
        self.confirm_hits(shape, &batch);

        let Self {
            residue,
            solver,
            flows,
            ..
        } = self;
        let (field, columns) = (solver.scheme.field(), solver.scheme.columns());
        let slopes = solver.guesses.pair_slopes();
        self.pairing.start(self.confirmed.len());
        for (index, &hit) in self.confirmed.iter().enumerate() {
            let Hit { lane, slope, .. } = solver.candidates.hits[hit];
            let (bucket, array) = (batch[lane], residue.home(batch[lane]).array);
            let column = flows[index].column(array);
            residue.set(bucket, PARTIAL, true);
            let partner = self.pairing.add(lane as u32, slopes[column], slope);
            let Some(partner) = partner.filter(|_| !residue.is(bucket, CHANGED | EMPTY)) else {
                continue;
            };
            let (earlier, later) = flows.split_at_mut(index);
            let (first, second) = (&mut earlier[partner], &mut later[0]);
            let (g, h) = (&columns[first.column(array)], &columns[column]);
            let cells = residue.shaped(shape, bucket);
            // Cramer's rule gives one count, and what it leaves of the first slot the other.
            let scaled = field.cross(cells[0], h[1], cells[shape.fields], h[0]);
            let determinant = field.cross(g[0], h[1], g[1], h[0]);
            first.count = field.div(scaled, determinant).expect("the slopes differ");
            let rest = field.cross(cells[0], 1, first.count, g[0]);
            second.count = field.mul(rest, solver.guesses.first_inverses[column]);
            residue.accept_whole(shape, bucket, Some(first), second);
        }
    }
}

impl Solver<'_> {
    /// Forms the candidates of `count` loaded buckets, unless there are none or the work runs out.
    pub fn try_every_column(&mut self, count: usize) -> bool {
        let slopes = self.guesses.pair_rows(count);
        if count == 0 || !self.work.spend(Work::STEP + (slopes.len() * WIDTH) as u64) {
            return false;
        }
        self.candidates.lines(count, slopes);
        self.work
            .spend(self.candidates.hits.len() as u64 * Work::HIT)
    }
}
