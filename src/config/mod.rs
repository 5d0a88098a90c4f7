//! YAML to one validated model.
//!
//! [`Config::load`] reads a file and checks it once, so that no later step meets a bad value.

mod address;
mod error;
mod expected_drops;
mod fields;
mod hosts;
mod keys;
mod links;
mod load;
mod model;
mod own;
mod profile;
mod program;
mod rules;
mod scalar;
mod scopes;
mod segments;
mod sizing;
mod switches;
mod taps;
// The tests draw errors as the binary does.
#[cfg(all(test, feature = "cli"))]
mod tests;
mod text;
mod yaml;

pub use error::ConfigError;
#[cfg(all(test, feature = "network"))]
pub(crate) use model::DROP_CAUSES;
pub use model::{Address, Config, Protocol, Segment, SwitchConfig, TapConfig, Timing, Tls};
#[cfg(feature = "network")]
pub(crate) use program::scope_entries;
pub use scalar::parse_probability;
pub use sizing::{plan, sized};

#[doc(hidden)]
pub use crate::target as registers;
pub use crate::target::{Colour, Direction, Ipv4Colour, Target};

/// The JSON Schema of a config, for editors. It describes the plain spelling of each key and value.
// It is written by hand because `schemars` derives a schema from serde structs, and the reader has
// none (`fields` says why). `tests/schema.rs` holds its keys, choices and ranges to the reader's.
pub const SCHEMA: &str = include_str!("../../schema/dropsketch.schema.json");
