//! `dropsketch check`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use dropsketch::config::Config;
use dropsketch::flow::{Format, printable};
use dropsketch::monitor::{self, Checked, Weight};

use super::flags::one_of;
use super::outcome::Outcome;
use super::runtime::block_on;
use super::{console, signals};

/// Find out whether each segment can be believed, and how to mend it if not
///
/// Run it first on a new network, while traffic flows. It marks packets for a moment, as `watch`
/// does, compares the flows that the two sides of each segment see, and puts the taps back.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch check -c dropsketch.yaml

Exit codes: 0 every segment can be believed, 1 error, 2 usage, 3 some segment cannot.")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// How long to mark for; give sparse traffic more
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time)]
    time: Duration,
    /// How the result is written
    #[arg(short, long, default_value = "table", ignore_case = true,
          value_parser = one_of(&[Format::Table, Format::Json], Format::name, Format::from_name))]
    format: Format,
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).ok();
    time.filter(|time| !time.is_zero() && time.as_secs() <= 3600)
        .ok_or("write a time of up to an hour, such as 500ms or 10s")
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    let checked = block_on(async {
        let interrupted = signals::interruption()?;
        tokio::select! {
            checked = monitor::check(&config, args.time) => Ok(checked?),
            () = interrupted => {
                dropsketch::switch::unmark(&config).await.iter().for_each(console::warn);
                miette::bail!("the check was interrupted, and has ended its marking")
            }
        }
    })?;
    let believable = checked.iter().all(Checked::is_believable);
    console::print(|out| match args.format {
        Format::Json => {
            let segments: Vec<_> = checked.iter().map(Checked::to_json).collect();
            writeln!(
                out,
                "{}",
                serde_json::json!({"believable": believable, "segments": segments})
            )
        }
        _ => write_table(&checked, out),
    })?;
    Ok(if believable {
        Outcome::Complete
    } else {
        Outcome::Incomplete
    })
}

fn write_table(checked: &[Checked], out: &mut dyn Write) -> io::Result<()> {
    for segment in checked {
        let can = if segment.is_believable() {
            "can"
        } else {
            "cannot"
        };
        writeln!(
            out,
            "Segment {} {can} be believed.",
            printable(&segment.segment)
        )?;
        for remark in &segment.remarks {
            let weight = match remark.weight {
                Weight::Problem => "PROBLEM",
                weight => weight.name(),
            };
            writeln!(
                out,
                "  {weight:<8} {:<12} {}",
                remark.subject,
                printable(&remark.text)
            )?;
            if let Some(fix) = &remark.fix {
                writeln!(out, "  {:<8} {:<12} {}", "", "fix", printable(fix))?;
            }
            if let Some(line) = &remark.paste {
                writeln!(out, "\n    {line}")?;
            }
        }
        writeln!(out)?;
    }
    match checked
        .iter()
        .filter(|segment| !segment.is_believable())
        .count()
    {
        0 => writeln!(out, "Every segment can be believed. Next: dropsketch watch"),
        bad => writeln!(
            out,
            "{bad} of {} cannot be believed yet. Mend them, and check again.",
            checked.len()
        ),
    }
}
