//! The coefficients that each slot can take, and the columns they form.

use super::{Coefficients, Params, is_prime};

/// The coefficients of each of the k slots.
///
/// Primes are dealt in order, L to a slot; k = L = 1 is FermatSketch, with the coefficient 1.
/// Rotation j is 2^−(j/2) mod 2^31 − 1, negated when j is odd, and the first slot takes only 1.
pub fn sets(params: &Params) -> Vec<Vec<u32>> {
    let (k, l) = (params.k, params.l);
    match params.coefficients {
        Coefficients::Primes if k * l == 1 => vec![vec![1]],
        Coefficients::Primes => {
            let mut primes = (2..).filter(|&n| is_prime(n));
            (0..k).map(|_| primes.by_ref().take(l).collect()).collect()
        }
        Coefficients::Rotations => {
            let rotation = |j: usize| {
                let power = 1_u32 << ((31 - j / 2) % 31);
                if j.is_multiple_of(2) {
                    power
                } else {
                    Params::MERSENNE - power
                }
            };
            (0..k)
                .map(|slot| (0..if slot == 0 { 1 } else { l }).map(rotation).collect())
                .collect()
        }
    }
}

/// Every column, numbered with the first slot as the most significant digit. Entries past k are 0.
pub fn columns(sets: &[Vec<u32>]) -> Vec<[u32; Params::MAX_K]> {
    let mut columns = vec![[0; Params::MAX_K]];
    for (slot, set) in sets.iter().enumerate() {
        let extend = |start: [u32; Params::MAX_K]| {
            set.iter().map(move |&coefficient| {
                let mut column = start;
                column[slot] = coefficient;
                column
            })
        };
        columns = columns.into_iter().flat_map(extend).collect();
    }
    columns
}
