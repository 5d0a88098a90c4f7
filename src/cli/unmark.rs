//! `dropsketch unmark`.

use std::path::PathBuf;

use dropsketch::config::Config;
use dropsketch::switch::{self, FleetError};

use super::console;
use super::outcome::Outcome;
use super::runtime::block_on;

/// End the marking that a killed `watch` has left on
///
/// The taps go on counting, so the next `watch` still reports the time between.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch unmark -c dropsketch.yaml")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    if config.taps.is_empty() {
        return Err(FleetError::NoTaps.into());
    }
    let failures = block_on(async { Ok(switch::unmark(&config).await) })?;
    let mut failures = Vec::from_iter(failures.into_iter().map(|error| error.explained(&config)));
    let Some(last) = failures.pop() else {
        console::note("No tap marks packets now.");
        return Ok(Outcome::Complete);
    };
    failures.iter().for_each(console::warn);
    Err(last.wrap_err("some taps may still be marking"))
}
