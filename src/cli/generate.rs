//! `dropsketch generate`.

use std::path::{Path, PathBuf};

use dropsketch::codegen;
use dropsketch::config::Config;
use dropsketch::target::Cost;
use miette::IntoDiagnostic;

use super::console;
use super::outcome::Outcome;

/// Write the P4 for a config
///
/// dropsketch.p4 is for your own program to include, and includes dropsketch_tables.p4 in turn.
/// switch.p4 is a complete switch that compiles as it is. The command prints what the sketch takes
/// of the target, refuses one that cannot fit, and warns where only the compiler can tell.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch generate -c dropsketch.yaml -o build")]
pub struct Args {
    /// The config file
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// The folder to write to, which is made if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// On Tofino, count only in the directions that this switch's taps have
    #[arg(long, value_name = "NAME")]
    switch: Option<String>,
    /// Also compile it there with p4c
    #[arg(long)]
    compile: bool,
    /// Compile this program, which includes dropsketch.p4, in place of switch.p4
    #[arg(long, value_name = "FILE", requires = "compile")]
    program: Option<PathBuf>,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let mut config = Config::load(&args.config)?;
    if let Some(switch) = &args.switch {
        if !config.switches.contains_key(switch) {
            let names: Vec<_> = config.switches.keys().collect();
            miette::bail!("the config has no switch {switch:?}; it has {names:?}");
        }
        config = codegen::for_switch(&config, switch);
    }
    let cost = cost(&config)?;
    Cost::doubt(&config).into_iter().for_each(console::warn);
    let generated = codegen::generate(&config)?;
    let mut files: Vec<_> = generated.files().iter().map(|file| file.0).collect();
    if args.compile {
        let pipeline = generated.compile(args.program.as_deref(), &args.output)?;
        if !pipeline.warnings.is_empty() {
            console::note(pipeline.warnings.trim_end());
        }
        files.retain(|&name| name != "switch.p4" || args.program.is_none());
    } else {
        generated.write(&args.output)?;
    }
    console::print(|out| {
        let path = |name| Path::join(&args.output, name);
        (files.iter()).try_for_each(|name| writeln!(out, "{}", path(name).display()))?;
        writeln!(out, "{}: {cost}", config.target)
    })?;
    Ok(Outcome::Complete)
}

/// The cost, or a refusal that points to `--switch` where that would help.
fn cost(config: &Config) -> miette::Result<Cost> {
    let fits_alone = |name: &String| Cost::of(&codegen::for_switch(config, name)).is_ok();
    match Cost::of(config) {
        Err(error) if config.switches.len() > 1 && config.switches.keys().all(fits_alone) => {
            miette::bail!(
                help = "each switch fits with only its own taps: add `--switch NAME`",
                "{error}"
            )
        }
        result => result.into_diagnostic(),
    }
}
