//! YAML to one validated model, with the register layout that P4 and the clients both use.
//!
//! [`Config::load`] reads a file and checks it once, so that no later step meets a bad value.

mod address;
mod error;
mod fields;
mod hosts;
mod links;
mod load;
mod model;
mod own;
mod profile;
pub mod registers;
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
pub use model::{
    Address, Colour, Config, Direction, Ipv4Colour, Protocol, Segment, SwitchConfig, TapConfig,
    Target, Timing, Tls,
};
pub use sizing::{parse_probability, plan, sized};

/// The JSON Schema of a config, for editors. It describes the plain spelling of each key and value.
pub const SCHEMA: &str = include_str!("../../schema/dropsketch.schema.json");
