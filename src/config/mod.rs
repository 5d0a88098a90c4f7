//! YAML to one validated model, with the register layout that P4 and the clients both use.

mod model;
pub mod registers;

pub use model::{
    Address, Colour, Config, Direction, Protocol, Segment, SwitchConfig, TapConfig, Target, Timing,
    Tls,
};
