//! A comparison as a table or as CSV.

use std::io::{self, Write};

use super::{Comparison, Direction, Victim, rate};
use crate::compare::note::NoteKind;
use crate::compare::time::length_text;
use crate::flow::{counted, protocol_name};

pub(super) const TITLES: [&str; 9] = [
    "SOURCE",
    "DESTINATION",
    "PROTO",
    "SPORT",
    "DPORT",
    "LOST",
    "SENT",
    "RATE",
    "DIRECTION",
];

impl Comparison {
    /// One line for people. It never says "No loss" without saying what was left out.
    pub fn summary(&self) -> String {
        let (lost, sent) = (self.lost(), counted(self.sent(), "packet"));
        let mut text = match (lost, self.is_complete()) {
            _ if self.sent() == 0 => "Nothing could be compared.".to_owned(),
            (0, true) => format!("No loss among the {sent} compared."),
            (0, false) => format!("Uncertain: none of the {sent} compared is missing."),
            (_, is_complete) => format!(
                "{}{} lost {lost} of the {sent} compared ({}, {}).",
                if is_complete { "" } else { "Uncertain: " },
                counted(self.victims.len() as u64, "flow"),
                percent(lost, self.sent()),
                counted(self.lost_bytes(), "byte"),
            ),
        };
        let left_out =
            self.not_compared + self.one_sided.iter().map(|row| row.packets).sum::<u64>();
        if left_out > 0 {
            text += &format!(" Not compared: {}.", counted(left_out, "packet"));
        }
        text
    }

    /// The lines that follow the summary: each direction, and when the loss happened.
    pub(super) fn details(&self) -> Vec<String> {
        let directions = self
            .directions
            .iter()
            .filter(|direction| direction.sent > 0);
        let mut lines: Vec<_> = directions.map(direction_text).collect();
        if let Some(round_trip) = self
            .round_trip
            .filter(|_| self.directions[0].delay.is_none())
        {
            lines.push(format!(
                "The shortest round trip took {}.",
                length_text(round_trip)
            ));
        }
        let first = self.victims.iter().map(|victim| victim.first_loss).min();
        let last = self.victims.iter().map(|victim| victim.last_loss).max();
        lines.extend(first.zip(last).map(|(first, last)| {
            let start = humantime::format_rfc3339_millis(std::time::UNIX_EPOCH + first);
            match (last - first).as_secs_f64() {
                0.0 => format!("The loss happened at {start}."),
                length => format!(
                    "The loss happened in the {} from {start}.",
                    length_text(length)
                ),
            }
        }));
        lines
    }

    pub(super) fn write_table(&self, out: &mut dyn Write) -> io::Result<()> {
        for doubt in self.notes_of(NoteKind::Doubt) {
            writeln!(out, "Uncertain: {}.", doubt.text)?;
        }
        let rows = || {
            let titles = (!self.victims.is_empty()).then(|| TITLES.map(String::from));
            titles.into_iter().chain(self.victims.iter().map(cells))
        };
        let mut widths = [0; TITLES.len()];
        for row in rows() {
            widths
                .iter_mut()
                .zip(&row)
                .for_each(|(width, cell)| *width = cell.len().max(*width));
        }
        for [cells @ .., direction] in rows() {
            for (column, (cell, width)) in cells.iter().zip(widths).enumerate() {
                let padding = " ".repeat(width - cell.len());
                let (left, right) = if column < 3 {
                    (cell, &padding)
                } else {
                    (&padding, cell)
                };
                write!(out, "{left}{right}  ")?;
            }
            writeln!(out, "{direction}")?;
        }
        writeln!(out, "{}", self.summary())?;
        self.details()
            .iter()
            .try_for_each(|line| writeln!(out, "{line}"))
    }

    pub(super) fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "src,dst,proto,sport,dport,lost,sent,direction")?;
        self.victims.iter().try_for_each(
            |Victim {
                 flow,
                 lost,
                 sent,
                 sender,
                 ..
             }| {
                writeln!(out, "{},{lost},{sent},{}", flow.csv(), sender.direction())
            },
        )
    }
}

pub(super) fn cells(victim: &Victim) -> [String; TITLES.len()] {
    let flow = &victim.flow;
    [
        flow.src.to_string(),
        flow.dst.to_string(),
        protocol_name(flow.proto),
        flow.sport.to_string(),
        flow.dport.to_string(),
        victim.lost.to_string(),
        victim.sent.to_string(),
        percent(victim.lost, victim.sent),
        victim.sender.direction().to_owned(),
    ]
}

fn direction_text(direction: &Direction) -> String {
    let Direction {
        sender,
        sent,
        lost,
        delay,
        ..
    } = *direction;
    let delay = delay.map_or(String::new(), |delay| {
        let [least, mean, most] = [delay.least, delay.mean, delay.most].map(length_text);
        match least == most {
            true => format!(", delay {mean}"),
            false => format!(", delay {mean} ({least} to {most})"),
        }
    });
    format!(
        "{}: lost {lost} of {sent} ({}){delay}.",
        sender.direction(),
        percent(lost, sent)
    )
}

/// A share with two digits that count, which is never rounded to none or all.
fn percent(lost: u64, sent: u64) -> String {
    let percent = 100.0 * rate(lost, sent).unwrap_or(0.0);
    if lost == 0 || lost == sent {
        return format!("{percent}%");
    }
    let decimals = (1.0 - percent.log10().floor()).max(1.0) as usize;
    format!("{:.decimals$}%", percent.min(99.9))
}
