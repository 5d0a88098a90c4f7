//! Records as lines, for a file or a pipe.

use std::collections::BTreeMap;
use std::io::{self, Write};

use dropsketch::flow::{self, Report, csv_field, printable};
use dropsketch::monitor::{Dropped, Finding, Place, Record, State, Victim};
use serde_json::Value;

use crate::cli::console;

/// The most lines of a report for drops that explain no listed victim.
const MOST_OTHER_DROPS: usize = 10;
const CSV_COLUMNS: [&str; 6] = ["src", "dst", "proto", "sport", "dport", "lost"];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For people
    Table,
    /// One row a victim
    Csv,
    /// One object a line
    #[value(alias = "jsonl")]
    Json,
}

pub struct Lines {
    format: Format,
    started: bool,
}

impl Lines {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            started: false,
        }
    }

    /// Prints `record` in one write. Returns false if nobody reads stdout any more.
    pub fn print(&mut self, record: &Record) -> miette::Result<bool> {
        let line = record.to_json();
        let first = !std::mem::replace(&mut self.started, true);
        if self.format == Format::Csv && (record.state != State::Ok || record.hint().is_some()) {
            // CSV has rows for victims only, and no rows must not be all that is said of a fault.
            console::note(heading(record, &line));
        }
        console::print(|out| {
            let mut text = Vec::new();
            match self.format {
                Format::Json => writeln!(text, "{line}")?,
                Format::Csv => csv(&line, first, &mut text)?,
                Format::Table => table(record, &line, &mut text)?,
            }
            out.write_all(&text)
        })
    }
}

fn plain(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

fn csv(line: &Value, first: bool, out: &mut dyn Write) -> io::Result<()> {
    if first {
        writeln!(out, "{},segment,epoch,time,state", CSV_COLUMNS.join(","))?;
    }
    let context = ["segment", "epoch", "time", "state"]
        .map(|key| csv_field(&plain(&line[key])))
        .join(",");
    for row in line["flows"].as_array().into_iter().flatten() {
        writeln!(
            out,
            "{},{context}",
            CSV_COLUMNS.map(|key| plain(&row[key])).join(",")
        )?;
    }
    Ok(())
}

fn table(record: &Record, line: &Value, out: &mut Vec<u8>) -> io::Result<()> {
    writeln!(out, "{}", heading(record, line))?;
    match &record.finding {
        Finding::Report { report, .. } => victims(report, &record.drops, out),
        Finding::Replayed(_) => writeln!(out, "    {line}"),
        _ => Ok(()),
    }
}

/// A row for each victim, with why hosts dropped its packets, and then a line for each other drop.
fn victims(report: &Report, drops: &[Dropped], out: &mut Vec<u8>) -> io::Result<()> {
    let mut reasons: BTreeMap<_, _> = (report.victims.iter())
        .map(|(flow, _)| (flow, String::new()))
        .collect();
    let mut others = Vec::new();
    for drop in drops {
        match reasons.get_mut(&drop.flow) {
            Some(text) if drop.place == Place::Within => *text += &format!("  {drop}"),
            _ => others.push(drop),
        }
    }
    if !report.victims.is_empty() {
        let mut rows = Vec::new();
        report.write(flow::Format::Table, &mut rows)?;
        let is_explained = others.len() < drops.len();
        let title = if is_explained {
            "  DROPPED IN A HOST"
        } else {
            ""
        };
        let ends = report.victims.iter().map(|(flow, _)| &*reasons[flow]);
        // The last line is the summary, which the heading has.
        for (row, end) in String::from_utf8_lossy(&rows)
            .lines()
            .zip([title].into_iter().chain(ends))
        {
            writeln!(out, "    {row}{}", printable(end))?;
        }
    }
    for drop in others.iter().take(MOST_OTHER_DROPS) {
        let Victim {
            source,
            destination,
            protocol,
            ..
        } = Victim::new(&drop.flow, 0, report.key);
        let kind = match drop.place {
            Place::Within => "Among the unlisted",
            _ => "Not in this loss",
        };
        let text = format!("{kind}: {protocol} {source} > {destination}, {drop}");
        writeln!(out, "    {}", printable(&text))?;
    }
    match others.len().saturating_sub(MOST_OTHER_DROPS) {
        0 => Ok(()),
        more => writeln!(out, "    And {more} more drops."),
    }
}

fn heading(record: &Record, line: &Value) -> String {
    let [time, state] = ["time", "state"].map(|key| plain(&line[key]));
    let finding = match &record.finding {
        Finding::Report {
            report,
            buckets_needed: Some(m),
            ..
        } => format!(" {} m = {m} would list them all.", report.summary()),
        Finding::Report { report, .. } => format!(" {}", report.summary()),
        Finding::Gap {
            bank,
            since: Some(_),
            ..
        } => {
            format!(
                " The loss of colour {} since {} is not known.",
                bank.index(),
                plain(&line["since"])
            )
        }
        Finding::Replayed(_) => " This may repeat a record from before the restart.".to_owned(),
        _ => String::new(),
    };
    let detail = record
        .detail
        .as_deref()
        .map(|detail| format!(" ({detail})"))
        .unwrap_or_default();
    let hint = record
        .hint()
        .map(|hint| format!(" Hint: {hint}."))
        .unwrap_or_default();
    printable(&format!(
        "{time} {} epoch {} {state}{detail}:{finding}{hint}",
        record.segment, record.epoch
    ))
    .trim_end_matches(':')
    .to_owned()
}
