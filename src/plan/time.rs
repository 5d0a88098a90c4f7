//! The time that a decode takes on a nominal core. The figures are fixed, so plans are too.

use std::time::Duration;

use crate::sketch::Params;

/// Picoseconds for each victim and cell that it touches.
const CELL: u64 = 20_000;
/// Picoseconds for each victim and guess that a full bucket can take.
const GUESS: u64 = 4_000;

/// The time to decode `victims` victims with keys of `key_bits` bits.
pub fn decode(params: &Params, key_bits: u32, victims: u64) -> Duration {
    let cells = (params.d * params.k * params.fields(key_bits)) as u64;
    let each = cells * CELL + params.guesses() * GUESS;
    Duration::from_nanos(victims.saturating_mul(each) / 1000)
}

/// One second, or 10 µs a victim if that is more.
pub fn default_budget(victims: u64) -> Duration {
    Duration::from_micros(victims.saturating_mul(10)).max(Duration::from_secs(1))
}
