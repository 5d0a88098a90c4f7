//! Experiments that count complete decodes of a given sketch.

use super::error::Result;
use super::figure::{Axis, Figure, Scale};
use super::trials::{Job, Trials};
use super::workload::{Decoder, Keys, Workload};
use crate::plan::Request;
use crate::sketch::{HashKind, Params};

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
                let workload = Workload {
                    params,
                    victims: 100,
                    keys: Keys::Random,
                    decoder,
                };
                let tally = trials.tally(workload.trial(trials)?)?;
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

/// A success rate, and the victims that are planned for with the trials of each plan.
type Goal = (f64, &'static [(u64, u64)]);

const AT_99: Goal = (
    0.99,
    &[
        (10, 10_000),
        (100, 10_000),
        (500, 1000),
        (1000, 1000),
        (10_000, 300),
    ],
);
const AT_999: Goal = (0.999, &[(10, 50_000), (100, 30_000), (500, 10_000)]);
const AT_9999: Goal = (0.9999, &[(10, 200_000), (100, 60_000)]);

/// Tofino 1 has the stages for about six slots a packet, with IPv4 five-tuples.
fn fits(params: &Params) -> std::result::Result<(), &'static str> {
    let too_many = params.hash == HashKind::Crc && params.d * params.k > 6;
    if too_many { Err("stages") } else { Ok(()) }
}

/// The success rate of planned sketches, beside the rate that the plan states.
pub fn planner() -> Result<(Figure, Vec<Job>)> {
    let mut jobs = Vec::new();
    let mut add = |name: &str, request: fn(u64, f64) -> Request, keys, (success, sizes): Goal| {
        for &(victims, trials) in sizes {
            let plan = request(victims, success).plan_within(fits)?;
            let workload = Workload {
                params: plan.params,
                victims,
                keys,
                decoder: Decoder::Full,
            };
            let measure = move |trials: Trials| {
                let tally = trials.tally(workload.trial(trials)?)?;
                Ok(tally.point(victims, plan.params, Some(plan.success)))
            };
            let series = format!("{name} {}%", (success * 1e4).round() / 100.0);
            let cost = plan.decode_time.as_secs_f64();
            jobs.push(Job {
                series,
                trials,
                cost,
                measure: Box::new(measure),
            });
        }
        Result::Ok(())
    };
    for goal in [AT_99, AT_999, AT_9999] {
        add("BMv2", Request::new, Keys::Random, goal)?;
        add("Tofino", Request::tofino, Keys::Random, goal)?;
    }
    add("Tofino on a host grid", Request::tofino, Keys::Grid, AT_99)?;
    let figure = Figure::new(
        "Complete decodes of planned sketches",
        Axis::new("victims", "Victims", Scale::Log),
        Axis::new("success", "Complete decodes", Scale::Nines),
        "stated by the plan",
    );
    Ok((figure, jobs))
}
