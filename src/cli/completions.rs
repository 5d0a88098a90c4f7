//! `dropsketch completions`.

use super::console;
use super::outcome::Outcome;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  source <(dropsketch completions bash)")]
pub struct Args {
    /// The shell to complete in
    shell: clap_complete::Shell,
}

pub fn run(args: Args, mut command: clap::Command) -> miette::Result<Outcome> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "dropsketch", &mut script);
    console::print(|out| out.write_all(&script))?;
    Ok(Outcome::Complete)
}
