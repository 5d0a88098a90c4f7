//! `dropsketch decode`.

mod advice;
mod segments;
pub(super) mod window;

use std::fmt::Display;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use dropsketch::compare::{self, CountOptions, Decoded, Note, NoteKind};
use dropsketch::config::Config;
use dropsketch::flow::{Format, KeyKind, Report};

use super::{Outcome, console};

/// List the flows that lost packets, from captures, snapshots or running switches
///
/// A file is a snapshot, or a pcap or pcapng capture that may be compressed; - is stdin. Captures
/// alone need no config: the sketch then grows until every victim is listed. With a config and no
/// files, the taps of each segment are fetched. For a capture at each end of a path, see `compare`.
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
        config => decode_files(&args, config.as_ref()),
    }
}

fn decode_files(args: &Args, config: Option<&Config>) -> miette::Result<Outcome> {
    let mut options = count_options(&args.window, args.segment.as_deref())?;
    (options.key, options.ignore_deployment) = (args.key, args.ignore_deployment);
    let Decoded {
        report,
        profile,
        notes,
        ..
    } = compare::decode(&args.upstream, &args.downstream, config, &options)?;
    let (before, hints) = notes.split_at(notes.partition_point(|note| note.kind != NoteKind::Hint));
    let leads_table = |note: &&Note| note.kind == NoteKind::Doubt && args.format == Format::Table;
    let (doubts, warnings): (Vec<_>, Vec<_>) = before.iter().partition(leads_table);
    console::print(|out| {
        doubts
            .iter()
            .try_for_each(|doubt| writeln!(out, "Uncertain: {}.", doubt.text))
    })?;
    warnings.iter().for_each(console::note);
    console::print(|out| match args.downstream[..] {
        [] => report.write_traffic(args.format, out),
        _ => report.write(args.format, out),
    })?;
    let summary = match args.downstream[..] {
        [] => report.traffic_summary(),
        _ => report.summary(),
    };
    note_if_incomplete(&report, args.format, summary);
    advice::on_shortfall(&report, &profile.params, "");
    hints.iter().for_each(console::note);
    Ok(Outcome::complete_if(report.complete))
}

/// The options that `decode` and `encode` share, with a progress bar for each file.
pub(super) fn count_options(
    window: &window::Args,
    segment: Option<&str>,
) -> miette::Result<CountOptions> {
    let mut options = CountOptions::default();
    options.window = window.window()?;
    options.segment = segment.map(String::from);
    options.progress = |name, bytes, stream| {
        let bar = match bytes {
            Some(bytes) => console::progress(name, bytes),
            None => console::spinner("{spinner} {msg} {bytes}", name),
        };
        Box::new(bar.wrap_read(stream))
    };
    Ok(options)
}

/// Says on stderr that a result is incomplete, unless the result itself says so in words.
fn note_if_incomplete(report: &Report, format: Format, summary: impl Display) {
    if !report.complete && format != Format::Table {
        console::note(summary);
    }
}
