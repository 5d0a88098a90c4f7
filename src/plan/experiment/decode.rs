//! Experiments that count complete decodes of a given sketch.

use std::sync::Arc;

use super::trials::Trials;
use super::{Axis, ExperimentError, Figure, Job, Result, Scale};
use crate::flow::{Family, KeyKind};
use crate::plan::Request;
use crate::sketch::{ExtractOptions, Key, Params, Random, Scheme, Sketch};

/// How far a decode goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoder {
    /// Peeling alone, as in the paper.
    Peeling,
    /// What [`Sketch::extract`] does: peeling, and differences of buckets when it stalls.
    Full,
}

/// A scheme for IPv4 five-tuples, with hash functions of its own.
pub fn fresh_scheme(params: Params, random: &mut Random) -> Result<Arc<Scheme>> {
    let params = Params {
        seed: random.next_u64(),
        ..params
    };
    Ok(Scheme::new(params, KeyKind::FiveTuple.bits(Family::Ipv4))?)
}

/// Whether random flows that lost 1 to 10 packets each decode completely.
pub fn trial(params: Params, victims: u64, decoder: Decoder, random: &mut Random) -> Result<bool> {
    let scheme = fresh_scheme(params, random)?;
    let victim = |_| {
        (
            Key::random(scheme.key_bits(), random),
            1 + i64::from(random.below(10)),
        )
    };
    let mut truth: Vec<_> = (0..victims).map(victim).collect();
    let mut sketch = Sketch::new(scheme.clone());
    truth.iter().for_each(|&(key, lost)| sketch.add(key, lost));
    let options = ExtractOptions {
        differences: decoder == Decoder::Full,
        ..ExtractOptions::default()
    };
    let mut found = sketch.extract_with(&options);
    truth.sort_unstable();
    found.flows.sort_unstable();
    let mut rest = truth.iter();
    let all_true = found
        .flows
        .iter()
        .all(|flow| rest.any(|victim| victim == flow));
    if !all_true || (found.complete && found.flows.len() != truth.len()) {
        return Err(ExperimentError::WrongResult {
            params: *scheme.params(),
            victims,
        });
    }
    Ok(found.complete)
}

/// The success rate for 100 victims in three arrays of 40 to 60 slots.
pub fn success() -> (Figure, Vec<Job>) {
    let mut settings = vec![("FermatSketch".to_owned(), 1, 1, Decoder::Peeling)];
    settings.extend([6, 8, 10, 12].map(|l| (format!("k=2 L={l}"), 2, l, Decoder::Peeling)));
    settings.push(("k=2 L=10 with differences".to_owned(), 2, 10, Decoder::Full));
    let mut jobs = Vec::new();
    for (series, k, l, decoder) in settings {
        for slots in (40..=60).step_by(2) {
            let params = Params {
                l,
                ..Params::new(3, slots / k, k)
            };
            let measure = move |trials: Trials| {
                let tally = trials.tally(|random| trial(params, 100, decoder, random))?;
                Ok(tally.point(slots as u64, params, None))
            };
            jobs.push(Job {
                series: series.clone(),
                trials: 2000,
                cost: k as f64,
                measure: Box::new(measure),
            });
        }
    }
    let figure = Figure::new(
        "Complete decodes of 100 victims, with d = 3",
        Axis::new("slots", "Slots in each array", Scale::Linear),
        Axis::new("success", "Complete decodes", Scale::Nines),
        "",
    );
    (figure, jobs)
}

/// For each success rate, the victims that are planned for and the trials of each plan.
const PLANS: [(f64, &[(u64, u64)]); 3] = [
    (
        0.99,
        &[
            (10, 10_000),
            (100, 5000),
            (500, 2000),
            (1000, 1000),
            (10_000, 400),
        ],
    ),
    (0.999, &[(10, 30_000), (100, 20_000), (1000, 4000)]),
    (0.9999, &[(10, 100_000), (100, 100_000)]),
];

/// The success rate of planned sketches, beside the rate that the plan states.
pub fn planner() -> Result<(Figure, Vec<Job>)> {
    let targets: [(_, fn(u64, f64) -> Request); 2] =
        [("murmur3", Request::new), ("crc", Request::tofino)];
    let mut jobs = Vec::new();
    for (hash, request) in targets {
        for (success, sizes) in PLANS {
            for &(victims, trials) in sizes {
                let plan = request(victims, success).plan()?;
                let cost = plan.decode_time.as_secs_f64();
                let measure = move |trials: Trials| {
                    let tally = trials
                        .tally(|random| trial(plan.params, victims, Decoder::Full, random))?;
                    Ok(tally.point(victims, plan.params, Some(plan.success)))
                };
                let series = format!("{hash} for {}%", (success * 1e4).round() / 100.0);
                jobs.push(Job {
                    series,
                    trials,
                    cost,
                    measure: Box::new(measure),
                });
            }
        }
    }
    let figure = Figure::new(
        "Complete decodes of planned sketches",
        Axis::new("victims", "Victims", Scale::Log),
        Axis::new("success", "Complete decodes", Scale::Nines),
        "stated by the plan",
    );
    Ok((figure, jobs))
}
