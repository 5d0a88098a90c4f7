//! Noticing that the network treats the two colours differently, so that marking itself causes loss.
//!
//! That shows as loss in every other epoch. But so does a burst that comes every two epochs. A trial
//! tells them apart: the good colour is kept for twice as long. Loss that follows the clock then
//! falls on the good colour too, and loss that follows the colour does not.

use std::collections::VecDeque;

use crate::target::Bank;

/// Reports in a row that make a suspicion of a colour which loses far more than the other. Chance
/// makes short runs of light loss, so under `HEAVY` it takes the second number. Both are odd.
const TO_SUSPECT: [usize; 2] = [7, 21];
const HEAVY: f64 = 0.05;
/// The further reports that confirm it.
const TO_CONFIRM: usize = 4;
/// How many standard deviations the colours' loss rates must differ by.
const LEAST_DEVIATIONS: f64 = 5.0;
/// The fewest packets that make a suspicion in a segment's very first report.
const LEAST_PACKETS: f64 = 25.0;
/// The fewest and the most epochs from one trial to the next.
const PAUSES: [u64; 2] = [8, 32];

/// The packets that entered in one epoch, and how many of them were lost.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    pub packets: f64,
    pub lost: f64,
    /// How long the epoch lasted.
    pub seconds: f64,
}

impl Share {
    fn rate(&self) -> f64 {
        self.lost / self.packets
    }

    fn arrivals_a_second(&self) -> f64 {
        (self.packets - self.lost) / self.seconds
    }

    /// Whether next to nothing got through, compared with `good`. A burst of packets that are all
    /// lost has as bad a rate, but the usual traffic still arrives.
    fn is_shut_out(&self, good: &Self) -> bool {
        self.rate() > good.rate()
            && 1.0 - self.rate() <= (1.0 - good.rate()) / 10.0
            && self.arrivals_a_second() <= good.arrivals_a_second() / 3.0
    }

    fn is_far_worse(&self, good: &Self) -> bool {
        self.rate() > good.rate() && self.rate() >= 8.0 * good.rate()
    }
}

/// What the last reports say.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trend {
    Even,
    /// The colour of the last report may matter, so the present epoch must last twice as long.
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
    /// The epoch whose report has the last trial, and the epochs from there to the next.
    trial: Option<(u64, u64)>,
}

impl Recent {
    /// Takes in the report of `bank` for `epoch`. A trial needs that epoch to be `still_running`.
    pub fn add(&mut self, epoch: u64, bank: Bank, share: Share, still_running: bool) -> Trend {
        if std::mem::replace(&mut self.last_epoch, epoch) + 1 != epoch || share.packets == 0.0 {
            self.shares.clear();
        }
        if share.packets > 0.0 {
            let lost = share.lost.clamp(0.0, share.packets);
            self.shares.push_front(Share { lost, ..share });
            self.shares.truncate(TO_SUSPECT[1] + TO_CONFIRM);
        }
        // The trial's report is one of the good ones if an odd number of epochs have followed it.
        let age = self.trial.map(|(trial, _)| epoch.saturating_sub(trial));
        let is_tried = |reports| age.is_some_and(|age| age % 2 == 1 && age < reports as u64);
        let shut_out = |reports| self.split(reports, Share::is_shut_out);
        let found = (shut_out(3).filter(|&(_, good)| is_tried(3) && good <= 0.1))
            .or_else(|| shut_out(4).filter(|_| is_tried(4)))
            .or_else(|| self.far_worse(TO_CONFIRM).filter(|_| is_tried(TO_CONFIRM)));
        if let Some((bad, good)) = found {
            return Trend::Matters(bank, bad, good);
        }
        let is_all_lost = |it: &Share| it.packets >= LEAST_PACKETS && it.rate() >= 0.9;
        let is_suspect = self.shares.len() == 1 && self.shares.iter().all(is_all_lost)
            || shut_out(2).or_else(|| self.far_worse(0)).is_some();
        let pause = self.trial.map_or(0, |(_, pause)| pause);
        if is_suspect && still_running && age.is_none_or(|age| age >= pause) {
            self.trial = Some((epoch + 1, (2 * pause).clamp(PAUSES[0], PAUSES[1])));
            return Trend::Suspect;
        }
        Trend::Even
    }

