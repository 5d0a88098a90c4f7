//! The software tap: it counts exactly as the P4 does, and serves the same P4Runtime interface.
//!
//! A [`Counter`] holds the tables and registers, with no I/O. [`Counter::serve`] puts it on the
//! network, and [`Host`] feeds it from Linux interfaces.

mod counter;
#[cfg(target_os = "linux")]
mod host;
mod server;
mod source;

pub use counter::Counter;
#[cfg(target_os = "linux")]
pub use host::{Host, HostOptions};
pub use server::{Server, ServerOptions};
