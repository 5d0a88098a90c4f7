//! Why an experiment stopped.

use crate::plan::PlanError;
use crate::sketch::{Params, ParamsError};

/// Why an experiment stopped. Each is a fault of this library, not of its settings.
#[derive(Clone, Debug, PartialEq, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum ExperimentError {
    /// A decode listed a flow or a count that was not added, or left one out unannounced.
    #[error(
        "a decode of {victims} victims gave a wrong result with {params:?}; please report this"
    )]
    #[non_exhaustive]
    WrongResult {
        /// The sketch.
        params: Params,
        /// How many flows it held.
        victims: u64,
    },
    /// A sketch could not be made.
    #[error(transparent)]
    Params(#[from] ParamsError),
    /// A sketch could not be planned.
    #[error(transparent)]
    Plan(#[from] PlanError),
}

pub(super) type Result<T> = std::result::Result<T, ExperimentError>;
