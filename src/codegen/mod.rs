//! A config to P4 and its tables.

mod pipeline;

pub use pipeline::Pipeline;
