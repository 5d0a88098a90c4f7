//! Results to stdout and all else to stderr, without panicking when either is closed.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Writes a result to stdout. Returns false if the reader has gone, which is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> miette::Result<bool> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(miette::miette!("cannot write to stdout: {error}")),
    }
}

/// Writes a line to stderr.
pub fn note(line: impl Display) {
    // There is nowhere left to report a failure of stderr.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Writes a warning to stderr.
pub fn warn(line: impl Display) {
    note(format_args!("warning: {line}"));
}

/// A bar of `steps` steps, drawn only when stderr is a terminal.
pub fn progress(label: impl Into<String>, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left");
    ProgressBar::new(steps)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(label.into())
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Shows that work of unknown length goes on, only when stderr is a terminal.
pub fn spinner(template: &str, label: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = progress(label, 0).with_style(style);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

/// Keeps each error message on one line, so that it can be searched for.
pub fn set_error_style() {
    let _ = miette::set_hook(Box::new(|_| {
        Box::new(miette::MietteHandlerOpts::new().wrap_lines(false).build())
    }));
}
