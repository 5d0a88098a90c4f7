//! The time that a decode takes on a nominal core. The figures are fixed, so plans are too.

use std::time::Duration;

use crate::sketch::Params;

/// Nanoseconds for each victim and cell that it touches.
const CELL: u64 = 12;
/// Nanoseconds for each victim and column.
const COLUMN: u64 = 6;
/// Nanoseconds for each victim and guess that a full bucket can take.
const GUESS: u64 = 1;
/// Longer decodes would come near the decoder's default work limit.
const LONGEST: Duration = Duration::from_secs(60);

/// The time to decode `victims` victims with keys of `key_bits` bits.
pub fn decode(params: &Params, key_bits: u32, victims: u64) -> Duration {
    let cells = (params.d * params.k * params.fields(key_bits)) as u64;
    let each = cells * CELL + params.column_count() * COLUMN + params.guesses() * GUESS;
    Duration::from_nanos(victims.saturating_mul(each))
}

/// The time that was asked for. The default is a quarter of the default epoch, or 5 µs a victim
/// if that is more.
pub fn budget(asked: Option<Duration>, victims: u64) -> Duration {
    let usual = Duration::from_micros(victims.saturating_mul(5)).max(Duration::from_millis(250));
    asked.unwrap_or(usual).min(LONGEST)
}
