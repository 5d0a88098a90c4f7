//! Noticing frames that leave an interface without passing any hook that a tap can use.
//!
//! Those of `PACKET_QDISC_BYPASS`, AF_XDP and XDP show only in the interface's own counter. That
//! lags and counts segments in its own way, so it can prove that there are many, but not how many.

use std::collections::VecDeque;

use super::interface::Hook;
use crate::config::Direction;

/// How many looks the interface's counter may lag behind the hook, for its queue and its driver.
const LAG: usize = 3;
/// Fewer frames than this are a link's own chatter.
const LEAST: u64 = 100;

/// The frames that have been sent and that the taps have seen, at each of the last looks.
#[derive(Default)]
pub(super) struct Bypass(VecDeque<(u64, u64)>);

impl Bypass {
    /// Takes a look, and gives a warning if frames have gone round the egress `hooks`.
    pub fn look(&mut self, hooks: &[Hook], seen: impl FnOnce() -> u64) -> Option<String> {
        let listing = std::fs::read_to_string("/proc/thread-self/net/dev").ok()?;
        let leaving = hooks
            .iter()
            .filter(|hook| hook.direction == Direction::Egress);
        let names: Vec<_> = leaving.map(|hook| &*hook.interface.name).collect();
        let sent = |line: &str| {
            let (name, counters) = line.split_once(':')?;
            let packets = counters.split_whitespace().nth(9)?.parse::<u64>().ok();
            packets.filter(|_| names.contains(&name.trim()))
        };
        let frames = self.add(listing.lines().filter_map(sent).sum(), seen())?;
        Some(format!(
            "at least {frames} frames left {} without passing the tap, as those of PACKET_QDISC_BYPASS and XDP do; \
             downstream they show as gained, so turn that off in their sender, or put them in `except`",
            names.join(" or ")
        ))
    }

    fn add(&mut self, sent: u64, seen: u64) -> Option<u64> {
        self.0.push_back((sent, seen));
        let (sent_before, _) = *self.0.get(LAG).filter(|_| self.0.len() > LAG + 2)?;
        let (_, seen_before) = self.0.pop_front()?;
        let frames = sent
            .checked_sub(sent_before)?
            .checked_sub(seen - seen_before);
        frames.filter(|&frames| frames >= LEAST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_that_lags_is_no_bypass() {
        let most = |sent: [u64; 9], seen: [u64; 9]| {
            let (mut bypass, looks) = (Bypass::default(), sent.into_iter().zip(seen));
            (looks.map(|(sent, seen)| bypass.add(1000 * sent, 1000 * seen))).max()?
        };
        let seen = [0, 0, 0, 5, 5, 5, 5, 5, 5];
        assert_eq!(most([0, 0, 0, 0, 0, 0, 5, 5, 5], seen), None);
        assert_eq!(most([0, 0, 0, 5, 5, 5, 5, 5, 7], seen), Some(2000));
    }
}
