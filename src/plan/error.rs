//! Why a request has no plan.

use std::time::Duration;

use crate::sketch::ParamsError;

/// A request that no sketch meets. Each message names the cause and the fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum PlanError {
    /// A value is out of range: `victims`, `success`, or a parameter that the plan carries over.
    #[error(transparent)]
    Invalid(#[from] ParamsError),
    /// Every sketch that fits takes longer to decode than the budget.
    #[error(
        "no sketch decodes that many victims in {budget:?}; allow a decode time of {}ms or more, or plan for fewer victims",
        fastest.as_nanos().div_ceil(1_000_000)
    )]
    #[non_exhaustive]
    TooSlow {
        /// The time that was allowed.
        budget: Duration,
        /// The time that the fastest sketch takes.
        fastest: Duration,
    },
    /// Every sketch for that many victims is beyond a limit.
    #[error("no sketch for {victims} victims fits: {reason}; {}", match most_victims {
        Some(most) => format!("the most that fit at this success rate are {most} victims"),
        None => "fewer victims do not help, so use a narrower key or one address family".into(),
    })]
    #[non_exhaustive]
    DoesNotFit {
        /// The victims that were asked for.
        victims: u64,
        /// The limit that the nearest sketch is beyond.
        reason: String,
        /// The most victims for which the same request has a plan.
        most_victims: Option<u64>,
    },
}

impl PlanError {
    /// The setting to change, as a config spells it.
    pub fn parameter(&self) -> &'static str {
        match self {
            Self::Invalid(error) => error.parameter,
            Self::TooSlow { .. } => "decode_time",
            Self::DoesNotFit { .. } => "victims",
        }
    }
}
