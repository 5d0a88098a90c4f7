//! A comparison as one line of JSON.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::{Comparison, Direction, Unpaired, Victim, rate};
use crate::capture::time_text;
use crate::compare::note::NoteKind;
use crate::compare::time::{date_text, seconds};
use crate::flow::Flow;

/// A list that is turned into JSON one row at a time, since it may have millions.
struct Rows<'a, T>(&'a [T], fn(&T) -> Value);

impl<T> Serialize for Rows<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(self.1))
    }
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    totals: Value,
    flows: Rows<'a, Victim>,
    one_sided: Rows<'a, Unpaired>,
    gained: Rows<'a, Unpaired>,
}

impl Comparison {
    pub(super) fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        let notes = |kind| self.notes_of(kind).collect::<Vec<_>>();
        let lost_by = |side: usize| {
            self.timeline
                .bins
                .iter()
                .map(|bin| bin[side])
                .collect::<Vec<_>>()
        };
        let totals = json!({
            "complete": self.is_complete(),
            "lost_packets": self.lost(),
            "sent_packets": self.sent(),
            "loss_rate": rate(self.lost(), self.sent()),
            "lost_bytes": self.lost_bytes(),
            "not_compared": self.not_compared,
            "clock_offset": self.clock_offset,
            "clock_drift": self.clock_drift,
            "round_trip": self.round_trip,
            "directions": Rows(&self.directions, direction),
            "doubts": notes(NoteKind::Doubt),
            "warnings": notes(NoteKind::Warning),
            "assumptions": notes(NoteKind::Assumption),
            "left_out": notes(NoteKind::NotCompared),
            "timeline": {
                "start": date_text(self.timeline.start),
                "step": seconds(self.timeline.step),
                "a->b": lost_by(0),
                "b->a": lost_by(1),
            },
        });
        let document = Document {
            totals,
            flows: Rows(&self.victims, victim),
            one_sided: Rows(&self.one_sided, unpaired),
            gained: Rows(&self.gained, unpaired),
        };
        serde_json::to_writer(&mut *out, &document)?;
        writeln!(out)
    }
}

fn direction(direction: &Direction) -> Value {
    json!({
        "direction": direction.sender.direction(),
        "lost": direction.lost,
        "sent": direction.sent,
        "loss_rate": rate(direction.lost, direction.sent),
        "lost_bytes": direction.lost_bytes,
        "delay": direction.delay,
    })
}

fn victim(victim: &Victim) -> Value {
    let rest = [
        ("lost", victim.lost.into()),
        ("sent", victim.sent.into()),
        ("direction", victim.sender.direction().into()),
        ("lost_bytes", victim.lost_bytes.into()),
        ("first_loss", time_text(victim.first_loss).into()),
        ("last_loss", time_text(victim.last_loss).into()),
    ];
    row(&victim.flow, rest)
}

fn unpaired(unpaired: &Unpaired) -> Value {
    let rest = [
        ("packets", unpaired.packets.into()),
        ("seen_by", unpaired.seen_by.name().into()),
    ];
    row(&unpaired.flow, rest)
}

fn row<const N: usize>(flow: &Flow, rest: [(&str, Value); N]) -> Value {
    let mut row = flow.json();
    rest.into_iter().for_each(|(key, value)| row[key] = value);
    row
}
