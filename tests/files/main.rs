//! Frames, captures, snapshots and reports, through the library.

#![cfg(feature = "files")]

mod fixtures;
mod formats;
mod frames;
mod mutations;
mod oracles;
mod reports;
mod samples;
mod snapshots;
