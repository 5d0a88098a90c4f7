//! From decoded loss to the record of a report.

use std::time::Duration;

use super::colour_lost::Held;
use super::renamed;
use super::shared::Shared;
use crate::flow::{Report, SampleLevel};
use crate::monitor::record::{Fault, Finding, Record, State};
use crate::plan;
use crate::sketch::Shortfall;

/// Makes `record` the report of `found`, which decodes as `report`. Gives its fault, if it has one.
pub(super) fn fill_in(
    record: &mut Record,
    (found, mut report): (&Held, Report),
    decode_time: Duration,
    shared: &Shared,
) -> Option<Fault> {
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

    if loss.is_rough {
        let gains = renamed::take_out(&mut report, |_, count| count < 0);
        let gained: i64 = gains.iter().map(|&(_, count)| count).sum();
        report.lost_packets = (report.lost_packets - gained).max(0);
        report.is_lower_bound = true;
    }
    let hint = report.hint();
    let renamed = renamed::leave_out(&mut report);
    // What is left of the report no longer shows the pattern that the hint came from.
    record.renaming = hint.filter(|_| renamed.is_some() && !report.is_lower_bound);
    let rough = "packets that were on their way at the first reading can hide as many lost ones";
    let fault = if found.mixed {
        let added = "this report adds up both banks, in which those packets cancel";
        Some(match loss.is_rough {
            true => Fault::colour_lost(&format!("{added}, and {rough}")),
            false => Fault::colour_lost(added),
        })
    } else if report.missed.any() {
        let detail = format!(
            "tap {} missed packets in its own kernel, so these counts are lower bounds; \
             `dropsketch check` looks for the cause",
            loss.dropping.join(", ")
        );
        Some(Fault::new(State::TapDrops, detail, &loss.dropping))
    } else if renamed.is_some() {
        renamed
    } else if loss.is_rough {
        Some(Fault::new(State::Unsettled, rough, []))
    } else if sample.is_none() {
        let detail = "the sample changed while the bank was counting, so only the total is known";
        Some(Fault::new(state, detail, []))
    } else {
        let shortfall = report.shortfall().filter(|_| !too_many);
        shortfall.map(|shortfall| Fault::new(state, shortfall.to_string(), []))
    };
    record.state = state;
    record.period = loss.period.map(|period| period.start..period.end);
    record.finding = Finding::Report {
        bank: found.bank(),
        both_banks: found.mixed,
        since: loss.since,
        packets: loss.packets,
        report,
        load,
        buckets_needed,
        decode_time,
    };
    fault
}
