//! Solving one bucket, as in the paper: try every matrix of columns.
//!
//! A bucket with k flows holds k linear equations for their counts, and k for each limb of their
//! keys. The coefficients are the flows' columns, which are unknown until the keys are. So each
//! choice of columns is tried in turn, and a solution stands if its keys hash to this bucket and
//! to the columns that were chosen.

use super::found::{Found, Home};
use super::work::Work;
use crate::sketch::{Field, Params, Scheme};

/// The flows that make up `cells`, if there are at most k and their columns are independent.
pub(super) fn solve(
    scheme: &Scheme,
    cells: &[u32],
    home: Home,
    work: &mut Work,
) -> Option<Vec<Found>> {
    let (k, fields, columns) = (scheme.params().k, scheme.fields(), scheme.columns());
    let n = columns.len() as u64;
    let mut system = vec![0; k * (k + fields)];
    (0..n.pow(k as u32))
        .take_while(|_| work.spend(Work::STEP))
        .find_map(|matrix| {
            let chosen: [_; Params::MAX_K] =
                std::array::from_fn(|flow| (matrix / n.saturating_pow(flow as u32) % n) as usize);
            for (slot, row) in system.chunks_exact_mut(k + fields).enumerate() {
                (0..k).for_each(|flow| row[flow] = columns[chosen[flow]][slot]);
                row[k..].copy_from_slice(&cells[slot * fields..][..fields]);
            }
            eliminate(scheme.field(), &mut system, k)?;
            // Row j is now the count and ids of the flow with the j-th column, or zero if there is none.
            let rows = system.chunks_exact_mut(k + fields).map(|row| &mut row[k..]);
            rows.zip(chosen)
                .filter(|(row, _)| row.iter().any(|&cell| cell != 0))
                .map(|(row, column)| flow(scheme, row, home, column))
                .collect()
        })
}

/// The flow with this count and these ids, if it hashes to this bucket and this column.
fn flow(scheme: &Scheme, row: &mut [u32], home: Home, column: usize) -> Option<Found> {
    let (field, count) = (scheme.field(), row[0]);
    let inverse = field.inv(count)?;
    row.iter_mut().for_each(|id| *id = field.mul(*id, inverse));
    let (key, check) = scheme.limbs().join(&row[1..])?;
    let found = Found {
        key,
        placement: scheme.place(&key),
        count,
    };
    (found.placement.check == check && found.is_in(home) && found.column(home.array) == column)
        .then_some(found)
}

/// Gauss–Jordan elimination on `k` equations. `None` if the matrix is singular.
fn eliminate(field: Field, system: &mut [u32], k: usize) -> Option<()> {
    let width = system.len() / k;
    for step in 0..k {
        let pivot = (step..k).find(|row| system[row * width + step] != 0)?;
        let inverse = field.inv(system[pivot * width + step])?;
        for at in 0..width {
            system.swap(step * width + at, pivot * width + at);
            system[step * width + at] = field.mul(system[step * width + at], inverse);
        }
        for row in (0..k).filter(|&row| row != step) {
            let factor = system[row * width + step];
            for at in 0..width {
                let term = field.mul(factor, system[step * width + at]);
                system[row * width + at] = field.sub(system[row * width + at], term);
            }
        }
    }
    Some(())
}
