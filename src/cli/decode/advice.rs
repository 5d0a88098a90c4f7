//! What to tell the user beside a result.

use dropsketch::flow::Report;
use dropsketch::plan;
use dropsketch::sketch::{Params, Shortfall};

use super::console;

/// Says why the cells did not decode, and which size would have done.
pub fn on_shortfall(report: &Report, params: &Params, prefix: &str) {
    for family in &report.families {
        if let Some(shortfall) = family.shortfall {
            console::warn(format_args!("{prefix}{}: {shortfall}", family.family));
        }
    }
    let too_small = report
        .families
        .iter()
        .filter(|family| family.shortfall.is_some_and(Shortfall::is_lack_of_room));
    let Some(fullest) = too_small.max_by_key(|family| family.victims) else {
        return;
    };
    // A sketch within its capacity can be unlucky, and an estimate can be low.
    let capacity = plan::capacity(params);
    let held = fullest.victims.max(capacity + 1);
    let margin = if fullest.lower_bound {
        0
    } else {
        held.div_ceil(4)
    };
    let victims = held
        .saturating_add(margin)
        .saturating_mul(report.sample.one_in().into());
    let m = plan::buckets_for(params, victims).max(params.m + 1);
    let mut larger = *params;
    larger.m = m;
    let size = match (larger.validate(), fullest.lower_bound) {
        (Err(_), _) => "no m would have done with this d and k".to_owned(),
        (Ok(()), true) => format!("it would have taken at least m = {m}"),
        (Ok(()), false) => format!("m = {m} would have done"),
    };
    console::note(format_args!(
        "hint: {prefix}m = {} holds {capacity} victims a family; {size} \
         (see `dropsketch plan --victims {victims}`)",
        params.m
    ));
}
