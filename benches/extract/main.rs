//! The speed, memory and soundness of extraction. `docs/benchmarks.md` explains the output.
//!
//! ```text
//! cargo bench --no-default-features --bench extract -- [speed] [scaling] [slow] [soundness] [compact]
//! ```

mod memory;
mod peer;
mod soundness;
mod speed;
mod timing;
mod workload;

use std::io::{self, Write};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: memory::Counting = memory::Counting;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this without `--bench`, and wants no measurement.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let mut modes: Vec<_> = arguments
        .iter()
        .map(String::as_str)
        .filter(|&a| a != "--bench")
        .collect();
    if modes.is_empty() {
        modes = vec!["speed", "scaling"];
    }
    match modes
        .into_iter()
        .try_for_each(|mode| run(mode, &mut io::stdout()))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(mode: &str, out: &mut impl Write) -> io::Result<()> {
    let (name, decodes) = match mode.split_once('=') {
        Some((name, count)) => (name, count.parse().ok()),
        None => (mode, Some(1_000_000)),
    };
    match (name, decodes) {
        ("speed", _) => speed::compare(out),
        ("slow", _) => speed::compare_slow(out),
        ("scaling", _) => speed::scale(out),
        ("soundness", Some(decodes)) => soundness::run(out, &soundness::standard(), decodes),
        ("compact", Some(decodes)) => soundness::run(out, &soundness::compact(), decodes),
        _ => Err(io::Error::other(format!(
            "unknown mode `{mode}`; use speed, scaling, slow, soundness[=DECODES] or compact[=DECODES]"
        ))),
    }
}
