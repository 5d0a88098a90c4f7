//! Choosing the share of flows that a bank counts next.

use crate::flow::{Report, SampleLevel};
use crate::sketch::Shortfall;

/// The load to aim for. It leaves room for chance, and keeps the level from swinging.
const AIM: f64 = 0.6;

/// The level that a bank should count at next, after it gave `report`.
pub(super) fn wish(report: &Report, capacity: u64) -> SampleLevel {
    // A smaller sample does nothing for counts that the cells cannot give back.
    let too_many = report.shortfall().is_some_and(Shortfall::is_lack_of_room);
    next_level(
        report.sample,
        !too_many,
        report.load() as f64 / capacity as f64,
        capacity,
    )
}

/// The level at which a sketch would be comfortably loaded, given its `load` at `level`.
///
/// `whole` tells whether it decoded, and `capacity` is the number of victims at a load of 1.
fn next_level(level: SampleLevel, whole: bool, load: f64, capacity: u64) -> SampleLevel {
    let steps = if whole {
        // An empty sample shows only that there is less than about one victim for its share.
        let load = load.max(1.0 / capacity.max(2) as f64);
        (load / AIM).log2().ceil().min(0.0)
    } else {
        // A few victims can block each other at any load. That is chance, and no reason to narrow.
        (load / AIM).log2().ceil().max(0.0)
    };
    SampleLevel::new((f64::from(level.level()) + steps).max(0.0) as u8).unwrap_or(SampleLevel::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn narrows_to_fit_holds_while_it_fits_and_widens_afterwards() {
        let next = |level, whole, load| {
            next_level(SampleLevel::new(level).unwrap(), whole, load, 100).level()
        };
        assert_eq!(next(0, false, 8.0), 4);
        assert_eq!(next(4, true, 0.5), 4);
        assert_eq!(next(4, true, 0.9), 4);
        assert_eq!(next(4, false, 0.2), 4);
        assert_eq!(next(4, false, 0.9), 5);
        assert_eq!(next(4, true, 0.1), 2);
        assert_eq!(next(4, true, 0.0), 0);
        assert_eq!(next(15, false, 1e9), 16);
    }
}
