//! One file a command: parse, call, print.

mod allocator;
mod certificates;
mod check;
mod compare;
mod completions;
mod console;
mod decode;
mod demo;
mod deploy;
mod encode;
mod experiment;
mod fetch;
mod flags;
mod generate;
mod init;
mod inspect;
mod instrument;
mod listen;
mod outcome;
mod plan;
mod runtime;
mod selftest;
mod signals;
mod tap;
mod unmark;
mod watch;
mod window;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use outcome::Outcome;
use runtime::block_on;

/// Find exactly which flows lost how many packets, from a few kilobytes of switch registers.
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Example:
  dropsketch compare client.pcap server.pcap

Exit codes: 0 complete, 1 error, 2 usage, 3 incomplete."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Compare(compare::Args),
    Demo(demo::Args),
    Init(init::Args),
    Plan(plan::Args),
    Generate(generate::Args),
    Instrument(instrument::Args),
    Deploy(deploy::Args),
    Fetch(fetch::Args),
    Encode(encode::Args),
    Decode(decode::Args),
    Inspect(inspect::Args),
    Check(check::Args),
    Watch(watch::Args),
    Unmark(unmark::Args),
    Tap(tap::Args),
    Certificates(certificates::Args),
    Selftest(selftest::Args),
    Experiment(experiment::Args),
    Completions(completions::Args),
}

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    console::set_error_style();
    let result = match command {
        Command::Compare(args) => compare::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Instrument(args) => instrument::run(args),
        Command::Deploy(args) => deploy::run(args),
        Command::Fetch(args) => fetch::run(args),
        Command::Encode(args) => encode::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Check(args) => check::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Unmark(args) => unmark::run(args),
        Command::Tap(args) => tap::run(args),
        Command::Certificates(args) => certificates::run(args),
        Command::Selftest(args) => selftest::run(args),
        Command::Experiment(args) => experiment::run(args),
        Command::Completions(args) => completions::run(args, Cli::command()),
    };
    match result {
        Ok(Outcome::Complete) => ExitCode::SUCCESS,
        Ok(Outcome::Incomplete) => ExitCode::from(3),
        Err(error) => {
            console::note(format_args!("error: {error:?}"));
            ExitCode::FAILURE
        }
    }
}
