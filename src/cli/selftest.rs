//! `dropsketch selftest`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dropsketch::config::Config;
use dropsketch::flow::{FlowSketch, SampleLevel, printable};
use dropsketch::monitor::Victim;
use dropsketch::switch::selftest::{Comparison, Selftest};
use dropsketch::{atomic, capture, switch};
use miette::{IntoDiagnostic, bail, miette};

use super::console;
use super::outcome::Outcome;
use super::runtime::block_on;

/// The gap between the packets of the capture, which a software switch can keep up with.
const PACE: Duration = Duration::from_millis(20);
/// Totals that rest for this long are taken to be final.
const QUIET: Duration = Duration::from_secs(2);

/// Check that deployed taps count bit for bit as the software does
///
/// It writes a capture of known packets, waits while you send that through the taps once, and
/// compares every cell. A little other traffic does no harm.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch selftest -c dropsketch.yaml --tap A
  tcpreplay -i eth1 selftest.pcap      # in another terminal")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// A tap that must pass; repeat for more [default: those that count half the packets or more]
    #[arg(long, value_name = "NAME")]
    tap: Vec<String>,
    /// Where to write the packets
    #[arg(short, long, value_name = "FILE", default_value = "selftest.pcap")]
    output: PathBuf,
    /// How long to wait for them
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = humantime::parse_duration)]
    wait: Duration,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let mut config = Config::load(&args.config)?;
    if let Some(tap) = args.tap.iter().find(|&tap| !config.taps.contains_key(tap)) {
        let names: Vec<_> = config.taps.keys().map(String::as_str).collect();
        bail!(
            help = format!("its taps are: {}", names.join(", ")),
            "the config has no tap {tap:?}"
        );
    }
    config
        .taps
        .retain(|name, _| args.tap.is_empty() || args.tap.contains(name));
    let test = Selftest::new(&FlowSketch::new(config.profile.clone()).into_diagnostic()?);
    let counted = block_on(wait_for_packets(&config, &test, &args))?;

    let mut failed = 0;
    for (tap, sketch) in &counted {
        let comparison = test.compare(sketch).into_diagnostic()?;
        failed += usize::from(!matches!(comparison, Comparison::Exact { .. }));
        console::print(|out| {
            writeln!(out, "{}: {}", printable(tap), verdict(&comparison, sketch))
        })?;
    }
    if failed > 0 {
        bail!(
            help = "send the capture exactly once, over a quiet port that accepts VLAN 7",
            "{failed} of {} taps failed",
            counted.len()
        );
    }
    Ok(Outcome::Complete)
}

/// What each tap under test counts from now until the packets have passed.
async fn wait_for_packets(
    config: &Config,
    test: &Selftest,
    args: &Args,
) -> miette::Result<BTreeMap<String, FlowSketch>> {
    let before = switch::fetch(config)
        .await
        .map_err(|error| error.explained(config))?
        .snapshots;
    if before
        .values()
        .any(|snapshot| snapshot.sample != SampleLevel::ALL_FLOWS)
    {
        bail!(
            help = "stop `watch`, and run `dropsketch deploy`",
            "the taps count only a sample of the flows"
        );
    }
    write_capture(test, &args.output)?;
    let (sent, file) = (test.frames().len() as i64, args.output.display());
    console::note(format_args!(
        "Send the {sent} packets of {file} through the taps, once: tcpreplay -i INTERFACE {file}"
    ));

    let (began, mut changed, mut totals) = (Instant::now(), Instant::now(), Vec::new());
    loop {
        tokio::time::sleep(QUIET / 4).await;
        let mut counted = BTreeMap::new();
        for (tap, mut snapshot) in switch::fetch(config)
            .await
            .map_err(|error| error.explained(config))?
            .snapshots
        {
            if snapshot.deployment != before[&tap].deployment {
                bail!(
                    help = "run the test again",
                    "tap {tap} was started anew during the test"
                );
            }
            snapshot
                .sketch
                .subtract(&before[&tap].sketch)
                .into_diagnostic()?;
            counted.insert(tap, snapshot.sketch);
        }
        counted.retain(|_, sketch| !args.tap.is_empty() || 2 * sketch.total() >= sent);
        let now: Vec<_> = counted.values().map(FlowSketch::total).collect();
        if now != totals {
            (changed, totals) = (Instant::now(), now);
        }
        let arrived = !totals.is_empty() && totals.iter().all(|total| 2 * total >= sent);
        let late = began.elapsed() > args.wait;
        if arrived && (changed.elapsed() > QUIET || late) {
            return Ok(counted);
        }
        if late {
            let tap = counted
                .iter()
                .find(|(_, sketch)| 2 * sketch.total() < sent)
                .map_or("any tap", |(tap, _)| tap);
            let help = "check the port and direction of the tap, or raise --wait";
            return Err(miette!(
                help = help,
                "the packets did not reach {tap} within {:?}",
                args.wait
            ));
        }
    }
}

fn write_capture(test: &Selftest, path: &Path) -> miette::Result<()> {
    let mut writer = capture::Writer::new(Vec::new()).into_diagnostic()?;
    for (number, frame) in (0..).zip(test.frames()) {
        writer.write(PACE * number, frame).into_diagnostic()?;
    }
    Ok(atomic::write(path, &writer.finish().into_diagnostic()?)?)
}

fn verdict(comparison: &Comparison, counted: &FlowSketch) -> String {
    let (cells, packets) = (counted.bytes() / 4, counted.total());
    match comparison {
        Comparison::Exact { other_flows: 0 } => {
            format!("passed. All {cells} cells equal the software's, after {packets} packets.")
        }
        Comparison::Exact { other_flows } => format!(
            "passed. All {cells} cells equal the software's, with {other_flows} flows of other traffic."
        ),
        Comparison::Miscounted {
            flows,
            example: (flow, count),
        } => {
            let Victim {
                source,
                destination,
                protocol,
                ..
            } = Victim::new(flow, *count, counted.profile().key);
            format!(
                "FAILED. {flows} flows were not counted as sent, such as {protocol} {source} > {destination} ({count:+}). \
                 Packets were lost or repeated on the way, or parsed otherwise."
            )
        }
        Comparison::Different {
            cells: wrong,
            first,
        } => format!(
            "FAILED. {wrong} of {cells} cells differ after {packets} packets: {first}. \
             The tap hashes or adds otherwise, or saw too much other traffic."
        ),
        other => format!("FAILED. {other:?}"),
    }
}
