//! Why files cannot be counted or compared.

use std::io;

use miette::Diagnostic;

/// Files cannot be counted or compared. Its message names the cause, and its help the fix.
#[derive(Debug, thiserror::Error, Diagnostic)]
#[error("{message}")]
pub struct CompareError {
    message: String,
    #[help]
    help: Option<String>,
}

impl CompareError {
    pub(super) fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            help: Some(help.into()),
        }
    }

    pub(super) fn plain(cause: impl ToString) -> Self {
        Self {
            message: cause.to_string(),
            help: None,
        }
    }

    pub(super) fn with_help_of(message: String, cause: &dyn Diagnostic) -> Self {
        Self {
            message,
            help: cause.help().map(|help| help.to_string()),
        }
    }

    pub(super) fn reading(name: &str, cause: &dyn Diagnostic) -> Self {
        Self::with_help_of(format!("cannot read {name}: {cause}"), cause)
    }

    pub(super) fn temporary_file(cause: io::Error) -> Self {
        let message = format!("cannot use a temporary file: {cause}");
        Self::new(message, "point TMPDIR at a folder with free space")
    }
}
