//! Records as lines, for a file or a pipe.

use std::collections::BTreeMap;
use std::io::{self, Write};

use dropsketch::flow::{self, Report, csv_field, printable};
use dropsketch::monitor::{Dropped, Finding, Health, Place, Record, State, Victim};
use serde_json::Value;

use super::log_file::Log;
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
    log: Log,
}

impl Lines {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            started: false,
            log: Log::open(),
        }
    }

    /// Prints `record` in one write. Returns false if nobody reads stdout any more.
    pub fn print(&mut self, record: &Record) -> miette::Result<bool> {
        let line = record.to_json();
        let first = !std::mem::replace(&mut self.started, true);
        if self.format == Format::Csv && has_more_than_victims(record) {
            // CSV has rows for victims only, and no rows must not be all that is said of a fault.
            console::note(heading(record, &line));
        }
        let mut text = Vec::new();
        let made = match self.format {
            Format::Json => writeln!(text, "{line}"),
            Format::Csv => csv(&line, first, &mut text),
            Format::Table => table(record, &line, &mut text),
        };
        made.expect("a write to memory does not fail");
        self.log.write(&text)
    }
}

/// Whether `record` has news that rows of victims cannot show.
fn has_more_than_victims(record: &Record) -> bool {
    record.state != State::Ok
        || record.hint().is_some()
        || record.drops.iter().any(Dropped::is_unexpected_outside)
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
            Some(text) if drop.has_flow && drop.place == Place::Within => {
                *text += &format!("  {drop}")
            }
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
    // The heading has the total, so the flows that do not fit are summed up and not left out.
    let (mut flows, mut rest): (Vec<_>, Vec<_>) =
        others.into_iter().partition(|drop| drop.has_flow);
    rest.extend(flows.split_off(flows.len().min(MOST_OTHER_DROPS)));
    for drop in flows.into_iter().chain(&Dropped::by_reason(rest)) {
        let Victim {
            source,
            destination,
            protocol,
            ..
        } = Victim::new(&drop.flow, 0, report.key);
        let text = match (drop.place, drop.has_flow) {
            (Place::Within, true) => {
                format!("Among the unlisted: {protocol} {source} > {destination}")
            }
            (Place::Within, false) => "In this loss: further flows".to_owned(),
            (_, true) => format!("Not in this loss: {protocol} {source} > {destination}"),
            (_, false) => "Not in this loss: further flows".to_owned(),
        };
        writeln!(out, "    {}", printable(&format!("{text}, {drop}")))?;
    }
    Ok(())
}

fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}

/// A sentence on the packets that hosts dropped outside the taps, if there are any.
fn outside_the_taps(drops: &[Dropped]) -> Option<String> {
    let dropped = |expected| {
        let outside = drops
            .iter()
            .filter(|it| it.place != Place::Within && it.expected == expected);
        outside.map(|drop| drop.packets).sum::<u64>()
    };
    let (count, more) = match (dropped(false), dropped(true)) {
        (0, 0) => return None,
        (0, expected) => (expected, ", as expected".to_owned()),
        (count, 0) => (count, String::new()),
        (count, expected) => (count, format!(", and {expected} more as expected")),
    };
    Some(format!(
        "Hosts dropped {} outside the taps{more}.",
        packets(count)
    ))
}

/// What is known of the gap that has `line` as its JSON, with a space before each sentence.
fn gap(line: &Value) -> String {
    let mut text = String::new();
    if let Some(since) = line["since"].as_str() {
        let colours = match line["both_banks"] == true {
            true => "both colours".to_owned(),
            false => format!("colour {}", line["bank"]),
        };
        text += &format!(" The loss of {colours} since {since} is not known.");
    }
    let counts = [("packets", "entered"), ("arrived", "arrived")]
        .map(|(key, verb)| Some(format!("{} {verb}", packets(line[key].as_u64()?))));
    let counts = Vec::from_iter(counts.into_iter().flatten());
    if !counts.is_empty() {
        text += &format!(" Meanwhile {}.", counts.join(" and "));
    }
    text
}

fn heading(record: &Record, line: &Value) -> String {
    let [time, mut state] = ["time", "state"].map(|key| plain(&line[key]));
    let finding = match &record.finding {
        Finding::Report {
            packets,
            report,
            buckets_needed,
            ..
        } => {
            let is_empty = *packets == 0 && report.is_lossless();
            if is_empty && !has_more_than_victims(record) {
                state = Health::Idle.to_string();
            }
            let mut loss = report.summary();
            loss.extend(buckets_needed.map(|m| format!(" m = {m} would list them all.")));
            match (report.is_lossless(), outside_the_taps(&record.drops)) {
                (true, None) if is_empty => " No packet entered.".to_owned(),
                (true, Some(dropped)) if is_empty => format!(" {dropped} None entered."),
                (true, Some(dropped)) => format!(" {dropped} None was lost between them."),
                (false, Some(dropped)) => format!(" {loss} {dropped}"),
                (_, None) => format!(" {loss}"),
            }
        }
        Finding::Gap { .. } => gap(line),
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn a_gap_gives_the_counts_that_are_known() {
        for (line, text) in [
            (json!({"bank": 0, "since": null, "packets": null}), ""),
            (
                json!({"bank": 1, "since": "noon", "packets": 305, "arrived": null}),
                " The loss of colour 1 since noon is not known. Meanwhile 305 packets entered.",
            ),
            (
                json!({"bank": 1, "both_banks": true, "since": "noon", "packets": 2, "arrived": 1}),
                " The loss of both colours since noon is not known. Meanwhile 2 packets entered and 1 packet arrived.",
            ),
        ] {
            assert_eq!(super::gap(&line), text);
        }
    }
}
