//! `dropsketch inspect`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use dropsketch::capture::time_text;
use dropsketch::compare::read_snapshots;
use dropsketch::flow::{Format, printable};
use dropsketch::plan;
use dropsketch::snapshot::Snapshot;
use serde_json::{Map, Value, json};

use super::console;
use super::flags::one_of;
use super::outcome::Outcome;

/// Check snapshot files, and show what they hold
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch inspect A.dsk")]
pub struct Args {
    /// Snapshot files, or - for stdin
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// How the result is written. JSON is one line a file
    #[arg(short, long, default_value = "table", ignore_case = true,
          value_parser = one_of(&[Format::Table, Format::Json], Format::name, Format::from_name))]
    format: Format,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    for (index, read) in read_snapshots(&args.files)?.enumerate() {
        let (name, snapshot) = read?;
        let facts = facts(&snapshot, &name);
        console::print(|out| match args.format {
            Format::Json => writeln!(out, "{facts}"),
            _ if index > 0 => writeln!(out).and_then(|()| write_table(&facts, out)),
            _ => write_table(&facts, out),
        })?;
    }
    Ok(Outcome::Complete)
}

fn facts(snapshot: &Snapshot, file: &str) -> Value {
    let profile = snapshot.sketch.profile();
    let typed = |(name, value): (&str, String)| {
        (
            name.to_owned(),
            value.parse::<u64>().map_or(json!(value), Value::from),
        )
    };
    let sketch: Map<_, _> = profile.params.settings().into_iter().map(typed).collect();
    let taken = snapshot
        .taken
        .and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    let span = snapshot.coverage.and_then(|coverage| coverage.span);
    let limits = profile.limits;
    let mut facts = json!({
        "file": file,
        "tap": printable(&snapshot.tap),
        "taken": taken.map(time_text),
        "first_packet": span.map(|(first, _)| time_text(first)),
        "last_packet": span.map(|(_, last)| time_text(last)),
        "deployment": snapshot.deployment,
        "packets": snapshot.sketch.total(),
        "unkeyed_frames": snapshot.unkeyed,
        "missed_packets": snapshot.missed,
        "sample_one_in": snapshot.sample.one_in(),
        "scope": snapshot.scope.to_string(),
        "sketch": sketch,
        "key": profile.key.name(),
        "parse_limits": {
            "vlan_tags": limits.vlan_tags,
            "mpls_labels": limits.mpls_labels,
            "ipv6_extensions": limits.ipv6_extensions,
            "extension_bytes": limits.extension_bytes,
        },
        "victim_capacity": plan::capacity(&profile.params),
    });
    for (family, sketch) in snapshot.sketch.families() {
        let buckets = sketch
            .cells()
            .chunks(profile.params.k * sketch.scheme().fields());
        facts[family.name()] = json!({
            "packets": sketch.total(),
            "buckets": buckets.len(),
            "buckets_used": buckets.filter(|cells| cells.iter().any(|&cell| cell != 0)).count(),
            "bytes": 4 * sketch.cells().len(),
        });
    }
    facts
}

fn write_table(facts: &Value, out: &mut dyn Write) -> io::Result<()> {
    let known = facts
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| !value.is_null());
    for (name, value) in known {
        writeln!(out, "{:<17}{}", name.replace('_', " "), text(value))?;
    }
    Ok(())
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(fields) => {
            let fields = fields
                .iter()
                .map(|(name, value)| format!("{name}: {}", text(value)));
            fields.collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
