//! What to tell the user beside an incomplete result.

use crate::compare::note::{Note, NoteKind};
use crate::flow::Report;
use crate::plan;
use crate::sketch::{Params, Shortfall};

/// Says why the cells did not decode, and which size would have done. `prefix` leads each note.
pub fn advise(report: &Report, params: &Params, prefix: &str) -> Vec<Note> {
    let mut notes = Vec::new();
    for family in &report.families {
        if let Some(shortfall) = family.shortfall {
            let text = format!("{prefix}{}: {shortfall}", family.family);
            notes.push(Note::new(NoteKind::Warning, text));
        }
    }
    let too_small = report
        .families
        .iter()
        .filter(|family| family.shortfall.is_some_and(Shortfall::is_lack_of_room));
    let Some(fullest) = too_small.max_by_key(|family| family.victims) else {
        return notes;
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
    let text = format!(
        "{prefix}m = {} holds {capacity} victims a family; {size} \
         (see `dropsketch plan --victims {victims}`)",
        params.m
    );
    notes.push(Note::new(NoteKind::Hint, text));
    notes
}
