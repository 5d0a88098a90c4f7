//! Finds exactly which flows lost how many packets, from a few kilobytes of switch registers.
//!
//! A *tap* counts the packets that pass one place into a linear [`sketch`]. Upstream minus
//! downstream is a sketch of only the *victims*, the flows whose counts differ, and extraction
//! lists them.
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | none | [`sketch`] and [`flow`] |
//! | `files` | the planner, config files, snapshots, captures and the P4 generator |
//! | `network` | switch clients, the software tap and the monitor |
//! | `cli` (default) | the `dropsketch` binary |

#[macro_use]
mod choice;

pub mod flow;
pub mod sketch;

#[cfg(feature = "files")]
pub mod atomic;
#[cfg(feature = "files")]
pub mod capture;
#[cfg(feature = "files")]
pub mod codegen;
#[cfg(feature = "files")]
pub mod compare;
#[cfg(feature = "files")]
pub mod config;
#[cfg(feature = "files")]
pub mod plan;
#[cfg(feature = "files")]
pub mod snapshot;
#[cfg(feature = "files")]
pub mod target;

#[cfg(feature = "network")]
pub mod lab;
#[cfg(feature = "network")]
pub mod monitor;
#[cfg(feature = "network")]
pub mod switch;
#[cfg(feature = "network")]
pub mod tap;
