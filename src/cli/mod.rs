//! One file a command: parse, call, print.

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
mod generate;
mod init;
mod inspect;
mod instrument;
mod plan;
mod selftest;
mod signals;
mod tap;
mod unmark;
mod watch;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// How a command that did not fail ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Outcome {
    /// Exit code 0.
    Complete,
    /// Exit code 3: there are more victims than were listed.
    Incomplete,
}

impl Outcome {
    fn complete_if(is_complete: bool) -> Self {
        if is_complete {
            Self::Complete
        } else {
            Self::Incomplete
        }
    }
}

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
        Command::Completions(args) => completions::run(args),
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

/// Runs the asynchronous part of a command.
fn block_on<T>(work: impl Future<Output = miette::Result<T>>) -> miette::Result<T> {
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| miette::miette!("cannot start threads: {error}"))?;
    let result = runtime.block_on(work);
    // A name lookup that missed its deadline may still hold a thread.
    runtime.shutdown_background();
    result
}
