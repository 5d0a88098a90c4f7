//! Solving one bucket of any rank: isolate a flow, remove it, and solve the rest.

use super::form_candidates::Candidates;
use super::guesses::{Column, Guesses, Slots, dot};
use super::test_candidates::Hit;
use super::vector::WIDTH;
use crate::sketch::extract::found::{Found, Home};
use crate::sketch::extract::shape::Shape;
use crate::sketch::extract::work::Work;
use crate::sketch::{Lane, Params, Scheme};

impl Found {
    /// Becomes the flow of `hit`, still without its count, and says whether the limbs of that
    /// held the right check bits.
    #[inline(always)]
    pub(super) fn confirm(&mut self, scheme: &Scheme, shape: Shape, hit: &Hit) -> bool {
        self.key = hit.key;
        scheme.place_into(
            shape.d,
            &hit.key.0[..shape.words],
            &hit.key,
            &mut self.placement,
        );
        self.placement.check == hit.check
    }
}

/// What is being solved.
#[derive(Clone, Copy)]
pub(super) struct Problem {
    pub home: Home,
    /// A bucket that was subtracted from the home bucket.
    pub minus: Option<Home>,
    /// Whether one isolated flow is enough, although the rest does not solve.
    pub partial: bool,
}

pub(super) struct Solver<'a> {
    pub scheme: &'a Scheme,
    pub guesses: &'a Guesses,
    pub candidates: Candidates<'a>,
    pub work: Work,
    /// The flows of the last solution.
    pub found: Vec<Found>,
    /// Whether the last search isolated a flow, even if the rest did not solve.
    pub isolated: bool,
    /// For each depth, the cells that are left and the hits still to try.
    levels: [(Vec<u32>, Vec<Hit>); Params::MAX_K],
    echelon: Vec<u32>,
    limbs: Vec<u32>,
}

impl<'a> Solver<'a> {
    pub fn new(scheme: &'a Scheme, guesses: &'a Guesses, simd: bool, work: Work) -> Self {
        Self {
            scheme,
            guesses,
            candidates: Candidates::new(scheme, simd),
            work,
            found: Vec::new(),
            isolated: false,
            levels: Default::default(),
            echelon: Vec::new(),
            limbs: Vec::new(),
        }
    }

    /// Looks for at most k flows that make up `cells`, and leaves them in `found`.
    pub fn solve(&mut self, cells: &[u32], problem: Problem) -> bool {
        self.found.clear();
        self.isolated = false;
        self.solve_within(cells, Slots::all(self.scheme.params().k), problem)
    }

    /// The columns of the flows that are left are independent on `slots` alone.
    fn solve_within(&mut self, cells: &[u32], slots: Slots, problem: Problem) -> bool {
        if cells.iter().all(|&cell| cell == 0) {
            return true;
        }
        // The rank is the number of flows, unless three keys lie on a line or there are fewer
        // fields than flows. Two keys always differ, so a rank of one is never too low.
        let pivots = self.pivots(cells, slots);
        match pivots.len() {
            0 => false,
            1 => self.search_one(cells, pivots, problem),
            _ => {
                self.search(cells, pivots, problem)
                    || pivots != slots && self.search(cells, slots, problem)
            }
        }
    }

    /// As many of `slots` as are linearly independent in `cells`.
    pub fn pivots(&mut self, cells: &[u32], slots: Slots) -> Slots {
        let (field, fields) = (self.scheme.field(), self.scheme.fields());
        self.echelon.clear();
        self.echelon.extend_from_slice(cells);
        let mut pivots = Slots(0);
        for slot in slots.iter() {
            let (row, below) = self.echelon[slot * fields..].split_at_mut(fields);
            let Some(lead) = row.iter().position(|&cell| cell != 0) else {
                continue;
            };
            pivots.0 |= 1 << slot;
            for other in below.chunks_exact_mut(fields) {
                let factor = other[lead];
                for (cell, &above) in other.iter_mut().zip(&*row) {
                    *cell = field.cross(*cell, row[lead], above, factor);
                }
            }
        }
        pivots
    }

