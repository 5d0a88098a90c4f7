//! Flows: their keys, and sketches of them for each address family.

pub mod frame;
mod key;
mod profile;
mod sketch;

pub use key::{Family, Flow, KeyKind};
pub use profile::{ParseLimits, Profile, SampleLevel};
pub use sketch::FlowSketch;
