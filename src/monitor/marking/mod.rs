//! Measuring by alternate marking (RFC 9341).
//!
//! A packet that is still on its way would look lost. So the first tap on a path writes a colour
//! into each packet, and every tap counts it in the bank of that colour. Once an epoch the colour
//! flips, and each segment reads the bank that has gone idle.
//!
//! - Segments that share a tap must flip together. They form a [`Group`](group::Group).
//! - A [`Keeper`](keeper::Keeper) for each switch of a group writes the colour that it wants.
//! - A [`Tracker`](tracker::Tracker) for each segment waits until the idle bank is at rest
//!   ([`settling`]), reads it ([`reading`]), sets that against the last reading ([`ledger`]), and
//!   makes the records ([`account`]).

mod account;
mod colour_lost;
mod colour_matters;
mod epoch;
mod group;
mod host_drops;
mod keeper;
mod ledger;
pub(super) mod look;
mod loss;
mod method;
mod reading;
mod renamed;
mod resample;
mod sampling;
pub(super) mod settling;
mod shared;
pub(super) mod topology;
mod tracker;
mod verdict;

pub(super) use method::{Marking, validate};
