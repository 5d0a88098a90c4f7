//! Seeded trials across threads, and their confidence intervals.

use rayon::prelude::*;

use super::error::Result;
use super::figure::Point;
use crate::sketch::{Params, Random};

/// The normal quantile of a two-sided 95% interval.
const Z: f64 = 1.96;

/// Deals each point of one experiment its own seed.
pub struct Seeds(Random);

impl Seeds {
    pub fn new(seed: u64, experiment: u64) -> Self {
        Self(stream(Random::new(seed).next_u64(), experiment))
    }

    pub fn trials(&mut self, count: u64) -> Trials {
        Trials {
            seed: self.0.next_u64(),
            count,
        }
    }
}

/// Generator number `index` of a seed.
fn stream(seed: u64, index: u64) -> Random {
    Random::new(Random::new(seed ^ index).next_u64())
}

/// The trials of one point.
#[derive(Clone, Copy, Debug)]
pub struct Trials {
    seed: u64,
    pub count: u64,
}

/// How many trials failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tally {
    pub failures: u64,
    pub trials: u64,
}

impl Trials {
    /// A generator for what the trials share.
    pub fn setup(self) -> Random {
        stream(self.seed, u64::MAX)
    }

    /// Counts the trials that return false.
    pub fn tally(self, trial: impl Fn(&mut Random) -> Result<bool> + Sync) -> Result<Tally> {
        self.tally_until(|_| false, trial)
    }

    /// The same, but stops after the first batch that leaves `enough` failures.
    pub fn tally_until(
        self,
        enough: impl Fn(u64) -> bool,
        trial: impl Fn(&mut Random) -> Result<bool> + Sync,
    ) -> Result<Tally> {
        let mut tally = Tally {
            failures: 0,
            trials: 0,
        };
        while tally.trials < self.count && !enough(tally.failures) {
            let end = self.count.min(tally.trials + (tally.trials / 4).max(16));
            let failed = |index| Ok(u64::from(!trial(&mut stream(self.seed, index))?));
            tally.failures += (tally.trials..end)
                .into_par_iter()
                .map(failed)
                .sum::<Result<u64>>()?;
            tally.trials = end;
        }
        Ok(tally)
    }

    /// The mean of what the trials return, and its 95% interval.
    pub fn mean(
        self,
        trial: impl Fn(&mut Random) -> Result<f64> + Sync,
    ) -> Result<(f64, (f64, f64))> {
        let one = |index| trial(&mut stream(self.seed, index));
        let values = (0..self.count)
            .into_par_iter()
            .map(one)
            .collect::<Result<Vec<_>>>()?;
        let n = self.count as f64;
        let mean = values.iter().sum::<f64>() / n;
        let variance = values.iter().map(|v| (v - mean) * (v - mean)).sum::<f64>() / (n - 1.0);
        let margin = Z * (variance / n).sqrt();
        Ok((mean, (mean - margin, mean + margin)))
    }
}

impl Tally {
    /// The share of trials that succeeded.
    pub fn rate(self) -> f64 {
        (self.trials - self.failures) as f64 / self.trials as f64
    }

    /// Wilson's 95% interval for [`rate`](Self::rate).
    pub fn interval(self) -> (f64, f64) {
        let (n, rate) = (self.trials as f64, self.rate());
        let centre = rate + Z * Z / (2.0 * n);
        let margin = Z * (rate * (1.0 - rate) / n + Z * Z / (4.0 * n * n)).sqrt();
        let end = |x: f64| (x / (1.0 + Z * Z / n)).clamp(0.0, 1.0);
        (end(centre - margin), end(centre + margin))
    }

    /// The success rate as a point.
    pub fn point(self, x: u64, params: Params, expected: Option<f64>) -> Point {
        Point {
            x,
            y: self.rate(),
            interval: Some(self.interval()),
            trials: self.trials,
            expected,
            params,
        }
    }
}

/// The measurement of one point.
pub(super) struct Job {
    pub series: String,
    pub trials: u64,
    /// The relative cost of a trial, for the progress report.
    pub cost: f64,
    pub measure: Box<dyn Fn(Trials) -> Result<Point>>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_matches_a_tabulated_one() {
        let (low, high) = Tally {
            failures: 10,
            trials: 1000,
        }
        .interval();
        assert!(
            (low - 0.98169).abs() < 1e-5 && (high - 0.99456).abs() < 1e-5,
            "{low} {high}"
        );
    }

    #[test]
    fn trials_stop_early_only_when_asked_to() {
        let trials = Seeds::new(1, 0).trials(1001);
        let coin = |random: &mut Random| Ok(random.below(2) == 0);
        let all = trials.tally(coin).unwrap();
        assert!(
            all.trials == 1001 && (450..550).contains(&all.failures),
            "{all:?}"
        );
        let some = trials.tally_until(|failures| failures >= 20, coin).unwrap();
        assert!(some.failures >= 20 && some.trials < 100, "{some:?}");
    }
}
