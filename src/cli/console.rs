//! Results to stdout and all else to stderr, without panicking when either is closed.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tokio::sync::{mpsc, oneshot};

/// Writes a result to stdout. Returns false if the reader has gone, which is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> miette::Result<bool> {
    let mut out = BufWriter::new(io::stdout().lock());
    is_read(write(&mut out).and_then(|()| out.flush()))
}

/// What the result of a write to stdout means: whether that still has a reader, or an error.
pub fn is_read(written: io::Result<()>) -> miette::Result<bool> {
    match written {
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

/// Lines for stderr that a thread writes, for a command that must go on while nobody reads them.
#[derive(Clone)]
pub struct Notes(mpsc::Sender<Queued>);

enum Queued {
    Line(String),
    /// Is answered once the lines before it are written.
    Flush(oneshot::Sender<()>),
}

impl Notes {
    /// So many lines can wait. Any more are left out.
    const ROOM: usize = 4096;

    pub fn start() -> Self {
        let (sender, mut queue) = mpsc::channel(Self::ROOM);
        tokio::task::spawn_blocking(move || {
            while let Some(queued) = queue.blocking_recv() {
                match queued {
                    Queued::Line(line) => note(line),
                    Queued::Flush(done) => _ = done.send(()),
                }
            }
        });
        Self(sender)
    }

    pub fn note(&self, line: impl Display) {
        let _ = self.0.try_send(Queued::Line(line.to_string()));
    }

    pub fn warn(&self, line: impl Display) {
        self.note(format_args!("warning: {line}"));
    }

    /// Waits until the lines so far are written.
    pub async fn flush(&self) {
        let (done, written) = oneshot::channel();
        let _ = self.0.send(Queued::Flush(done)).await;
        let _ = written.await;
    }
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
