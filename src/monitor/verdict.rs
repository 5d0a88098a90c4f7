//! From the change in a bank to a finding, a state and the next sample level.

use std::time::Instant;

use super::ledger::{Change, Loss};
use super::record::Fault;
use super::{Finding, Shared, State, sampling};
use crate::config::registers::Bank;
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::plan;
use crate::sketch::{Estimate, Shortfall, Sketch};

pub(super) struct Verdict {
    pub finding: Finding,
    /// The state, unless there is a fault.
    pub state: State,
    pub fault: Option<Fault>,
    /// The level that the bank should count at next.
    pub wish: SampleLevel,
}

impl Verdict {
    /// Decodes the change in `bank`, which now counts at `level`.
    pub fn of(change: Change, bank: Bank, level: SampleLevel, shared: &Shared) -> Self {
        let Loss {
            since,
            packets,
            sketch,
            sample,
            missed,
            dropping,
        } = match change {
            Change::Known(loss) => loss,
            Change::Unknown { since, why } => {
                return Self {
                    finding: Finding::Gap { bank, since },
                    state: why.state,
                    fault: Some(why),
                    wish: level,
                };
            }
        };
        let began = Instant::now();
        let report = sample
            .map_or_else(
                || total_alone(&sketch),
                |sample| Report::new(&sketch, sample),
            )
            .with_missed(missed);
        let decode_time = began.elapsed();
        let load = report.load() as f64 / shared.capacity as f64;

        // A smaller sample does nothing for counts that the cells cannot give back.
        let too_many = report.shortfall().is_some_and(Shortfall::is_lack_of_room);
        let wish = if sample.is_some() {
            sampling::next_level(level, !too_many, load, shared.capacity)
        } else {
            level
        };
        let state = match sample {
            Some(_) if !report.decoded() => State::Overloaded,
            Some(SampleLevel::ALL_FLOWS) => State::Ok,
            _ => State::Sampled,
        };
        let params = &shared.config.profile.params;
        let victims = report.load().saturating_mul(level.one_in().into());
        let buckets_needed = (sample.is_some() && (too_many || state == State::Sampled))
            .then(|| plan::buckets_for(params, victims).max(params.m + usize::from(too_many)));
        let fault = if missed.any() {
            let detail = format!(
                "tap {} missed packets in its own kernel, so these counts are lower bounds",
                dropping.join(", ")
            );
            Some(Fault::new(State::TapDrops, detail, &dropping))
        } else if sample.is_none() {
            Some(Fault::new(
                state,
                "the sample changed while the bank was counting, so only the total is known",
                [],
            ))
        } else {
            report
                .shortfall()
                .filter(|_| !too_many)
                .map(|shortfall| Fault::new(state, shortfall.to_string(), []))
        };
        Self {
            finding: Finding::Report {
                bank,
                since,
                packets,
                report,
                load,
                buckets_needed,
                decode_time,
            },
            state,
            fault,
            wish,
        }
    }
}

/// The report of a sketch whose cells mix sample levels, and so list no flow rightly.
fn total_alone(sketch: &FlowSketch) -> Report {
    let Ok(empty) =
        sketch.refilled(|_, scheme| Ok::<_, std::convert::Infallible>(Sketch::new(scheme.clone())));
    let lost_packets = sketch.total();
    let estimate = Some(Estimate {
        victims: (lost_packets != 0).into(),
        lower_bound: true,
    });
    Report {
        complete: false,
        lost_packets,
        estimate,
        ..Report::new(&empty, SampleLevel::ALL_FLOWS)
    }
}
