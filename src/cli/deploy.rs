//! `dropsketch deploy`.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use dropsketch::codegen::{self, Pipeline};
use dropsketch::config::Config;
use dropsketch::switch::Deployment;
use dropsketch::target::{Arch, Cost, Layout};
use miette::{IntoDiagnostic, miette};

use super::console;
use super::outcome::Outcome;
use super::runtime::block_on;

/// Load the program and its tables on every switch, and start the taps
///
/// This replaces the program that each switch runs, and zeroes its registers. The program is the
/// generated switch.p4, compiled with the p4c on PATH, unless a flag says otherwise.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch deploy -c dropsketch.yaml
  dropsketch deploy -c dropsketch.yaml --program router.p4
  dropsketch deploy -c dropsketch.yaml --program basic.p4 --instrument")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// Compile and load your own program, which includes dropsketch.p4
    #[arg(long, value_name = "FILE", group = "source")]
    program: Option<PathBuf>,
    /// Add the taps to that program first, as `dropsketch instrument` does
    #[arg(long, requires = "program", conflicts_with_all = ["compiled", "tables_only"])]
    instrument: bool,
    /// Load what p4c has already written to this folder
    #[arg(long, value_name = "DIR", group = "source")]
    compiled: Option<PathBuf>,
    /// Keep the running program and its registers, and only write the tables
    #[arg(long, group = "source")]
    tables_only: bool,
    /// Do not ask before restarting a Tofino, which removes its ports and disconnects its controller
    #[arg(short, long)]
    yes: bool,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    let deployed = block_on(async {
        // Every switch must answer before the compiler runs, and before any of them is changed.
        let deployment = Deployment::connect(&config)
            .await
            .map_err(|error| error.explained(&config))?;
        let restarted: Vec<_> = deployment
            .restarted_by_a_load()
            .map(String::as_str)
            .collect();
        if !(restarted.is_empty() || args.tables_only || args.yes) {
            confirm_restart(&dropsketch::flow::printable(&restarted.join(", ")))?;
        }
        // Programs differ only in the directions that they count, so switches share them.
        let (mut kinds, mut pipelines) = (BTreeMap::new(), BTreeMap::new());
        for switch in deployment.programmable().filter(|_| !args.tables_only) {
            let own = codegen::for_switch(&config, switch);
            let layout = Layout::new(&own, Arch::of(own.target)).into_diagnostic()?;
            let directions = layout.directions().to_vec();
            if let Entry::Vacant(vacant) = pipelines.entry(directions.clone()) {
                // What is added to a program depends on the protocols of all the switches.
                let config = if args.instrument { &config } else { &own };
                vacant.insert(pipeline(config, &args)?);
            }
            kinds.insert(switch.clone(), directions);
        }
        let started = deployment.start(|switch| pipelines.get(kinds.get(switch)?));
        started.await.map_err(|error| error.explained(&config))
    })?;
    deployed.warnings.iter().for_each(console::warn);
    let names = |names: Vec<&str>| dropsketch::flow::printable(&names.join(", "));
    let switches = names(config.switches.keys().map(String::as_str).collect());
    let taps = names(config.taps.keys().map(String::as_str).collect());
    console::note(format_args!("Deployed to {switches}. Counting at {taps}."));
    Ok(Outcome::Complete)
}

/// Asks on the terminal, and fails if there is none or the answer is not yes.
fn confirm_restart(switches: &str) -> miette::Result<()> {
    let harm = format!(
        "loading a program restarts {switches}: every port is removed, so all traffic stops, and \
         any other controller is disconnected"
    );
    let help = "add --yes to load it anyway, or --tables-only to keep the running program";
    if !io::stdin().is_terminal() {
        miette::bail!(help = help, "{harm}");
    }
    console::warn(harm);
    console::note("Go on? [y/N]");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).into_diagnostic()?;
    if !["y", "yes"].contains(&&*answer.trim().to_lowercase()) {
        miette::bail!(help = help, "nothing was changed");
    }
    Ok(())
}

fn pipeline(config: &Config, args: &Args) -> miette::Result<Pipeline> {
    if let Some(folder) = &args.compiled {
        return Ok(Pipeline::read(folder)?);
    }
    Cost::doubt(config).into_iter().for_each(console::warn);
    console::note("Compiling with p4c.");
    let folder =
        tempfile::tempdir().map_err(|error| miette!("cannot make a temporary folder: {error}"))?;
    let pipeline = match args.program.as_deref() {
        Some(program) if args.instrument => {
            codegen::instrument(config, program, &[], &[])?.pipeline
        }
        program => codegen::compile(config, program, folder.path())?,
    };
    pipeline.warnings.lines().for_each(console::note);
    Ok(pipeline)
}
