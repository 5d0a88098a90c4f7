//! What a host notices beside the counts of its taps.

/// What a host has noticed beside the counts of its taps, for `check` to explain them with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Survey {}
