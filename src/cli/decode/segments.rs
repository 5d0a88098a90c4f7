//! Decoding the segments of a config from its running switches.

use std::collections::{BTreeMap, BTreeSet};

use dropsketch::config::{Config, Segment};
use dropsketch::flow::{Report, printable};
use dropsketch::snapshot::{Difference, Side, Snapshot};
use dropsketch::switch;
use miette::WrapErr;

use super::{Args, Outcome, advice, console};

pub fn decode(args: &Args, mut config: Config) -> miette::Result<Outcome> {
    if args.window.is_given() {
        miette::bail!(
            help = "give captures with --upstream",
            "--from and --until apply only to captures"
        );
    }
    narrow(&mut config, args.segment.as_deref())?;
    let fetched = crate::cli::block_on(async { Ok(switch::fetch(&config).await?) })?;
    fetched.warnings.iter().for_each(console::warn);

    let mut reports = Vec::new();
    for (name, segment) in &config.segments {
        let report = report(args, segment, &fetched.snapshots);
        let report =
            report.wrap_err_with(|| format!("cannot decode segment {}", printable(name)))?;
        reports.push((name.as_str(), report));
    }
    let named: Vec<_> = reports
        .iter()
        .map(|(name, report)| (*name, report))
        .collect();
    console::print(|out| Report::write_segments(&named, args.format, out))?;
    for (name, report) in &reports {
        let prefix = format!("segment {}: ", printable(name));
        super::note_if_incomplete(
            report,
            args.format,
            format_args!("{prefix}{}", report.summary()),
        );
        advice::on_shortfall(report, &config.profile.params, &prefix);
        if let Some(hint) = report.hint() {
            console::note(format_args!("hint: {prefix}{hint}"));
        }
    }
    Ok(Outcome::complete_if(
        reports.iter().all(|(_, report)| report.complete),
    ))
}

/// Keeps the wanted segments and the taps of their switches, so that no other switch need answer.
fn narrow(config: &mut Config, wanted: Option<&str>) -> miette::Result<()> {
    if config.segments.is_empty() {
        let help =
            "give files with --upstream, or add `segments`; `dropsketch init` writes an example";
        miette::bail!(help = help, "the config has no segments to fetch");
    }
    if let Some(wanted) = wanted {
        if !config.segments.contains_key(wanted) {
            let names: Vec<_> = config.segments.keys().map(|name| printable(name)).collect();
            let help = format!("its segments are: {}", names.join(", "));
            miette::bail!(
                help = help,
                "the config has no segment {}",
                printable(wanted)
            );
        }
        config.segments.retain(|name, _| name == wanted);
    }
    let taps = config.segments.values().flat_map(Segment::taps);
    let switches: BTreeSet<_> = taps.map(|tap| config.taps[tap].switch.clone()).collect();
    config.taps.retain(|_, tap| switches.contains(&tap.switch));
    Ok(())
}

fn report(
    args: &Args,
    segment: &Segment,
    snapshots: &BTreeMap<String, Snapshot>,
) -> miette::Result<Report> {
    let upstream = segment.upstream.iter().map(|tap| (Side::Upstream, tap));
    let downstream = segment.downstream.iter().map(|tap| (Side::Downstream, tap));
    let mut taps = upstream.chain(downstream).map(|(side, tap)| {
        let mut snapshot = snapshots[tap].clone();
        snapshot.deployment.take_if(|_| args.ignore_deployment);
        (side, snapshot)
    });
    let (side, first) = taps.next().expect("a segment has an upstream tap");
    let mut difference = Difference::new(side, &first);
    taps.try_for_each(|(side, snapshot)| difference.add(side, &snapshot))?;
    let _spinner = console::spinner("{spinner} {msg} {elapsed}", "decoding");
    Ok(difference.report())
}
