//! `dropsketch decode`.

use std::fmt::Display;
use std::path::PathBuf;

use dropsketch::compare::{self, Decoded, Note, NoteKind};
use dropsketch::config::Config;
use dropsketch::flow::{Format, KeyKind, Report, printable};
use dropsketch::switch;
use miette::WrapErr;

use super::console;
use super::flags::one_of;
use super::outcome::Outcome;
use super::runtime::block_on;
use super::window::{self, count_options};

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

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = args.config.as_deref().map(Config::load).transpose()?;
    match config {
        Some(config) if args.upstream.is_empty() => decode_segments(&args, config),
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
    let advice = compare::advise(&report, &profile.params, "");
    advice.iter().for_each(console::note);
    hints.iter().for_each(console::note);
    Ok(Outcome::complete_if(report.complete))
}

fn decode_segments(args: &Args, mut config: Config) -> miette::Result<Outcome> {
    if args.window.is_given() {
        miette::bail!(
            help = "give captures with --upstream",
            "--from and --until apply only to captures"
        );
    }
    compare::keep_segments(&mut config, args.segment.as_deref())?;
    let fetched = block_on(async {
        switch::fetch(&config)
            .await
            .map_err(|error| error.explained(&config))
    })?;
    fetched.warnings.iter().for_each(console::warn);

    let mut reports = Vec::new();
    for (name, segment) in &config.segments {
        let difference =
            compare::segment_difference(segment, &fetched.snapshots, args.ignore_deployment)
                .wrap_err_with(|| format!("cannot decode segment {}", printable(name)))?;
        let _spinner = console::spinner("{spinner} {msg} {elapsed}", "decoding");
        reports.push((name.as_str(), difference.report()));
    }
    let named: Vec<_> = reports
        .iter()
        .map(|(name, report)| (*name, report))
        .collect();
    console::print(|out| Report::write_segments(&named, args.format, out))?;
    for (name, report) in &reports {
        let prefix = format!("segment {}: ", printable(name));
        note_if_incomplete(
            report,
            args.format,
            format_args!("{prefix}{}", report.summary()),
        );
        let advice = compare::advise(report, &config.profile.params, &prefix);
        advice.iter().for_each(console::note);
        if let Some(hint) = report.hint() {
            console::note(format_args!("hint: {prefix}{hint}"));
        }
    }
    Ok(Outcome::complete_if(
        reports.iter().all(|(_, report)| report.complete),
    ))
}

/// Says on stderr that a result is incomplete, unless the result itself says so in words.
fn note_if_incomplete(report: &Report, format: Format, summary: impl Display) {
    if !report.complete && format != Format::Table {
        console::note(summary);
    }
}
