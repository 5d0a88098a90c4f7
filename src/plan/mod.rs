//! Sizing a sketch, and the experiments behind it.
//!
//! ```
//! use dropsketch::plan::{self, Request};
//!
//! let plan = Request::new(1000, 0.99).plan()?;
//! assert!(plan.success >= 0.99);
//! assert!(plan::capacity(&plan.params) >= 1000);
//! assert!(plan::buckets_for(&plan.params, 2000) > plan.params.m);
//! # Ok::<(), plan::PlanError>(())
//! ```
//!
//! A request gives the same parameters on every platform and in every release. The choice rests
//! on a fixed model, and never on the decoder, a clock or the platform's mathematics library.

mod choose;
mod columns;
mod error;
pub mod experiment;
mod floor;
#[cfg(test)]
mod ideal;
mod math;
mod model;
#[cfg(test)]
mod tests;
mod time;
mod waterfall;

pub use choose::{Plan, Request};
pub use error::PlanError;
pub use model::{Basis, buckets_for, capacity};
