//! Times and spans of them, in nanoseconds. A time counts from 1970.

use std::time::Duration;

use crate::capture::time_text;

pub(super) type Nanos = i64;

pub(super) const MILLISECOND: Nanos = 1_000_000;
pub(super) const SECOND: Nanos = 1000 * MILLISECOND;
/// A time in the year 2106, where pcap ends. The sum of two such times still fits.
const LATEST: Nanos = u32::MAX as Nanos * SECOND;

/// `time`, or the latest time that is safe to calculate with.
pub(super) fn nanos(time: Duration) -> Nanos {
    time.as_nanos().min(LATEST as u128) as Nanos
}

pub(super) fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / SECOND as f64
}

pub(super) fn since_1970(time: Nanos) -> Duration {
    Duration::from_nanos(time.max(0) as u64)
}

pub(super) fn date_text(time: Nanos) -> String {
    time_text(since_1970(time))
}

/// A length of time in the unit that suits it.
pub(super) fn length_text(seconds: f64) -> String {
    match seconds.abs() {
        1.0.. => format!("{} s", (seconds * 1e3).round() / 1e3),
        0.001.. => format!("{:.1} ms", seconds * 1e3),
        _ => format!("{:.0} µs", seconds * 1e6),
    }
}

/// The times, or the differences of times, from `low` to `high` inclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub low: Nanos,
    pub high: Nanos,
}

impl Default for Span {
    /// The span that holds nothing.
    fn default() -> Self {
        Self::new(Nanos::MAX, Nanos::MIN)
    }
}

impl Span {
    pub fn new(low: Nanos, high: Nanos) -> Self {
        Self { low, high }
    }

    pub fn at(time: Nanos) -> Self {
        Self::new(time, time)
    }

    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    pub fn width(self) -> Nanos {
        self.high.saturating_sub(self.low).max(0)
    }

    pub fn middle(self) -> Nanos {
        self.low.midpoint(self.high)
    }

    pub fn holds(self, time: Nanos) -> bool {
        self.low <= time && time <= self.high
    }

    pub fn covers(self, other: Self) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    pub fn extend(&mut self, other: Self) {
        *self = Self::new(self.low.min(other.low), self.high.max(other.high));
    }

    pub fn overlap(self, other: Self) -> Self {
        Self::new(self.low.max(other.low), self.high.min(other.high))
    }

    pub fn widened(self, by: Nanos) -> Self {
        Self::new(self.low.saturating_sub(by), self.high.saturating_add(by))
    }

    pub fn shifted(self, by: Nanos) -> Self {
        Self::new(self.low.saturating_add(by), self.high.saturating_add(by))
    }

    /// Differences of B's time less A's, as the other side's time less that of `side`.
    pub fn seen_from(self, side: usize) -> Self {
        match side {
            0 => self,
            _ => Self::new(self.high.saturating_neg(), self.low.saturating_neg()),
        }
    }
}
