//! Peeling, as in the paper: solve a bucket, remove its flows, and revisit the buckets that changed.
//!
//! Removing a flow from its bucket in every array leaves fewer flows in each of them, so a bucket
//! that was too full before may now be solvable.

use super::residue::{CHANGED, EMPTY, Residue};
use super::solve_bucket::solve;
use super::work::Work;
use crate::sketch::Scheme;

/// Moves every flow that can be found from the cells of `residue` to its list of flows.
pub(super) fn peel(scheme: &Scheme, residue: &mut Residue, work: &mut Work) {
    while let &[bucket] = residue.changed.take(1) {
        residue.set(bucket, CHANGED, false);
        if !residue.is(bucket, EMPTY)
            && let Some(flows) = solve(scheme, residue.cells(bucket), residue.home(bucket), work)
        {
            residue.accept(bucket, &flows);
        }
    }
}
