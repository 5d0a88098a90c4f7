//! How many victims a sketch holds when they cannot all be listed.

use super::Estimate;
use crate::sketch::Sketch;

/// A lower bound: each bucket that is left holds more than k flows, bar a few dependent ones.
pub(super) fn victims(residue: &Sketch, listed: usize) -> Estimate {
    let scheme = residue.scheme();
    let params = scheme.params();
    let buckets = residue.cells().chunks(params.k * scheme.fields());
    let busy = buckets
        .filter(|cells| cells.iter().any(|&c| c != 0))
        .count();
    Estimate {
        victims: (listed + busy * (params.k + 1) / params.d).max(1) as u64,
        lower_bound: true,
    }
}
