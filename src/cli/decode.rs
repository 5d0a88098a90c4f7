//! `dropsketch decode`.

mod advice;
mod files;
pub(super) mod input;
mod segments;
mod spool;
mod total;
pub(super) mod window;

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use dropsketch::config::Config;
use dropsketch::flow::{Format, KeyKind, Report, Scope, printable};
use dropsketch::snapshot::Difference;
use indicatif::{ProgressBar, ProgressStyle};
use miette::miette;

use super::{Outcome, console};

/// List the flows that lost packets, from captures, snapshots or running switches
///
/// A file is a snapshot, or a pcap or pcapng capture that may be gzipped; - is stdin. Captures
/// alone need no config: the sketch then grows until every victim is listed. With a config and no
/// files, the taps of each segment are fetched.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("source").args(["upstream", "config"]).multiple(true).required(true),
    after_help = "\
Examples:
  dropsketch decode --upstream before.pcap --downstream after.pcap
  dropsketch decode --upstream A.dsk --downstream B.dsk C.dsk --format csv
  dropsketch decode -c dropsketch.yaml

Exit codes: 0 complete, 1 error, 2 usage, 3 incomplete."
)]
pub struct Args {
    /// Snapshots or captures of the packets that enter
    #[arg(short, long, value_name = "FILE", num_args = 1..)]
    upstream: Vec<PathBuf>,

    /// Snapshots or captures of the packets that leave [default: none, which lists every flow]
    #[arg(short, long, value_name = "FILE", num_args = 1.., requires = "upstream")]
    downstream: Vec<PathBuf>,

    /// The config, which fixes the sketch and names the switches
    #[arg(short, long, value_name = "CFG")]
    config: Option<PathBuf>,

    /// Fetch and decode only this segment of the config, or count captures in its scope
    #[arg(long, value_name = "NAME", requires = "config")]
    segment: Option<String>,

    /// How the result is written
    #[arg(short, long, default_value = "table", ignore_case = true,
          value_parser = one_of(Format::ALL, Format::name, Format::from_name))]
    format: Format,

    /// The fields that tell flows apart in captures [default: five_tuple]
    #[arg(long, conflicts_with = "config", ignore_case = true,
          value_parser = one_of(KeyKind::ALL, KeyKind::name, KeyKind::from_name))]
    key: Option<KeyKind>,

    #[command(flatten)]
    window: window::Args,

    /// Combine taps that did not start from zero together
    #[arg(long)]
    ignore_deployment: bool,
}

/// Parses the name of one of `all`, and lists the names in help and completions.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    all: &[T],
    name: fn(T) -> &'static str,
    from_name: fn(&str) -> Option<T>,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().copied().map(name))
        .try_map(move |text| from_name(&text).ok_or("it is not one of the possible values"))
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = args.config.as_deref().map(Config::load).transpose()?;
    match config {
        Some(config) if args.upstream.is_empty() => segments::decode(&args, config),
        config => files::decode(&args, config.as_ref()),
    }
}

/// The scope that `config` has for captures, or an error that asks for the segment.
pub(super) fn capture_scope(
    config: &Config,
    segment: Option<&str>,
    tap: Option<&str>,
) -> miette::Result<Scope> {
    config.capture_scope(segment, tap).ok_or_else(|| {
        let names: Vec<_> = config.segments.keys().map(|name| printable(name)).collect();
        let help = format!("pass --segment with one of: {}", names.join(", "));
        match segment {
            Some(name) => miette!(help = help, "the config has no segment {}", printable(name)),
            None => miette!(help = help, "the segments of the config differ in scope"),
        }
    })
}

/// Says on stderr that a result is incomplete, unless the result itself says so in words.
fn note_if_incomplete(report: &Report, format: Format, summary: impl Display) {
    if !report.complete && format != Format::Table {
        console::note(summary);
    }
}

/// Shows that work of unknown length goes on, only when stderr is a terminal.
fn spinner(template: &str, label: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = console::progress(label, 0).with_style(style);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

fn decoded(difference: &Difference) -> Report {
    let _spinner = spinner("{spinner} {msg} {elapsed}", "decoding");
    difference.report()
}

fn outcome(complete: bool) -> Outcome {
    if complete {
        Outcome::Complete
    } else {
        Outcome::Incomplete
    }
}
