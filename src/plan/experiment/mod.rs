//! The paper's experiments, and the checks of the planner, run on the real sketch.
//!
//! Results follow from the seed alone, whatever the number of threads.
//!
//! ```
//! use dropsketch::plan::experiment::{Experiment, Settings};
//!
//! let mut settings = Settings::default();
//! settings.scale = 0.02;
//! let figure = Experiment::Pure.run(&settings, |_done| {})?;
//! assert!(figure.csv().starts_with("series,flows,share,"));
//! # Ok::<(), dropsketch::plan::experiment::ExperimentError>(())
//! ```

mod bucket;
mod decode;
mod error;
mod figure;
mod slots;
mod trials;
mod workload;

pub use error::ExperimentError;
pub use figure::{Axis, Figure, Point, Scale, Series};

use error::Result;
use trials::Job;

choice! {
    /// One figure's worth of measurements.
    Experiment {
        /// The share of flows in pure buckets.
        Pure = "pure",
        /// The probability that a full bucket can be solved, against L.
        Solvable = "solvable",
        /// The success rate with 100 victims, against memory.
        Success = "success",
        /// The slots needed for 99% success.
        Slots99 = "slots-99",
        /// The slots needed for 99.9% success.
        Slots999 = "slots-999",
        /// The success rate of planned sketches.
        Planner = "planner",
    }
}

/// How to run an experiment. Start from the default and set fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Selects every key, count and hash function.
    pub seed: u64,
    /// Multiplies the number of trials at each point. There are always at least two.
    pub scale: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            seed: 1,
            scale: 1.0,
        }
    }
}

impl Experiment {
    /// Runs the trials on all cores. `progress` is told the share of the work that is done.
    pub fn run(self, settings: &Settings, mut progress: impl FnMut(f64)) -> Result<Figure> {
        let (mut figure, jobs) = match self {
            Self::Pure => bucket::pure(),
            Self::Solvable => bucket::solvable(),
            Self::Success => decode::success(),
            Self::Slots99 => slots::at_99()?,
            Self::Slots999 => slots::at_999()?,
            Self::Planner => decode::planner()?,
        };
        let work = |job: &Job| job.cost * job.trials as f64;
        let (mut done, all) = (0.0, jobs.iter().map(work).sum::<f64>());
        let mut seeds = trials::Seeds::new(settings.seed, self as u64);
        for job in jobs {
            let count = ((job.trials as f64 * settings.scale).round() as u64).max(2);
            let point = (job.measure)(seeds.trials(count))?;
            done += work(&job);
            figure.push(job.series, point);
            progress(done / all);
        }
        Ok(figure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_follow_the_seed_and_not_the_threads() {
        let run = |seed, threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            let settings = Settings {
                seed,
                scale: 0.0001,
            };
            pool.install(|| Experiment::Solvable.run(&settings, |_| {}).unwrap().csv())
        };
        let first = run(1, 1);
        assert_eq!(first, run(1, 3));
        assert_ne!(first, run(2, 1));
    }
}
