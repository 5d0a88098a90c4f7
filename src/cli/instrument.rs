//! `dropsketch instrument`.

use std::path::PathBuf;

use dropsketch::codegen;
use dropsketch::config::Config;

use super::console;
use super::outcome::Outcome;

/// Add the taps to a P4 program of your own, without editing it
///
/// This writes a copy of a v1model program that forwards as the original does and also has the
/// taps, and compiles it with the p4c-bm2-ss on PATH. Its tables and actions keep their names and
/// ids, so your controller and runtime files work unchanged.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch instrument basic.p4 -c dropsketch.yaml -o build")]
pub struct Args {
    /// The P4-16 program, which is left alone
    #[arg(value_name = "PROGRAM")]
    program: PathBuf,
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// The folder to write to, which is made if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Look in this folder for the program's includes
    #[arg(short = 'I', value_name = "DIR")]
    include: Vec<PathBuf>,
    /// Define a macro for the program
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    define: Vec<String>,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    let instrumented = codegen::instrument(&config, &args.program, &args.include, &args.define)?;
    instrumented.write(&args.output)?;
    instrumented
        .pipeline
        .warnings
        .lines()
        .for_each(console::note);
    console::print(|out| {
        let mut paths = (instrumented.files.iter()).map(|(name, _)| args.output.join(name));
        paths.try_for_each(|path| writeln!(out, "{}", path.display()))
    })?;
    Ok(Outcome::Complete)
}
