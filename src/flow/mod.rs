//! Flows: their keys, sketches of them for each address family, and reports of their loss.

pub mod frame;
mod key;
#[cfg(feature = "files")]
mod output;
mod profile;
mod report;
#[cfg(feature = "files")]
pub(crate) mod scope;
mod sketch;
mod text;

pub use key::{Family, Flow, KeyKind};
#[cfg(feature = "files")]
pub use output::Format;
pub use profile::{ParseLimits, Profile, SampleLevel};
pub use report::{FamilyReport, Hint, Missed, Report};
#[cfg(feature = "files")]
pub use scope::Scope;
pub use sketch::FlowSketch;
pub(crate) use text::counted;
#[cfg(feature = "files")]
pub(crate) use text::protocol_name;
pub use text::{csv_field, printable};