    /// The loss rates of the two colours, if the newest report's has lost far more for long enough
    /// to be suspected, and for `more` reports besides.
    fn far_worse(&self, more: usize) -> Option<(f64, f64)> {
        let is_heavy = |bad: &Share, good: &Share| bad.is_far_worse(good) && bad.rate() >= HEAVY;
        (self.split(TO_SUSPECT[0] + more, is_heavy))
            .or_else(|| self.split(TO_SUSPECT[1] + more, Share::is_far_worse))
    }

    /// The loss rates of the two colours in the last `reports`, if each of the newest report's
    /// colour is `worse` than each of the other, and by more than chance.
    fn split(&self, reports: usize, worse: impl Fn(&Share, &Share) -> bool) -> Option<(f64, f64)> {
        self.shares.get(reports - 1)?;
        let of = |start| self.shares.iter().take(reports).skip(start).step_by(2);
        if !of(0).all(|bad| of(1).all(|good| worse(bad, good))) {
            return None;
        }
        let sum = |start, part: fn(&Share) -> f64| of(start).map(part).sum::<f64>();
        let [packets, lost] = [|it: &Share| it.packets, |it: &Share| it.lost]
            .map(|part| [sum(0, part), sum(1, part)]);
        let [bad, good] = [0, 1].map(|colour| lost[colour] / packets[colour]);
        let pooled = (lost[0] + lost[1]) / (packets[0] + packets[1]);
        let variance = pooled * (1.0 - pooled) * (packets[0].recip() + packets[1].recip());
        (bad - good > LEAST_DEVIATIONS * variance.sqrt()).then_some((bad, good))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Random;

    /// The number of reports after which the colour matters. `second` gives the packets sent and
    /// lost in each second, from its number and the colour that is written in it.
    fn found_after(reports: u64, mut second: impl FnMut(u64, u64) -> (u32, u32)) -> Option<u64> {
        let (mut recent, mut clock, mut trend) = (Recent::default(), 0.., Trend::Even);
        (1..=reports).find(|&epoch| {
            let seconds = 1 + usize::from(trend == Trend::Suspect);
            let counts = clock.by_ref().take(seconds).map(|at| second(at, epoch % 2));
            let (packets, lost) = counts.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
            let share = Share {
                packets: packets.into(),
                lost: lost.into(),
                seconds: seconds as f64,
            };
            trend = recent.add(epoch, Bank::BOTH[epoch as usize % 2], share, true);
            matches!(trend, Trend::Matters(..))
        })
    }

    #[test]
    fn a_colour_that_is_shut_out_is_found_soon_and_one_that_loses_more_later() {
        let by_colour = |lost: [u32; 2]| found_after(40, |_, it| (2000, lost[it as usize]));
        assert_eq!(by_colour([0, 2000]), Some(3));
        assert_eq!(by_colour([2000, 0]), Some(4));
        assert_eq!(by_colour([1500, 2000]), Some(5));
        assert_eq!(by_colour([20, 300]), Some(11));
        assert_eq!(by_colour([2, 20]), Some(25));
    }

    #[test]
    fn loss_that_follows_the_clock_is_not_blamed_on_the_colour() {
        for period in 2..7 {
            for phase in 0..period {
                let is_on = |second| u32::from(second % period == phase);
                let bursts = |at, _| (20 + 300 * is_on(at), 300 * is_on(at));
                assert_eq!(found_after(500, bursts), None, "{period} {phase}");
                let dips = |at, _| (200, 30 * is_on(at));
                assert_eq!(found_after(500, dips), None, "{period} {phase}");
            }
        }
        assert_eq!(found_after(500, |at, _| (200, at as u32 % 2 * 200)), None);
    }

    #[test]
    fn outages_and_chance_are_not_blamed_on_the_colour() {
        for losses in [
            [0, 0, 130, 200, 200, 200, 40, 0, 0],
            [0, 200, 0, 0, 150, 0, 170, 0, 0],
            [200, 200, 200, 120, 200, 200, 0, 0, 0],
            [0, 0, 200, 200, 200, 200, 200, 200, 200],
        ] {
            assert_eq!(found_after(8, |at, _| (200, losses[at as usize])), None);
        }
        let mut random = Random::new(1);
        for percent in [1, 30, 95] {
            let mut lost = || (0..200).filter(|_| random.below(100) < percent).count() as u32;
            assert_eq!(found_after(5000, |_, _| (200, lost())), None);
        }
    }
}
