//! Noticing that the network treats the two colours differently, so that marking itself causes loss.

use std::collections::VecDeque;

use crate::target::Bank;

/// Reports in a row that make a lesser difference a suspicion, and then a finding. Both are odd.
const TO_SUSPECT: usize = 7;
const TO_CONFIRM: usize = 11;
/// How many standard deviations the colours' loss rates must differ by.
const LEAST_DEVIATIONS: f64 = 5.0;

/// The packets that entered in one epoch, and how many of them were lost.
#[derive(Clone, Copy, Debug)]
struct Share {
    packets: f64,
    lost: f64,
}

impl Share {
    fn rate(&self) -> f64 {
        self.lost / self.packets
    }
}

/// What the last reports say.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trend {
    Even,
    /// Loss that comes every other epoch looks the same. One epoch of twice the length tells the two
    /// apart, since it moves such loss to the other colour.
    Suspect,
    /// The packets of this colour lost the first share, and the others the second.
    Matters(Bank, f64, f64),
}

/// The reports of the last epochs, if those were all reported and had traffic.
#[derive(Debug, Default)]
pub(super) struct Recent {
    /// Newest first.
    shares: VecDeque<Share>,
    last_epoch: u64,
    has_shifted: bool,
}

impl Recent {
    /// Takes in the report of `bank` for `epoch`.
    pub fn add(&mut self, epoch: u64, bank: Bank, packets: u64, lost: i64) -> Trend {
        if std::mem::replace(&mut self.last_epoch, epoch) + 1 != epoch || packets == 0 {
            self.shares.clear();
        }
        if packets > 0 {
            let (packets, lost) = (packets as f64, (lost.max(0) as u64).min(packets) as f64);
            self.shares.push_front(Share { packets, lost });
            self.shares.truncate(TO_CONFIRM);
        }
        // An outage would have to start and end with the epochs, twice over, to look like these.
        let is_shut_out = |bad: f64, good: f64| 1.0 - bad <= (1.0 - good) / 10.0;
        let is_far_worse = |bad: f64, good: f64| bad >= 8.0 * good;
        let found = (self.split(3, 0, |bad, good| is_shut_out(bad, good) && good <= 0.1))
            .or_else(|| self.split(4, 0, is_shut_out))
            .or_else(|| {
                self.split(TO_CONFIRM, 0, is_far_worse)
                    .filter(|_| self.has_shifted)
            })
            .map(|(bad, good)| Trend::Matters(bank, bad, good));
        let earlier = || {
            self.split(4, 1, is_shut_out)
                .map(|(bad, good)| Trend::Matters(bank.other(), bad, good))
        };
        if let Some(trend) = found.or_else(earlier) {
            return trend;
        }
        if self.split(TO_SUSPECT, 0, is_far_worse).is_some() {
            if !std::mem::replace(&mut self.has_shifted, true) {
                return Trend::Suspect;
            }
        } else if self.split(TO_SUSPECT, 1, is_far_worse).is_none() {
            self.has_shifted = false;
        }
        Trend::Even
    }

    /// The loss rates of the two colours in the last `reports`, if every other one of those, from
    /// the `first` newest, is `worse` than all the rest by more than chance.
    fn split(
        &self,
        reports: usize,
        first: usize,
        worse: impl Fn(f64, f64) -> bool,
    ) -> Option<(f64, f64)> {
        self.shares.get(reports - 1)?;
        let of = |start| self.shares.iter().take(reports).skip(start).step_by(2);
        let best_bad = of(first).map(Share::rate).fold(1.0, f64::min);
        let worst_good = of(1 - first).map(Share::rate).fold(0.0, f64::max);
        let [bad, good] = [first, 1 - first].map(|start| Share {
            packets: of(start).map(|share| share.packets).sum(),
            lost: of(start).map(|share| share.lost).sum(),
        });
        let pooled = (bad.lost + good.lost) / (bad.packets + good.packets);
        let deviation =
            (pooled * (1.0 - pooled) * (bad.packets.recip() + good.packets.recip())).sqrt();
        let is_clear = bad.rate() - good.rate() > LEAST_DEVIATIONS * deviation;
        (is_clear && best_bad > worst_good && worse(best_bad, worst_good))
            .then(|| (bad.rate(), good.rate()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Random;

    /// The number of reports, of 200 packets with these losses, after which the colour matters.
    fn found_after(losses: impl IntoIterator<Item = i64>) -> Option<u64> {
        let mut recent = Recent::default();
        let mut matters = |&(epoch, lost): &(u64, i64)| {
            let trend = recent.add(epoch, Bank::BOTH[epoch as usize % 2], 200, lost);
            matches!(trend, Trend::Matters(..))
        };
        (1..).zip(losses).find(&mut matters).map(|(epoch, _)| epoch)
    }

    #[test]
    fn a_colour_that_is_shut_out_is_found_soon_and_one_that_loses_more_later() {
        assert_eq!(found_after([200, 0].repeat(9)), Some(3));
        assert_eq!(found_after([0, 200].repeat(9)), Some(4));
        assert_eq!(found_after([200, 150].repeat(9)), Some(4));
        assert_eq!(found_after([30, 2].repeat(9)), Some(11));
    }

    #[test]
    fn outages_and_chance_are_not_blamed_on_the_colour() {
        assert_eq!(found_after([0, 0, 130, 200, 200, 200, 40, 0, 0]), None);
        assert_eq!(found_after([0, 200, 0, 0, 150, 0, 170, 0, 0]), None);
        assert_eq!(found_after([200, 200, 200, 120, 200, 200]), None);
        let mut random = Random::new(1);
        for percent in [1, 30, 95] {
            let mut lost = || (0..200).filter(|_| random.below(100) < percent).count() as i64;
            assert_eq!(found_after((0..5000).map(|_| lost())), None);
        }
    }
}
