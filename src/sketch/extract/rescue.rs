//! What to try when peeling stalls.

use super::evidence;
use super::guesses::Slots;
use super::peel::Peeler;
use super::residue::{EMPTY, MUTED, PARTIAL, Residue};
use super::screen::Hit;
use super::shape::Shape;
use super::solve::Problem;
use super::vector::WIDTH;
use super::work::Work;
use crate::sketch::Lane;

/// The most rounds of settling conflicts.
const ROUNDS: usize = 12;
/// The most times that peeling is restarted from partial solutions or a difference.
const RESTARTS: usize = 64;
/// Differences are tried only while trying all of them takes at most this work.
const DIFFERENCE_WORK: u64 = 1 << 19;

impl Peeler<'_> {
    /// Peels, and at each stall tries to get going again. `beyond` allows the steps that plain
    /// peeling does not have.
    pub fn run(&mut self, beyond: bool) {
        let beyond = beyond && evidence::is_checked(self.solver.scheme);
        let (mut muted, mut rounds, mut restarts) = (Vec::new(), 0, 0);
        loop {
            self.peel();
            if self.solver.work.exhausted || self.residue.is_empty() {
                return;
            }
            if rounds < ROUNDS && self.settle(&mut muted, rounds + 1 == ROUNDS) {
                rounds += 1;
            } else if beyond && restarts < RESTARTS && (self.partials() || self.difference()) {
                restarts += 1;
            } else {
                return;
            }
            self.residue.repeats = true;
        }
    }

    /// A bucket that refuses a flow may be empty only because its own solution was false. It is
    /// muted for one round, in which the other arrays give its true flows, and the false ones
    /// with their counts negated.
    fn settle(&mut self, muted: &mut Vec<u32>, last: bool) -> bool {
        let residue = &mut self.residue;
        for bucket in muted.drain(..) {
            residue.set(bucket, MUTED, false);
            residue.touch(bucket);
        }
        while let Some((source, refuser)) = residue.conflicts.pop() {
            if !last && !residue.is(source, EMPTY) && residue.is(refuser, EMPTY) {
                residue.set(refuser, MUTED, true);
                residue.touch(source);
                muted.push(refuser);
            }
        }
        !residue.changed.is_empty()
    }

    /// A bucket of more than k flows still gives one up, if the others' columns are dependent.
    fn partials(&mut self) -> bool {
        let Self {
            residue, solver, ..
        } = self;
        let mut progress = false;
        for bucket in 0..residue.states.len() as u32 {
            if residue.is(bucket, PARTIAL) && !residue.is(bucket, EMPTY) {
                residue.set(bucket, PARTIAL, false);
                let problem = Problem {
                    home: residue.home(bucket),
                    minus: None,
                    partial: true,
                };
                progress |= solver.solve(residue.cells(bucket), problem)
                    && residue.accept(bucket, &solver.found);
            }
        }
        progress
    }

    /// The flows that two buckets share cancel in their difference, which may then solve.
    fn difference(&mut self) -> bool {
        let Self {
            residue, solver, ..
        } = self;
        let (field, params) = (solver.scheme.field(), solver.scheme.params());
        let occupied = residue.occupied().count() as u64;
        let search = solver.guesses.count(Slots::all(params.k)) + Work::STEP;

        // At capacity a stall leaves two thirds of the buckets. Far above, no difference solves.
        let hopeful = occupied <= residue.states.len() as u64 * 5 / 6;
        let all = (occupied * occupied / 2).saturating_mul(search);
        if !residue.one_column || !hopeful || all > DIFFERENCE_WORK {
            return false;
        }
        let buckets: Vec<_> = residue.occupied().collect();
        let (shape, mut cells) = (Shape::of(solver.scheme), Vec::new());
        let subtract = |residue: &Residue, first, second, cells: &mut Vec<u32>| {
            let pairs = residue.cells(first).iter().zip(residue.cells(second));
            cells.clear();
            cells.extend(pairs.map(|(&a, &b)| field.sub(a, b)));
        };
        for &first in &buckets {
            let home = residue.home(first);
            let later = buckets.partition_point(|&other| residue.home(other).array <= home.array);
            for batch in buckets[later..].chunks(WIDTH) {
                let mut promising = u32::MAX;
                // For k = 2 the sieve rules out a row of differences at once.
                if shape.k == 2 {
                    for (lane, &second) in batch.iter().enumerate() {
                        subtract(residue, first, second, &mut cells);
                        let (tip, base) = cells.split_at(shape.fields);
                        solver.sieve.set_pencil(lane, base, tip);
                    }
                    if !solver.try_every_column(batch.len()) {
                        return false;
                    }
                    let checks =
                        |hit: &&Hit| solver.scheme.hash(Lane::Check, &hit.key) == hit.check;
                    promising = solver
                        .sieve
                        .hits
                        .iter()
                        .filter(checks)
                        .fold(0, |lanes, hit| lanes | 1 << hit.lane);
                }
                for (lane, &second) in batch.iter().enumerate() {
                    if promising >> lane & 1 == 0 {
                        continue;
                    }
                    subtract(residue, first, second, &mut cells);
                    let problem = Problem {
                        home,
                        minus: Some(residue.home(second)),
                        partial: false,
                    };
                    if solver.solve(&cells, problem)
                        && !solver.found.is_empty()
                        && residue.accept(first, &solver.found)
                    {
                        return true;
                    }
                }
            }
        }
        false
    }
}
