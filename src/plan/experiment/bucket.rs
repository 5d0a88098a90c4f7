//! Experiments on single buckets: how many flows they get, and whether they can be solved.

use super::figure::{Axis, Figure, Point, Scale};
use super::trials::{Job, Trials};
use super::workload::fresh_scheme;
use crate::plan::columns::independent_prefix;
use crate::plan::math::power;
use crate::sketch::{Field, Key, Lane, Params, Random, coefficients};

/// The share of flows whose bucket holds at most k, in one array of 6,000 slots.
pub fn pure() -> (Figure, Vec<Job>) {
    let job = |k: usize, flows: u64| {
        let params = Params {
            l: k.min(2),
            ..Params::new(1, 6000 / k, k)
        };
        let share = move |random: &mut Random| {
            let scheme = fresh_scheme(params, random)?;
            let mut loads = vec![0_usize; params.m];
            for _ in 0..flows {
                let key = Key::random(scheme.key_bits(), random);
                loads[scheme.hash(Lane::Bucket(0), &key) as usize] += 1;
            }
            Ok(loads.iter().filter(|&&load| load <= k).sum::<usize>() as f64 / flows as f64)
        };
        let measure = move |trials: Trials| {
            let (y, interval) = trials.mean(share)?;
            let expected = Some(binomial_below(k, flows as usize - 1, 1.0 / params.m as f64));
            Ok(Point {
                x: flows,
                y,
                interval: Some(interval),
                trials: trials.count,
                expected,
                params,
            })
        };
        Job {
            series: format!("k={k}"),
            trials: 100,
            cost: flows as f64,
            measure: Box::new(measure),
        }
    };
    let figure = Figure::new(
        "Flows in pure buckets, in one array of 6,000 slots",
        Axis::new("flows", "Flows", Scale::Linear),
        Axis::new(
            "share",
            "Flows whose bucket holds at most k",
            Scale::Percent,
        ),
        "ideal hash",
    );
    let jobs = (1..=4).flat_map(|k| (1..=20).map(move |step| job(k, 300 * step)));
    (figure, jobs.collect())
}

/// The probability of fewer than `limit` hits in `tries` tries.
fn binomial_below(limit: usize, tries: usize, chance: f64) -> f64 {
    let (mut term, mut sum) = (power(1.0 - chance, tries), 0.0);
    for hits in 0..limit {
        sum += term;
        term *= (tries - hits) as f64 / (hits + 1) as f64 * chance / (1.0 - chance);
    }
    sum
}

/// The probability that k random columns are independent mod p.
///
/// It takes the rank of the real coefficients, since no decoder finishes k = 4 with a large L.
pub fn solvable() -> (Figure, Vec<Job>) {
    let job = |k: usize, l: usize| {
        let params = Params {
            l,
            ..Params::new(1, 1, k)
        };
        let measure = move |trials: Trials| {
            let columns = coefficients::columns(&coefficients::sets(&params));
            let field = Field::new(params.p).expect("the default p is prime");
            let tally = trials.tally(|random| {
                let mut drawn = [(); Params::MAX_K]
                    .map(|()| columns[random.below(columns.len() as u32) as usize]);
                Ok(independent_prefix(field, &mut drawn[..k]) == k)
            })?;
            let pairs = (k * (k - 1) / 2) as f64;
            let bound = 1.0
                - pairs / power(l as f64, k)
                - power(2.0, k) / f64::from(params.p - (k * k) as u32);
            Ok(tally.point(l as u64, params, Some(bound)))
        };
        Job {
            series: format!("k={k}"),
            trials: 1_000_000,
            cost: k as f64,
            measure: Box::new(measure),
        }
    };
    let figure = Figure::new(
        "Probability that a bucket of k flows can be solved",
        Axis::new("coefficients", "Coefficients a slot, L", Scale::Linear),
        Axis::new("solvable", "Solvable", Scale::Nines),
        "the paper's bound",
    );
    let jobs = (2..=4).flat_map(|k| (2..=16).map(move |l| job(k, l)));
    (figure, jobs.collect())
}

#[cfg(test)]
mod tests {
    use super::super::{Experiment, Settings};
    use super::*;
    use crate::sketch::Sketch;

    #[test]
    fn pure_shares_follow_the_binomial_law() {
        let figure = Experiment::Pure
            .run(
                &Settings {
                    seed: 1,
                    scale: 0.02,
                },
                |_| {},
            )
            .unwrap();
        let points: Vec<_> = figure
            .series
            .iter()
            .flat_map(|series| &series.points)
            .collect();
        assert_eq!(points.len(), 80);
        assert!(
            (points[19].y - 0.368).abs() < 0.02,
            "a full array with k = 1 gives 1/e"
        );
        assert!(
            points
                .iter()
                .all(|point| (point.y - point.expected.unwrap()).abs() < 0.04)
        );
    }

    #[test]
    fn the_decoder_solves_a_bucket_exactly_when_its_columns_are_independent() {
        let mut random = Random::new(3);
        for (k, l) in [(2, 3), (3, 2), (4, 2)] {
            let mut outcomes = [0; 2];
            for _ in 0..150 {
                let scheme = fresh_scheme(
                    Params {
                        l,
                        ..Params::new(1, 1, k)
                    },
                    &mut random,
                )
                .unwrap();
                let mut sketch = Sketch::new(scheme.clone());
                let mut add = |_| {
                    let key = Key::random(scheme.key_bits(), &mut random);
                    sketch.add(key, 1 + i64::from(random.below(10)));
                    scheme.columns()[scheme.hash(Lane::Column(0), &key) as usize]
                };
                let mut columns: Vec<_> = (0..k).map(&mut add).collect();
                let independent = independent_prefix(scheme.field(), &mut columns) == k;
                assert_eq!(sketch.extract().complete, independent, "k = {k}");
                outcomes[usize::from(independent)] += 1;
            }
            assert!(outcomes.iter().all(|&count| count > 0));
        }
    }
}
