//! Buckets of one flow, whose slots are all in proportion and need no guess.

use super::form_candidates::MOST_SINGLES;
use super::peeler::Peeler;
use crate::sketch::Field;
use crate::sketch::extract::found::Found;
use crate::sketch::extract::residue::{CHANGED, EMPTY, IGNORED, PARTIAL};
use crate::sketch::extract::shape::Shape;
use crate::sketch::extract::work::Work;

impl Peeler<'_, '_> {
    /// Tries a batch of changed buckets as single flows.
    #[inline(always)]
    pub fn peel_single_flows(&mut self, shape: Shape) {
        let mut batch = [0; MOST_SINGLES];
        let count = self.gather_singles(shape, &mut batch);
        if count == 0
            || !self
                .solver
                .work
                .spend(Work::STEP + count as u64 * Work::HIT)
        {
            return;
        }
        self.solver.candidates.test.set_homes(&batch);
        self.solver.candidates.singles(count);
        if self.residue.is_large() {
            self.confirm_hits(shape, &batch);
        }
        let Self {
            residue, solver, ..
        } = self;
        let (scheme, field) = (solver.scheme, solver.scheme.field());
        let flow = &mut Found::default();
        for hit in &solver.candidates.hits {
            // A flow is often alone in two buckets of one batch.
            let bucket = batch[hit.lane];
            if residue.is(bucket, CHANGED | EMPTY) {
                continue;
            }
            let home = residue.home(bucket);
            if !(flow.confirm(scheme, shape, hit) && flow.is_in(home)) {
                continue;
            }
            let (column, cells) = (flow.column(home.array), residue.shaped(shape, bucket));
            flow.count = field.mul(cells[0], solver.guesses.first_inverses[column]);
            let agrees = |slot: usize| {
                cells[slot * shape.fields] == field.mul(flow.count, scheme.columns()[column][slot])
            };
            if (1..shape.k).all(agrees) {
                residue.accept_whole(shape, bucket, None, flow);
            }
        }
    }

    /// Fills `batch` with changed buckets of rank one, and sends the others to wait.
    #[inline(always)]
    fn gather_singles(&mut self, shape: Shape, batch: &mut [u32; MOST_SINGLES]) -> usize {
        let Self {
            residue,
            solver,
            waiting,
            ..
        } = self;
        let field = solver.scheme.field();
        let (states, all) = (&mut residue.states[..], &residue.cells[..]);
        let (fields, mut count) = (solver.candidates.fields(shape.fields), 0);
        while count < MOST_SINGLES / 2 && !residue.changed.is_empty() {
            for &bucket in residue.changed.take(MOST_SINGLES - count) {
                let state = &mut states[bucket as usize];
                let live = *state & (EMPTY | IGNORED) == 0;
                *state &= !(CHANGED | PARTIAL);
                let cells = &all[bucket as usize * shape.size()..][..shape.size()];
                if shape.k > 1 {
                    if live && !in_proportion(field, shape, cells) {
                        let size = cells[self.order_cell];
                        waiting.push(bucket, if self.gains { field.neg(size) } else { size });
                        continue;
                    }
                    waiting.remove(bucket);
                }
                let lane = count % MOST_SINGLES;
                for (values, &cell) in fields.iter_mut().zip(cells) {
                    values[lane] = cell;
                }
                batch[lane] = bucket;
                count += usize::from(live & (cells[0] != 0));
            }
        }
        count
    }
}

/// Whether the first slot has a count, and each other slot is a multiple of that slot.
#[inline(always)]
fn in_proportion(field: Field, shape: Shape, cells: &[u32]) -> bool {
    for slot in 1..shape.k {
        let other = &cells[slot * shape.fields..][..shape.fields];
        // The last limb holds check bits, so it nearly always tells on its own.
        for at in (1..shape.fields).rev() {
            if field.cross(cells[0], other[at], other[0], cells[at]) != 0 {
                return false;
            }
        }
    }
    cells[0] != 0
}