    fn search_one(&mut self, cells: &[u32], slots: Slots, problem: Problem) -> bool {
        let (field, fields) = (self.scheme.field(), self.scheme.fields());
        let slot = slots.0.trailing_zeros() as usize;
        let row = &cells[slot * fields..][..fields];
        self.work.spend(Work::STEP);
        let Some(inverse) = field.inv(row[0]) else {
            return false;
        };
        self.limbs.clear();
        self.limbs
            .extend(row[1..].iter().map(|&id| field.mul(id, inverse)));
        let Some((key, check)) = self.scheme.limbs().join(&self.limbs) else {
            return false;
        };
        let normal = std::array::from_fn(|other| u32::from(other == slot));
        let hit = Hit {
            lane: 0,
            slope: 0,
            key,
            check,
        };
        self.remove_and_solve_rest(cells, slots, &hit, &normal, problem)
    }

    fn search(&mut self, cells: &[u32], slots: Slots, problem: Problem) -> bool {
        if !self.work.affords(self.guesses.count(slots)) {
            return false;
        }
        let depth = self.found.len();
        let mut hits = std::mem::take(&mut self.levels[depth].1);
        let solved = self.guesses.groups(slots).iter().any(|group| {
            if !self
                .work
                .spend(Work::STEP + (group.slopes.len() * WIDTH) as u64)
            {
                return false;
            }
            self.candidates
                .test
                .set_homes(&[problem.home.number(self.scheme); WIDTH]);
            self.candidates.project(cells, &group.basis);
            self.candidates.lines(group.lines, &group.slopes);
            std::mem::swap(&mut hits, &mut self.candidates.hits);
            hits.iter().any(|hit| {
                let normal = || group.normal(self.scheme.field(), hit.lane, hit.slope);
                self.work.spend(Work::HIT)
                    && self.scheme.hash(Lane::Check, &hit.key) == hit.check
                    && self.remove_and_solve_rest(cells, slots, hit, &normal(), problem)
            })
        });
        self.levels[depth].1 = hits;
        solved
    }

    /// Takes the flow that `normal` isolates out of `cells`, and solves what is left.
    fn remove_and_solve_rest(
        &mut self,
        cells: &[u32],
        slots: Slots,
        hit: &Hit,
        normal: &Column,
        problem: Problem,
    ) -> bool {
        let (scheme, field, fields) = (self.scheme, self.scheme.field(), self.scheme.fields());
        let mut flow = Found {
            key: hit.key,
            placement: scheme.place(&hit.key),
            count: 0,
        };
        if flow.placement.check != hit.check {
            return false;
        }
        let subtracted = problem.minus.is_some_and(|minus| flow.is_in(minus));
        if flow.is_in(problem.home) == subtracted {
            return false;
        }
        let column = &scheme.columns()[flow.column(problem.home.array)];
        let counts = std::array::from_fn(|slot| cells.get(slot * fields).copied().unwrap_or(0));
        let Some(count) = field.div(dot(field, normal, &counts), dot(field, normal, column)) else {
            return false;
        };
        flow.count = if subtracted { field.neg(count) } else { count };
        self.work.spend(Work::STEP);
        self.isolated = true;
        let depth = self.found.len();
        self.found.push(flow);
        if problem.partial {
            return true;
        }
        self.limbs.resize(fields - 1, 0);
        scheme.limbs().cut(&hit.key, hit.check, &mut self.limbs);
        let mut rest = std::mem::take(&mut self.levels[depth].0);
        rest.clear();
        rest.extend_from_slice(cells);
        scheme.add_to_bucket(&mut rest, column, field.neg(count), &self.limbs);
        // The other columns are orthogonal to the normal, so one slot that it uses is redundant.
        let redundant = normal.iter().position(|&weight| weight != 0).unwrap_or(0);
        let solved = self.solve_within(&rest, Slots(slots.0 & !(1 << redundant)), problem);
        self.levels[depth].0 = rest;
        if !solved {
            self.found.pop();
        }
        solved
    }
}
