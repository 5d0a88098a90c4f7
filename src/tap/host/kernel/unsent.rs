//! Noticing frames that pass a tap's egress hook, and that the interface then neither sends nor drops.
//!
//! A later eBPF program may redirect them, and nothing says so. Only the interface's own counters
//! show it. Those lag, and may count a large frame as many, so they can miss a small share.

use std::collections::VecDeque;

/// How many looks the interface's counters may lag behind the hook.
const LAG: usize = 3;
/// How many looks back the comparison goes.
const MEMORY: usize = 60;
/// Fewer frames than this may have been lost in a way that no counter has.
const LEAST: u64 = 20;

/// The counters of an interface at one moment.
#[derive(Clone, Copy)]
pub(super) struct Look {
    /// The frames that the tap has handed on.
    pub handed_on: u64,
    /// The packets that the interface and its queues have sent or dropped.
    pub gone: u64,
    /// Those that are still in its queues.
    pub waiting: u64,
    /// How often its carrier has come or gone, unless it is down.
    pub carrier_changes: Option<u32>,
}

#[derive(Default)]
pub(super) struct Unsent(VecDeque<Look>);

impl Unsent {
    /// Takes a look, and tells whether frames have gone missing in the last minute or so.
    pub fn look(&mut self, now: Look) -> bool {
        // A link that is down drops packets without counting them, and a new queue counts from 0.
        let goes_on = |last: &Look| {
            now.carrier_changes.is_some()
                && now.carrier_changes == last.carrier_changes
                && now.gone >= last.gone
        };
        if !self.0.back().is_some_and(goes_on) {
            self.0.clear();
        }
        self.0.push_back(now);
        if self.0.len() > MEMORY {
            self.0.pop_front();
        }
        let Some(last_due) = self.0.len().checked_sub(LAG + 1) else {
            return false;
        };
        let due = self.0[last_due].handed_on;
        self.0.range(..last_due).any(|start| {
            due.saturating_sub(start.handed_on) >= now.gone - start.gone + now.waiting + LEAST
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first second at which frames are found missing, if 100 are handed on in each.
    fn first_found(counters: impl Fn(u64) -> (u64, u64, Option<u32>)) -> Option<u64> {
        let mut unsent = Unsent::default();
        (0..200).find(|&second| {
            let (gone, waiting, carrier_changes) = counters(second);
            unsent.look(Look {
                handed_on: 100 * second,
                gone,
                waiting,
                carrier_changes,
            })
        })
    }

    #[test]
    fn slow_counters_long_queues_and_dead_links_take_no_frames_away() {
        assert_eq!(first_found(|second| (second / 3 * 300, 0, Some(1))), None);
        assert_eq!(
            first_found(|second| (10 * second, 90 * second, Some(1))),
            None
        );
        assert_eq!(first_found(|_| (0, 0, None)), None);
        assert_eq!(first_found(|second| (second % 50 * 100, 0, Some(1))), None);
    }

    #[test]
    fn a_smaller_share_takes_longer_to_show() {
        assert_eq!(first_found(|_| (0, 0, Some(1))), Some(4));
        assert_eq!(first_found(|second| (90 * second, 0, Some(1))), Some(32));
    }
}
