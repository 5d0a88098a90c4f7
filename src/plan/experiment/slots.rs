//! The least memory that reaches a success rate, by binary search over real decodes.

use std::collections::BTreeMap;

use super::error::Result;
use super::figure::{Axis, Figure, Point, Scale};
use super::trials::{Job, Tally, Trials};
use super::workload::{Decoder, Keys, Workload};
use crate::plan::Request;
use crate::plan::columns::Dependence;
use crate::plan::model::Model;
use crate::sketch::Params;

/// The trials of the largest sketches: about the fewest that can close an interval at 99%.
const LARGE_TRIALS: u64 = 400;

pub fn at_99() -> Result<(Figure, Vec<Job>)> {
    let sizes = [50, 100, 150, 200, 300, 500, 1000, 10_000];
    compare("Memory for 99% success", 0.99, &sizes, 1000)
}

pub fn at_999() -> Result<(Figure, Vec<Job>)> {
    let sizes = [50, 100, 200, 500, 1000];
    compare("Memory for 99.9% success", 0.999, &sizes, 4000)
}

fn compare(
    title: &'static str,
    success: f64,
    sizes: &[u64],
    trials: u64,
) -> Result<(Figure, Vec<Job>)> {
    let mut jobs = Vec::new();
    for (series, d, k) in [
        ("FermatSketch d=3", 3, 1),
        ("FermatSketch d=4", 4, 1),
        ("The paper: d=3 k=2 L=10", 3, 2),
    ] {
        for &victims in sizes {
            let measure = move |trials| least_slots(Params::new(d, 1, k), victims, success, trials);
            let cost = victims as f64 * k as f64;
            let trials = if victims > 1000 { LARGE_TRIALS } else { trials };
            jobs.push(Job {
                series: series.into(),
                trials,
                cost,
                measure: Box::new(measure),
            });
        }
    }
    for &victims in sizes {
        let params = Request::new(victims, success).plan()?.params;
        let y = params.slots() as f64;
        let point = Point {
            x: victims,
            y,
            interval: None,
            trials: 0,
            expected: None,
            params,
        };
        jobs.push(Job {
            series: "The planner's choice".into(),
            trials: 0,
            cost: 0.0,
            measure: Box::new(move |_| Ok(point)),
        });
    }
    let figure = Figure::new(
        title,
        Axis::new("victims", "Victims", Scale::Log),
        Axis::new("slots", "Slots for each victim", Scale::PerX),
        "the planner's model",
    );
    Ok((figure, jobs))
}

/// The fewest slots at which the measured rate reaches `success`.
///
/// The interval runs from the first size that is not significantly worse than `success` to the
/// first that is significantly better.
fn least_slots(params: Params, victims: u64, success: f64, trials: Trials) -> Result<Point> {
    let model = Model::new(&params, Dependence::of(&params));
    let modelled = |failure| model.buckets(victims, failure).unwrap_or(victims) as usize;
    let guess = modelled(1.0 - success);
    // Sizes closer than this differ by far less than the trials can tell.
    let step = ((modelled((1.0 - success) / 2.0) - guess) / 6).max(1);
    let whole = |failures| Tally {
        failures,
        trials: trials.count,
    };
    let hopeless = |failures| whole(failures).interval().1 < success;
    let mut tried = BTreeMap::new();
    let mut search = |passes: &dyn Fn(Tally) -> bool| {
        let steps = first_passing(guess.div_ceil(step), |steps| {
            let params = Params {
                m: steps * step,
                ..params
            };
            let failures = match tried.get(&steps) {
                Some(&failures) => failures,
                None => {
                    let workload = Workload {
                        params,
                        victims,
                        keys: Keys::Random,
                        decoder: Decoder::Peeling,
                    };
                    trials
                        .tally_until(hopeless, workload.trial(trials)?)?
                        .failures
                }
            };
            tried.insert(steps, failures);
            Ok(passes(whole(failures)))
        });
        steps.map(|steps| steps * step)
    };
    let m = search(&|tally| tally.rate() >= success)?;
    let slots = |m| Params { m, ..params }.slots() as f64;
    let interval = if whole(0).interval().0 >= success {
        let low = search(&|tally| !hopeless(tally.failures))?;
        let high = search(&|tally| tally.interval().0 >= success)?;
        Some((slots(low.min(m)), slots(high.max(m))))
    } else {
        None
    };
    Ok(Point {
        x: victims,
        y: slots(m),
        interval,
        trials: trials.count,
        expected: Some(slots(guess)),
        params: Params { m, ..params },
    })
}

/// The least positive number that passes: doubling strides from `guess`, then bisection.
fn first_passing(guess: usize, mut passes: impl FnMut(usize) -> Result<bool>) -> Result<usize> {
    let (mut failing, mut passing) = (0, None);
    let (mut next, mut stride) = (guess.max(1), 1);
    loop {
        if passes(next)? {
            passing = Some(next);
        } else {
            failing = next;
        }
        next = match passing {
            Some(passing) if passing == failing + 1 => return Ok(passing),
            Some(passing) if failing == 0 => passing.saturating_sub(stride).max(1),
            Some(passing) => failing.midpoint(passing),
            None => failing + stride,
        };
        stride = stride.saturating_mul(2);
    }
}

#[cfg(test)]
mod tests {
    use super::super::trials::Seeds;
    use super::*;

    #[test]
    fn the_search_finds_the_boundary_from_any_guess() {
        for (guess, boundary) in
            (0..40).flat_map(|guess| (1..40).map(move |boundary| (guess, boundary)))
        {
            assert_eq!(first_passing(guess, |n| Ok(n >= boundary)), Ok(boundary));
        }
    }

    #[test]
    fn the_interval_holds_a_size_known_exactly() {
        // Two flows in two arrays fail once in m², so 95% needs m = 5, or 10 slots.
        let point =
            least_slots(Params::new(2, 1, 1), 2, 0.95, Seeds::new(1, 0).trials(1000)).unwrap();
        let (low, high) = point.interval.unwrap();
        assert!(
            (8.0..=10.0).contains(&low) && (10.0..=12.0).contains(&high),
            "{point:?}"
        );
        assert!((low..=high).contains(&point.y));
    }
}
