//! Why a snapshot file cannot be read.

use super::version::VERSION;

/// A snapshot file cannot be read.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The operating system could not read it.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It does not start as a snapshot does.
    #[error("it is not a snapshot")]
    #[diagnostic(help("`dropsketch fetch` and `dropsketch encode` make snapshots"))]
    NotASnapshot,
    /// It is not as it was written, or passes a limit.
    #[error("the snapshot is damaged: {0}")]
    #[diagnostic(help("copy it again in binary mode, or make a new one"))]
    Damaged(String),
    /// It is whole, but has this later format version.
    #[error("the snapshot has format version {0}, and this release reads up to {VERSION}")]
    #[diagnostic(help("upgrade dropsketch"))]
    Version(u32),
    /// It is whole, but names a setting that this release does not have.
    #[error("the snapshot has {setting} {value:?}, which this release does not know")]
    #[diagnostic(help("upgrade dropsketch"))]
    Unknown {
        /// The setting, as a config spells it.
        setting: &'static str,
        /// Its value.
        value: String,
    },
}

pub(super) fn damaged(problem: impl ToString) -> SnapshotError {
    SnapshotError::Damaged(crate::flow::printable(&problem.to_string()))
}
