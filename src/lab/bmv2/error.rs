//! Why BMv2 could not be started, or could not pass frames.

use std::io;
use std::time::Duration;

/// The time that the switch gets to start, or to pass one batch.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// BMv2 could not be started, or could not pass frames.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum Bmv2Error {
    /// The program with this name is not on `PATH`.
    #[error("`{0}` is not installed")]
    #[diagnostic(help("install BMv2, from https://github.com/p4lang/behavioral-model"))]
    NotInstalled(&'static str),
    /// The switch ended. This is the end of its output.
    #[error("BMv2 has stopped: {0}")]
    Stopped(String),
    /// The switch did not do this in time.
    #[error("BMv2 did not {0} within {PATIENCE:?}")]
    Timeout(&'static str),
    /// What was asked for cannot be done.
    #[error("{0}")]
    Usage(String),
    /// A file, socket or process call failed.
    #[error("cannot run BMv2: {0}")]
    Io(#[from] io::Error),
}
