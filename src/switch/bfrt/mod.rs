//! The BF Runtime client, for Tofino.
//!
//! It never binds: each request names its program, so the operator's controller keeps the bind.
//! It follows the source of the open driver, and has met only the server in this module's tests.

mod client;
mod entries;
mod info;
mod program;
mod registers;
mod rpc;
mod scopes;
#[cfg(test)]
mod tests;

pub use client::{Client, connect};

use super::wire::bfrt_proto as wire;
