//! Why watching cannot start.

use crate::sketch::ParamsError;

/// Watching cannot start.
#[derive(Clone, Debug, thiserror::Error, miette::Diagnostic)]
#[error("{problem}")]
#[diagnostic(help("{fix}"))]
#[non_exhaustive]
pub struct MonitorError {
    /// What is wrong.
    pub problem: String,
    /// What to do about it.
    pub fix: String,
}

impl From<ParamsError> for MonitorError {
    fn from(ParamsError { problem, fix, .. }: ParamsError) -> Self {
        Self { problem, fix }
    }
}
