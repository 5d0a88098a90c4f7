//! What the flags of several commands share.

use clap::builder::{PossibleValuesParser, TypedValueParser};

/// Parses the name of one of `all`, and lists the names in help and completions.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    all: &[T],
    name: fn(T) -> &'static str,
    from_name: fn(&str) -> Option<T>,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().copied().map(name))
        .try_map(move |text| from_name(&text).ok_or("it is not one of the possible values"))
}
