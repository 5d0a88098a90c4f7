//! From decoded loss to a finding and a state.

use std::time::Duration;

use super::colour_lost::Held;
use super::record::{Fault, Finding, State};
use super::shared::Shared;
use crate::flow::{Report, SampleLevel};
use crate::plan;
use crate::sketch::Shortfall;

pub(super) struct Verdict {
    pub finding: Finding,
    /// The state, unless there is a fault.
    pub state: State,
    pub fault: Option<Fault>,
}

impl Verdict {
    /// The verdict on `found`, which decodes as `report`.
    pub fn of(found: &Held, report: Report, decode_time: Duration, shared: &Shared) -> Self {
        let (loss, sample) = (&found.loss, found.loss.sample());
        let load = report.load() as f64 / shared.capacity as f64;

        let too_many = report.shortfall().is_some_and(Shortfall::is_lack_of_room);
        let state = match sample {
            Some(_) if !report.decoded() => State::Overloaded,
            Some(SampleLevel::ALL_FLOWS) => State::Ok,
            _ => State::Sampled,
        };
        let params = &shared.config.profile.params;
        let victims = report.load().saturating_mul(report.sample.one_in().into());
        let buckets_needed = (sample.is_some() && (too_many || state == State::Sampled))
            .then(|| plan::buckets_for(params, victims).max(params.m + usize::from(too_many)));
        let fault = if found.mixed {
            Some(Fault::colour_lost(
                "this report adds up both banks, in which those packets cancel",
            ))
        } else if report.missed.any() {
            let detail = format!(
                "tap {} missed packets in its own kernel, so these counts are lower bounds",
                loss.dropping.join(", ")
            );
            Some(Fault::new(State::TapDrops, detail, &loss.dropping))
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
                bank: found.bank(),
                both_banks: found.mixed,
                since: loss.since,
                packets: loss.packets,
                report,
                load,
                buckets_needed,
                decode_time,
            },
            state,
            fault,
        }
    }
}
