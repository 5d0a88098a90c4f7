//! YAML to one validated model, with the register layout that P4 and the clients both use.
//!
//! [`Config::load`] reads a file and checks it once, so that no later step meets a bad value.

mod address;
mod error;
mod fields;
mod load;
mod model;
mod profile;
pub mod registers;
mod scalar;
mod segments;
mod sizing;
mod switches;
mod taps;
#[cfg(test)]
mod tests;
mod text;
mod yaml;

pub use error::ConfigError;
pub use model::{
    Address, Colour, Config, Direction, Protocol, Segment, SwitchConfig, TapConfig, Target, Timing,
    Tls,
};
pub use sizing::{parse_probability, plan};
