//! `dropsketch experiment`.

mod axis;
mod plot;

use std::path::PathBuf;

use dropsketch::atomic;
use dropsketch::plan::experiment::{Experiment, Settings};
use miette::miette;

use super::console;
use super::flags::one_of;
use super::outcome::Outcome;

/// Reproduce the paper's experiments with the real sketch, as CSV and SVG
#[derive(clap::Args)]
#[command(after_help = "\
Experiments:
  pure       the share of flows in pure buckets, for k = 1 to 4
  solvable   the probability that a full bucket can be solved, against L
  success    the success rate with 100 victims, against memory
  slots-99   the slots needed for 99% success, for 50 to 10,000 victims
  slots-999  the slots needed for 99.9% success, for 50 to 1,000 victims
  planner    the success rate of the sketches that `plan` chooses

Examples:
  dropsketch experiment -o results
  dropsketch experiment pure success --scale 0.1")]
pub struct Args {
    /// The experiments to run [default: all]
    #[arg(
        value_name = "EXPERIMENT",
        hide_possible_values = true,
        ignore_case = true
    )]
    #[arg(value_parser = one_of(Experiment::ALL, Experiment::name, Experiment::from_name))]
    experiments: Vec<Experiment>,
    /// The folder for the results, one CSV and one SVG file an experiment
    #[arg(short, long, value_name = "DIR", default_value = "experiments")]
    output: PathBuf,
    /// Selects every key, count and hash function
    #[arg(long, default_value_t = Settings::default().seed)]
    seed: u64,
    /// Multiply the number of trials by this
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = factor)]
    scale: f64,
}

fn factor(text: &str) -> Result<f64, &'static str> {
    let factor = text
        .parse()
        .ok()
        .filter(|&factor| factor > 0.0 && factor <= 1000.0);
    factor.ok_or("use a number above 0 and up to 1000, such as 0.1 for a tenth of the trials")
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    const STEPS: u64 = 1000;
    let mut settings = Settings::default();
    (settings.seed, settings.scale) = (args.seed, args.scale);
    std::fs::create_dir_all(&args.output).map_err(|error| {
        miette!(
            "cannot create the folder {}: {error}",
            args.output.display()
        )
    })?;
    let chosen = |experiment: &&Experiment| {
        args.experiments.is_empty() || args.experiments.contains(experiment)
    };
    for experiment in Experiment::ALL.iter().filter(chosen) {
        let bar = console::progress(experiment.name(), STEPS);
        bar.tick();
        let figure = experiment.run(&settings, |done| {
            bar.set_position((done * STEPS as f64) as u64)
        })?;
        drop(bar);
        let svg =
            plot::svg(&figure).map_err(|error| miette!("cannot draw {experiment}: {error}"))?;
        for (extension, text) in [("csv", figure.csv()), ("svg", svg)] {
            let path = args.output.join(format!("{experiment}.{extension}"));
            atomic::write(&path, text.as_bytes())?;
            console::print(|out| writeln!(out, "{}", path.display()))?;
        }
    }
    Ok(Outcome::Complete)
}
