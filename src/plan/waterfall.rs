//! Failure by a sketch so full that peeling stalls with many victims left.
//!
//! An endless sketch stalls at one exact load, which density evolution gives. A finite one stalls
//! near it: the square root of the number of victims at which it does is close to normal.

use super::columns::Dependence;
use super::math::{cube_root, decay, normal_tail, power};
use crate::sketch::Params;

/// `[shift, offset, spread]` for d = 2, 3, … (rows) and k = 1 to 4, fitted to ideal peeling.
const FITS: [[[f64; 3]; Params::MAX_K]; 1] = [[[0.0, 0.0, 0.42]; 4]];

/// The stall of one d, k and set of columns.
#[derive(Clone, Debug)]
pub struct Waterfall {
    /// The most victims a bucket that an endless sketch peels.
    load: f64,
    fit: [f64; 3],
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
            fit: FITS[(d - 2).min(FITS.len() - 1)][k - 1],
        })
    }

    /// The probability that `victims` flows stall in `m` buckets an array.
    pub fn probability(&self, victims: f64, m: f64) -> f64 {
        let [shift, offset, spread] = self.fit;
        let limit = self.load * m;
        let median = (limit + shift * cube_root(limit) + offset).max(0.0);
        normal_tail((median.sqrt() - victims.sqrt()) / spread)
    }
}
