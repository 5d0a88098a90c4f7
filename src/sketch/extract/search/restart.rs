//! What to try when peeling stalls.

use super::peeler::Peeler;
use super::solve_bucket::Problem;
use super::test_candidates::SELECTIVE_CHECK_BITS;
use crate::sketch::Scheme;
use crate::sketch::extract::residue::{EMPTY, IGNORED, PARTIAL};

/// The most rounds of settling conflicts.
const ROUNDS: usize = 12;
/// The most times that peeling is restarted from partial solutions or a difference.
const RESTARTS: usize = 64;
/// A partial solution is taken only if its count is within p divided by this. The count of a false
/// one is nearly always as large as p, and would hide what the total says about the rest.
const PLAUSIBLE_SHARE: u32 = 1 << 12;

/// Whether the check bits alone make a false candidate rare. Steps beyond plain peeling need that,
/// because they take a flow without emptying a bucket.
fn is_checked(scheme: &Scheme) -> bool {
    scheme.limbs().check_bits() >= SELECTIVE_CHECK_BITS
}

impl Peeler<'_, '_> {
    /// Peels, and at each stall tries to get going again. `beyond` allows the steps that plain
    /// peeling does not have.
    pub fn run(&mut self, beyond: bool) {
        let beyond = beyond && is_checked(self.solver.scheme);
        let (mut ignored, mut rounds, mut restarts) = (Vec::new(), 0, 0);
        loop {
            self.peel();
            if self.solver.work.exhausted || self.residue.is_empty() {
                return;
            }
            if rounds < ROUNDS && self.resolve_conflicts(&mut ignored, rounds + 1 == ROUNDS) {
                rounds += 1;
            } else if beyond
                && restarts < RESTARTS
                && (self.take_partial_solutions() || self.solve_a_difference())
            {
                restarts += 1;
            } else {
                return;
            }
            self.residue.repeats = true;
        }
    }

    /// A bucket that refuses a flow may be empty only because its own solution was false. It is
    /// ignored for one round, in which the other arrays give its true flows, and the false ones
    /// with their counts negated.
    fn resolve_conflicts(&mut self, ignored: &mut Vec<u32>, last: bool) -> bool {
        let residue = &mut self.residue;
        for bucket in ignored.drain(..) {
            residue.set(bucket, IGNORED, false);
            residue.touch(bucket);
        }
        while let Some((source, refuser)) = residue.conflicts.pop() {
            if !last && !residue.is(source, EMPTY) && residue.is(refuser, EMPTY) {
                residue.set(refuser, IGNORED, true);
                residue.touch(source);
                ignored.push(refuser);
            }
        }
        !residue.changed.is_empty()
    }

    /// A bucket of more than k flows still gives one up, if the others' columns are dependent.
    fn take_partial_solutions(&mut self) -> bool {
        let Self {
            residue, solver, ..
        } = self;
        let (field, mut progress) = (solver.scheme.field(), false);
        let plausible = i64::from(field.p() / PLAUSIBLE_SHARE);
        for bucket in 0..residue.states.len() as u32 {
            if residue.is(bucket, PARTIAL) && !residue.is(bucket, EMPTY) {
                residue.set(bucket, PARTIAL, false);
                let problem = Problem {
                    home: residue.home(bucket),
                    minus: None,
                    partial: true,
                };
                progress |= solver.solve(residue.cells(bucket), problem)
                    && field.signed(solver.found[0].count).abs() <= plausible
                    && residue.accept(bucket, &solver.found);
            }
        }
        progress
    }
}
