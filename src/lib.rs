//! Finds exactly which flows lost how many packets, from a few kilobytes of switch registers.
//!
//! A *tap* counts the packets that pass one place into a linear sketch. Upstream minus downstream
//! is a sketch of only the *victims*, the flows whose counts differ, and extraction lists them.
//!
//! There are four ways in. Each has an example, and the modules hold the rest.
//!
//! | You have | Use | It gives |
//! |---|---|---|
//! | counts by key, in memory | [`Sketch`] | the keys whose counts differ between two sketches |
//! | snapshots of taps, or captures | [`decode()`] | the flows whose counts differ between the two sides |
//! | a capture from each end of a path | [`compare()`] | the flows that lost packets, allowing for clocks, copies and offloads |
//! | running switches or hosts | [`watch()`] | the loss of each segment, once an epoch |
//!
//! ```
//! use dropsketch::Sketch;
//! use dropsketch::sketch::{Params, Scheme};
//!
//! // 3 arrays of 26 buckets with 2 slots hold about 100 victims. The keys have 32 bits.
//! let mut sent = Sketch::new(Scheme::new(Params::new(3, 26, 2), 32)?);
//! let mut received = sent.clone();
//! for key in 0..10_000_u64 {
//!     sent.add(key, 50);
//!     received.add(key, if key == 4242 { 47 } else { 50 });
//! }
//!
//! sent.subtract(&received)?;
//! assert_eq!(sent.extract().flows, [(4242.into(), 3)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | none | [`Sketch`], and the modules [`sketch`] and [`flow`] |
//! | `files` | [`decode()`] and [`compare()`], the planner, config files and the P4 generator |
//! | `network` | [`watch()`], the switch clients and the software tap |
//! | `cli` (default) | the `dropsketch` binary |

#[macro_use]
mod choice;

pub mod flow;
pub mod sketch;

#[cfg(feature = "files")]
#[doc(hidden)]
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
// Some of the layout is only for the clients and the host tap.
#[cfg_attr(not(feature = "network"), allow(dead_code, unused_imports))]
pub mod target;

#[cfg(feature = "network")]
mod connections;
#[cfg(feature = "network")]
#[doc(hidden)]
pub mod lab;
#[cfg(feature = "network")]
pub mod monitor;
#[cfg(feature = "network")]
pub mod switch;
#[cfg(feature = "network")]
pub mod tap;

#[cfg(feature = "files")]
#[doc(inline)]
pub use compare::{compare, decode};
#[cfg(feature = "network")]
#[doc(inline)]
pub use monitor::watch;
#[doc(inline)]
pub use sketch::Sketch;
