//! Peeling: solve a bucket, remove its flows from every array, and revisit what changed.
//!
//! Buckets with one flow are cheap, so they all go before any bucket that needs a search.

use super::guesses::Slots;
use super::queues::Waiting;
use super::residue::{CHANGED, EMPTY, MUTED, PARTIAL, Residue};
use super::sieve::MOST_SINGLES;
use super::solve::{Found, Problem, Solver};
use super::vector::WIDTH;
use super::work::Work;
use crate::sketch::{Coefficients, Params};

/// The buckets that one search for pairs takes.
const PAIR_BATCH: usize = 8;

pub(super) struct Peeler<'a> {
    pub residue: Residue<'a>,
    pub solver: Solver<'a>,
    waiting: Waiting,
    /// The count cell that orders the waiting buckets, and whether to negate it.
    gauge: (usize, bool),
    candidates: Vec<Found>,
    pairings: Vec<Pairing>,
}

/// A candidate for one flow of a pair. Sorted, the two flows of a bucket are side by side.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pairing {
    /// From the top, the lane, the smaller and the larger of its own slope and the guessed one,
    /// and in the last bit, which of them is its own.
    order: u128,
    candidate: u32,
}

impl<'a> Peeler<'a> {
    /// `gains` says that the counts are mostly negative.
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
            gauge: (slot * solver.scheme.fields(), gains),
            residue,
            solver,
            candidates: vec![Found::default(); 2 * PAIR_BATCH],
            pairings: Vec::with_capacity(2 * PAIR_BATCH),
        }
    }

    /// Peels until no bucket can be solved, or the work runs out. It stops at once when one search
    /// of each waiting bucket would pass the limit.
    pub fn peel(&mut self) {
        let k = self.solver.scheme.params().k;
        let search = self.solver.guesses.count(Slots::all(k));
        while !self.solver.work.exhausted {
            if !self.residue.changed.is_empty() {
                self.singles();
            } else if self.waiting.len() == 0 {
                return;
            } else if self.solver.work.affords(self.waiting.len() as u64 * search) {
                match k {
                    2 => self.pairs(),
                    _ => self.deep(),
                }
            }
        }
    }

    /// Fills `batch` with changed buckets of rank one, and sends the others to wait.
    fn gather_singles(&mut self, batch: &mut [u32; MOST_SINGLES]) -> usize {
        let Self {
            residue,
            solver,
            waiting,
            ..
        } = self;
        let (field, fields) = (solver.scheme.field(), solver.scheme.fields());
        let mut count = 0;
        while count < MOST_SINGLES
            && let Some(bucket) = residue.changed.pop()
        {
            residue.set(bucket, CHANGED | PARTIAL, false);
            let cells = residue.cells(bucket);
            let (first, rest) = cells.split_at(fields);
            let live = !residue.is(bucket, EMPTY | MUTED);
            if !rest.is_empty() {
                // The last limb holds check bits, so it nearly always tells on its own.
                let in_proportion = |slot: &[u32]| {
                    (1..fields)
                        .rev()
                        .all(|at| field.cross(first[0], slot[at], slot[0], first[at]) == 0)
                };
                if live && !(first[0] != 0 && rest.chunks(fields).all(in_proportion)) {
                    let (gauge, negate) = (cells[self.gauge.0], self.gauge.1);
                    waiting.push(bucket, if negate { field.neg(gauge) } else { gauge });
                    continue;
                }
                waiting.remove(bucket);
            }
            solver.sieve.set_single(count, first);
            if solver.sieve.screen.by_bucket {
                solver.sieve.screen.set_home(count, residue.home(bucket));
            }
            batch[count] = bucket;
            count += usize::from(live & (first[0] != 0));
        }
        count
    }

    /// Tries a batch of changed buckets as single flows.
    fn singles(&mut self) {
        let mut batch = [0; MOST_SINGLES];
        let count = self.gather_singles(&mut batch);
        let Self {
            residue, solver, ..
        } = self;
        if count == 0 || !solver.work.spend(Work::STEP + count as u64 * Work::HIT) {
            return;
        }
        solver.sieve.singles(count);
        let (scheme, field, fields) =
            (solver.scheme, solver.scheme.field(), solver.scheme.fields());
        let flow = &mut Found::default();
        for hit in &solver.sieve.hits {
            let bucket = batch[hit.lane];
            if residue.is(bucket, CHANGED | EMPTY) {
                continue;
            }
            let home = residue.home(bucket);
            if !(flow.confirm(scheme, hit) && flow.is_in(home)) {
                continue;
            }
            let (column, cells) = (flow.column(home.array), residue.cells(bucket));
            flow.count = field.mul(cells[0], solver.guesses.first_inverses[column]);
            let coefficients = &scheme.columns()[column];
            let agrees =
                |slot: usize| cells[slot * fields] == field.mul(flow.count, coefficients[slot]);
            if (1..scheme.params().k).all(agrees) {
                residue.accept_whole(bucket, &[], flow);
            }
        }
    }

    fn next_waiting(&mut self) -> Option<u32> {
        std::iter::from_fn(|| self.waiting.pop())
            .find(|&bucket| !self.residue.is(bucket, EMPTY | MUTED))
    }

    /// For k = 2: searches a batch of buckets. Guessing either flow's column gives the other flow,
    /// so a true solution is two candidates that each have the column that the other guessed.
    fn pairs(&mut self) {
        let (scheme, guesses) = (self.solver.scheme, self.solver.guesses);
        let (mut batch, mut count) = ([0; PAIR_BATCH], 0);
        while count < PAIR_BATCH
            && let Some(bucket) = self.next_waiting()
        {
            let (tip, base) = self.residue.cells(bucket).split_at(scheme.fields());
            let sieve = &mut self.solver.sieve;
            sieve.set_pencil(count, base, tip);
            if sieve.screen.by_bucket {
                sieve.screen.set_home(count, self.residue.home(bucket));
            }
            batch[count] = bucket;
            count += 1;
        }
        let Self {
            residue,
            solver,
            candidates,
            pairings,
            ..
        } = self;
        let slopes = guesses.pair_rows(count);
        if count == 0
            || !solver
                .work
                .spend(Work::STEP + (slopes.len() * WIDTH) as u64)
        {
            return;
        }
        solver.sieve.pencils(count, slopes);
        let hits = &solver.sieve.hits;
        solver.work.spend(hits.len() as u64 * Work::HIT);
        if candidates.len() < hits.len() {
            candidates.resize(hits.len(), Found::default());
        }
        pairings.clear();
        for ((hit, flow), candidate) in hits.iter().zip(&mut *candidates).zip(0..) {
            let home = residue.home(batch[hit.lane]);
            if flow.confirm(scheme, hit) && flow.is_in(home) {
                let own = guesses.pair_slopes()[flow.column(home.array)];
                let parts = [
                    hit.lane as u32,
                    own.min(hit.slope),
                    own.max(hit.slope),
                    u32::from(own < hit.slope),
                ];
                let order = parts
                    .into_iter()
                    .fold(0, |order, part| order << 32 | u128::from(part));
                pairings.push(Pairing { order, candidate });
                residue.set(batch[hit.lane], PARTIAL, true);
            }
        }
        pairings.sort_unstable_by_key(|pairing| pairing.order);
        for pair in pairings
            .windows(2)
            .filter(|pair| pair[0].order ^ pair[1].order == 1)
        {
            let bucket = batch[(pair[0].order >> 96) as usize];
            if residue.is(bucket, CHANGED | EMPTY) {
                continue;
            }
            let [first, second] = candidates
                .get_disjoint_mut([0, 1].map(|at| pair[at].candidate as usize))
                .expect("each candidate has one pairing");
            // Cramer's rule gives the two counts.
            let (field, array) = (scheme.field(), residue.home(bucket).array);
            let (g, h) = (
                &scheme.columns()[first.column(array)],
                &scheme.columns()[second.column(array)],
            );
            let inverse = field
                .inv(field.cross(g[0], h[1], g[1], h[0]))
                .expect("the slopes differ");
            let counts = [0, scheme.fields()].map(|at| residue.cells(bucket)[at]);
            first.count = field.mul(field.cross(counts[0], h[1], counts[1], h[0]), inverse);
            second.count = field.mul(field.cross(counts[1], g[0], counts[0], g[1]), inverse);
            residue.accept_whole(bucket, &[first], second);
        }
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
