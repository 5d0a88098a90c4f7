//! Failure by a sketch so full that peeling stalls with many victims left.
//!
//! An endless sketch stalls at one exact load, which density evolution gives. A finite one stalls
//! near it: the square root of the number of victims at which it does is close to normal.

use super::columns::Dependence;
use super::math::{cube_root, decay, normal_tail, power};
use crate::sketch::{HashKind, Params};

/// `[shift, offset, spread]` for d = 2 to 8 (rows) and k = 1 to 4. The first is never used.
///
/// Each is the tightest curve above the failure rates of ideal peeling, from 20 victims to 1,000,
/// or to 10,000 for the settings that plans of that size have.
#[rustfmt::skip]
const FITS: [[[f64; 3]; Params::MAX_K]; Params::MAX_D - 1] = [
    [[0.00, 0.00, 1.00], [-1.96, 5.38, 0.39], [-1.17, -3.02, 0.31], [-1.79, 1.80, 0.31]],
    [[-1.00, -0.12, 0.33], [-1.13, -1.43, 0.25], [-1.40, 0.97, 0.27], [-2.13, 3.20, 0.28]],
    [[-0.67, -3.17, 0.23], [-1.18, 0.36, 0.25], [-1.72, 1.52, 0.24], [-2.02, 2.13, 0.26]],
    [[-0.76, -1.63, 0.20], [-1.62, 1.71, 0.24], [-2.14, 2.89, 0.26], [-2.46, 3.21, 0.27]],
    [[-0.67, -1.67, 0.22], [-1.49, 1.02, 0.24], [-1.91, 1.89, 0.26], [-1.82, 0.92, 0.29]],
    [[-0.89, 0.17, 0.22], [-1.25, 0.12, 0.24], [-1.79, 1.20, 0.26], [-2.18, 1.87, 0.29]],
    [[-0.95, 0.20, 0.22], [-1.74, 1.59, 0.23], [-1.62, 0.57, 0.28], [-2.79, 3.36, 0.26]],
];
/// Widens the spread, for the rare failures that the simulation was too short to see.
const SPREAD_MARGIN: f64 = 1.05;
/// Lowers the load by more than its rounding and sampling errors, which millions of victims feel.
const LOAD_MARGIN: f64 = 0.9995;
/// The share of the load that CRCs give up, in full from 1,000 victims. They are linear, so a large
/// grid of hosts can fall into the buckets less evenly than random keys do.
const CRC_MARGIN: f64 = 0.06;

/// The stall of one d, k and set of columns.
#[derive(Clone, Debug)]
pub struct Waterfall {
    /// The most victims a bucket that an endless sketch peels.
    load: f64,
    fit: [f64; 3],
    hash_margin: f64,
}

impl Waterfall {
    /// `None` for the sketches that small stopping sets always stop first.
    pub fn new(params: &Params, dependence: &Dependence) -> Option<Self> {
        let Params { d, k, .. } = *params;
        // With `left` unpeeled flows a bucket on average, the load that would leave that many.
        let load_at = |left: f64| {
            let (mut others, mut freed) = (decay(left), 0.0);
            for flows in 1..=k {
                freed += others * (1.0 - dependence.stuck(flows));
                others *= left / flows as f64;
            }
            left / power(1.0 - freed, d - 1)
        };
        ((d - 1) * k >= 2).then(|| Self {
            load: (1..=240)
                .map(|step| load_at(f64::from(step) / 20.0))
                .fold(f64::MAX, f64::min),
            fit: FITS[d - 2][k - 1],
            hash_margin: if params.hash == HashKind::Crc {
                CRC_MARGIN
            } else {
                0.0
            },
        })
    }

    /// The probability that `victims` flows stall in `m` buckets an array.
    pub fn probability(&self, victims: f64, m: f64) -> f64 {
        let [shift, offset, spread] = self.fit;
        let limit = LOAD_MARGIN * self.load * m;
        let limit = limit * (1.0 - self.hash_margin * (limit / 1000.0).min(1.0));
        let median = (limit + shift * cube_root(limit) + offset).max(0.0);
        normal_tail((median.sqrt() - victims.sqrt()) / (SPREAD_MARGIN * spread))
    }
}
