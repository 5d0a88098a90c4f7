//! A config to P4, and P4 to a pipeline that a switch can load.
//!
//! ```
//! use dropsketch::config::Config;
//!
//! let config = Config::parse("example.yaml", "sketch: {d: 3, m: 26, k: 2}")?;
//! let generated = dropsketch::codegen::generate(&config)?;
//! assert!(generated.include.contains("control DropsketchIngress"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod compile;
mod error;
mod generate;
mod instrument;
mod key;
mod lane;
mod pipeline;
mod program;
mod tables;

pub use compile::compile;
pub use error::CodegenError;
pub use generate::{Generated, for_switch, generate, generate_unchecked};
pub use instrument::{Instrumented, instrument};
pub use pipeline::Pipeline;

use generate::SWITCH;
