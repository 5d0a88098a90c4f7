//! Failure by a few victims that block each other, which decides high success rates.
//!
//! A *stopping set* is a set of flows that leaves none of its buckets solvable. The expected
//! number of them bounds the probability that there is one.

use super::columns::Dependence;
use super::math::power;
use crate::sketch::{Columns, Params};

/// The size of the largest stopping sets that are counted.
pub const LARGEST: usize = 12;

/// Counts small stopping sets for one d, k and set of columns.
#[derive(Clone, Debug)]
pub struct Floor {
    params: Params,
    dependence: Dependence,
    /// `ways[b][s]`: the ways to put s flows into b given buckets, each weighted by the
    /// probability that all b are then stuck.
    ways: [[f64; LARGEST + 1]; LARGEST / 2 + 1],
}

impl Floor {
    pub fn new(params: &Params, dependence: Dependence) -> Self {
        let mut ways = [[0.0; LARGEST + 1]; LARGEST / 2 + 1];
        ways[0][0] = 1.0;
        for buckets in 1..ways.len() {
            for flows in 2..=LARGEST {
                let with_last = |last: usize| {
                    choose(flows as f64, last)
                        * dependence.stuck(last)
                        * ways[buckets - 1][flows - last]
                };
                ways[buckets][flows] = (2..=flows).map(with_last).sum();
            }
        }
        Self {
            params: *params,
            dependence,
            ways,
        }
    }

    /// The expected number of small stopping sets among `victims` flows in `m` buckets an array.
    pub fn expected(&self, victims: f64, m: f64) -> f64 {
        let Params { d, k, columns, .. } = self.params;
        let of_size = |flows: usize| {
            let stuck = if columns == Columns::PerFlow && flows <= k {
                // Columns that are dependent in one array are so in all.
                self.dependence.stuck(flows) / power(m, d * (flows - 1))
            } else {
                let in_buckets = |buckets| choose(m, buckets) * self.ways[buckets][flows];
                power(
                    (1..=flows / 2).map(in_buckets).sum::<f64>() / power(m, flows),
                    d,
                )
            };
            choose(victims, flows) * stuck
        };
        (2..=LARGEST).map(of_size).sum()
    }
}

/// The binomial coefficient, which is 0 when there are too few to choose from.
fn choose(from: f64, count: usize) -> f64 {
    (0..count).fold(1.0, |ways, i| {
        ways * (from - i as f64).max(0.0) / (i + 1) as f64
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_cases_match_their_closed_forms() {
        let check = |params: Params, victims: f64, known: f64| {
            let ours = Floor::new(&params, Dependence::of(&params)).expected(victims, 10.0);
            assert!((ours / known - 1.0).abs() < 1e-9, "{ours} against {known}");
        };
        // Two flows in the same buckets, and then with the same columns too.
        check(Params::new(3, 10, 1), 2.0, 1e-3);
        check(Params::new(3, 10, 2), 2.0, 1e-3 * 1e-2);
        check(Params::new(2, 10, 2), 2.0, 1e-2 * 1e-4);
        // Three such pairs, or all three flows in the same buckets.
        check(Params::new(2, 10, 2), 3.0, 3e-6 + 1e-4);
    }
}
