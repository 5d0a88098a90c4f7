//! How to watch.

use std::path::PathBuf;

/// How to watch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// A folder for the last reading of each segment, so that a restart leaves no gap.
    pub state: Option<PathBuf>,
    /// Whether to narrow to a sample of the flows while there are too many victims.
    pub sampling: bool,
    /// Whether the taps go on marking once the monitor has stopped or died.
    pub keep_marking: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            state: None,
            sampling: true,
            keep_marking: false,
        }
    }
}
