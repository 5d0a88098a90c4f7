//! The last reading of each bank of a segment, and what a new reading says against it.
//!
//! Registers are never cleared. So the loss of an epoch is upstream minus downstream, less the same
//! difference at the bank's last reading, its *baseline*.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::colour_lost::{Held, OtherBank};
use super::look::{AllTotals, Found};
use super::loss::{Cells, Loss, Period};
use crate::config::Segment;
use crate::flow::{FlowSketch, SampleLevel};
use crate::monitor::core::TapStates;
use crate::monitor::record::{Fault, State};
use crate::switch::Totals;
use crate::target::{Bank, TapState};

/// All that must survive a restart of the monitor, for one segment.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    /// The sketch settings and the taps. A ledger of another segment says nothing about this one.
    pub subject: String,
    pub banks: [Option<Baseline>; 2],
    /// Loss from before the baselines that is still to be reported.
    #[serde(default)]
    pub held: Option<Held>,
    /// Why baselines that the segment once had are gone, and when the older one was read.
    #[serde(default)]
    pub forgotten: Option<(String, Option<SystemTime>)>,
}

/// One bank, when it was last read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Baseline {
    /// A time before which every packet is accounted for.
    pub time: SystemTime,
    /// The sample level of every packet counted since, if there is only one.
    pub sample: Option<u8>,
    pub taps: BTreeMap<String, TapMark>,
    /// The taps that have been seen to lose their counts since.
    zeroed: Vec<String>,
    difference: Cells,
    /// Whether it ends a gap in which it gained packets while the other bank missed some. If those
    /// had changed their colour, no later reading has the gain that cancels their loss.
    #[serde(default)]
    swallowed: bool,
    /// Whether held loss of this bank has been given up, so that its next reading is a gap.
    #[serde(default)]
    void: bool,
    /// Whether it was read while packets were on their way. Those show as gains in the next reading.
    #[serde(default)]
    pub rough: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TapMark {
    pub run: u32,
    pub totals: Totals,
}

/// A bank at rest.
pub(super) struct Reading {
    /// Upstream minus downstream, since the registers were zero, unless that has not changed.
    pub difference: Option<FlowSketch>,
    /// The totals of each tap as the bank came to rest.
    pub before: AllTotals,
    /// The same, after its cells were read.
    pub after: AllTotals,
}

impl Reading {
    pub fn of_unchanged(totals: AllTotals) -> Self {
        Self {
            difference: None,
            before: totals.clone(),
            after: totals,
        }
    }
}

/// What all readings of one epoch have in common.
#[derive(Clone, Copy)]
pub(super) struct Occasion<'a> {
    pub segment: &'a Segment,
    pub states: &'a TapStates,
    /// When the colour was written. Its end is the time of the new baseline.
    pub period: Period,
    /// The cells of an empty sketch.
    pub no_cells: &'a Cells,
}

/// A time whose loss will never be known.
pub(super) struct Gap {
    pub since: Option<SystemTime>,
    /// The packets that entered and those that arrived, for each side that has kept its counts.
    pub packets: [Option<u64>; 2],
    pub why: Fault,
}

impl Ledger {
    /// Makes it the ledger of `subject`. `trouble` says why the saved one could not be used.
    pub fn adopt(&mut self, subject: String, trouble: Option<String>) {
        if self.subject != subject {
            let times = self.banks.iter().flatten().map(|baseline| baseline.time);
            let since = times.chain(self.held.iter().map(|it| it.loss.since)).min();
            let changed = "its taps or its sketch have changed in the config".to_owned();
            let forgotten = match trouble {
                Some(trouble) => Some((format!("the saved state cannot be used: {trouble}"), None)),
                None => since.map(|since| (changed, Some(since))),
            };
            *self = Self {
                subject,
                forgotten: forgotten.or(self.forgotten.take()),
                ..Self::default()
            };
        }
    }

    /// The packets that have entered and arrived in `bank` since its baseline, if that still holds.
    pub fn counts(
        &self,
        segment: &Segment,
        bank: Bank,
        states: &TapStates,
        totals: &AllTotals,
    ) -> Option<[u64; 2]> {
        let old = self.banks[bank.index()].as_ref()?;
        let [sent, arrived] = old.counts(segment, bank, states, totals);
        Some([sent?, arrived?])
    }

    /// The packets that are missing downstream, given the [`counts`](Self::counts) of `bank`.
    ///
    /// Where packets change their colour, one bank's gains are the other's losses. So those count
    /// together. After a rough baseline the number is not known.
    pub fn missing(&self, bank: Bank, [sent, arrived]: [u64; 2]) -> Option<i64> {
        let own = sent.wrapping_sub(arrived) as i64;
        let goes_with_it = |held: &&Held| held.bank() != bank && (own < 0 || held.may_cancel());
        let held = self.held.as_ref().filter(goes_with_it);
        let is_rough = self.banks[bank.index()].as_ref().is_some_and(|it| it.rough);
        (!is_rough).then(|| own + held.map_or(0, |held| held.loss.total()))
    }

    /// Whether `totals` prove that the cells of `bank` hold no news, so that they need not be read.
    ///
    /// They do if each flow has grown alike on both sides, which a host's checksums show, or if the
    /// bank has never counted a packet.
    pub fn is_unchanged(
        &self,
        segment: &Segment,
        bank: Bank,
        states: &TapStates,
        totals: &AllTotals,
    ) -> bool {
        let Some(old) = &self.banks[bank.index()] else {
            return totals.values().all(|it| it.packets[bank.index()] == [0; 2]);
        };
        let is_same_level =
            |state: &TapState| old.sample == Some(state.sample[bank.index()].level());
        let checksum = |taps: &[String]| {
            taps.iter().try_fold(0_u64, |sum, tap| {
                let [now, then] = [&totals[tap], &old.taps[tap].totals].map(|it| it.checksums);
                let grown = now?[bank.index()].wrapping_sub(then?[bank.index()]);
                Some(sum.wrapping_add(grown))
            })
        };
        let unused_bits = 64 - totals.values().map(|it| it.bits).min().unwrap_or(64);
        let is_even = checksum(&segment.upstream)
            .zip(checksum(&segment.downstream))
            .is_some_and(|(up, down)| up.wrapping_sub(down) << unused_bits == 0);
        let counts = self.counts(segment, bank, states, totals);
        !old.rough
            && states.values().all(is_same_level)
            && counts.is_some_and(|[up, down]| up == down && (up == 0 || is_even))
    }

    /// What `bank` has gained since the other bank's baseline, as a share of what that bank misses.
    /// On a path that rewrites the colour, that is about 1.
    pub fn share_taken_in(&self, segment: &Segment, bank: Bank, totals: &AllTotals) -> Option<f64> {
        let other = self.banks[bank.other().index()].as_ref()?;
        let missing = |bank| {
            let sent = other.grown(&segment.upstream, totals, bank)?;
            Some(sent as f64 - other.grown(&segment.downstream, totals, bank)? as f64)
        };
        Some(-missing(bank)? / missing(bank.other()).filter(|&theirs| theirs > 0.0)?)
    }

    /// What `reading` of the other bank says of `bank`.
    pub fn aside(&self, segment: &Segment, bank: Bank, reading: &Reading) -> OtherBank {
        let Some(old) = &self.banks[bank.index()] else {
            return OtherBank::default();
        };
        let arrived = |totals| old.grown(&segment.downstream, totals, bank);
        OtherBank {
            is_still: arrived(&reading.after) == Some(0),
            is_short: old.grown(&segment.upstream, &reading.after, bank) > arrived(&reading.before),
            is_whole: !old.swallowed,
        }
    }

    /// What `difference` has gained over the baseline of `bank`, if that has one.
    pub fn change_in(&self, bank: Bank, mut difference: FlowSketch) -> Option<FlowSketch> {
        let old = self.banks[bank.index()].as_ref()?;
        let earlier = old.difference.sketch(&difference)?;
        difference.subtract(&earlier).ok().map(|()| difference)
    }

    /// Makes `reading` the baseline of `bank`, and tells what has happened since the last one.
    pub fn advance(
        &mut self,
        occasion: Occasion,
        bank: Bank,
        reading: Reading,
    ) -> Result<Loss, Box<Gap>> {
        self.note_zeroed(&reading.after);
        let taken_in = self.share_taken_in(occasion.segment, bank, &reading.after);
        let read = reading.difference.as_ref().map(Cells::of);
        let kept = || Some(self.banks[bank.index()].as_ref()?.difference.clone());
        let difference = read.or_else(kept).unwrap_or(occasion.no_cells.clone());
        let mut new = Baseline::new(occasion, bank, &reading.before, difference);
        let mut change = self.change(occasion, bank, reading);
        if let Err(gap) = &mut change {
            new.swallowed = taken_in > Some(0.0);
            // Held loss cannot be compared with a gap, so it becomes part of it.
            if let Some(since) = self.give_up_held(gap) {
                for other in self.banks[bank.other().index()].iter_mut() {
                    (other.time, other.void) = (since.min(other.time), true);
                }
            }
        }
        self.banks[bank.index()] = Some(new);
        self.forgotten
            .take_if(|_| self.banks.iter().all(Option::is_some));
        change
    }

    /// Takes rough baselines of both banks from `found`, because `bank` will not rest for its first.
    pub fn anchor(&mut self, occasion: Occasion, bank: Bank, found: &Found) -> Gap {
        self.note_zeroed(&found.totals);
        let mut gap = self.gap(occasion, bank, &found.totals);
        let other = self.gap(occasion, bank.other(), &found.totals);
        let sum = |side: usize| Some(gap.packets[side]? + other.packets[side]?);
        gap.packets = [sum(0), sum(1)];
        gap.since = gap.since.min(other.since);
        self.give_up_held(&mut gap);
        self.forgotten = None;
        self.banks = Bank::BOTH.map(|bank| {
            let difference = Cells::of(found.differences[bank.index()].as_ref()?);
            let new = Baseline::new(occasion, bank, &found.totals, difference);
            Some(Baseline { rough: true, ..new })
        });
        gap
    }

    /// Notes in both banks the taps whose totals have gone back. A zeroed register can pass its old
    /// value again before the other bank is read.
    fn note_zeroed(&mut self, totals: &AllTotals) {
        let mut zeroed = Vec::new();
        for old in self
            .banks
            .iter()
            .flatten()
            .filter(|it| it.zeroed.is_empty())
        {
            let has_gone_back = |(tap, mark): &(&String, &TapMark)| {
                let mut banks = Bank::BOTH.into_iter();
                banks.any(|bank| totals[*tap].since(&mark.totals, bank).is_none())
            };
            zeroed.extend(old.taps.iter().filter(has_gone_back).map(|it| it.0.clone()));
        }
        for old in self.banks.iter_mut().flatten() {
            old.zeroed.extend(zeroed.iter().cloned());
        }
    }

    /// Adds what is held to `gap`, and gives the time at which that began.
    fn give_up_held(&mut self, gap: &mut Gap) -> Option<SystemTime> {
        let loss = self.held.take()?.loss;
        let [entered, arrived] = &mut gap.packets;
        let held_arrived = loss.packets.saturating_add_signed(-loss.total());
        entered.iter_mut().for_each(|it| *it += loss.packets);
        arrived.iter_mut().for_each(|it| *it += held_arrived);
        gap.since = gap.since.min(Some(loss.since));
        Some(loss.since)
    }

    fn change(&self, occasion: Occasion, bank: Bank, reading: Reading) -> Result<Loss, Box<Gap>> {
        let (
            Occasion {
                segment, states, ..
            },
            totals,
        ) = (occasion, &reading.after);
        let gap = || Box::new(self.gap(occasion, bank, totals));
        let old = self.banks[bank.index()].as_ref().filter(|old| !old.void);
        let (old, [packets, _]) =
            (old.zip(self.counts(segment, bank, states, totals))).ok_or_else(gap)?;
        let change = |now| self.change_in(bank, now).ok_or_else(gap);
        let change = reading.difference.map(change).transpose()?;
        let missed = |tap: &String| totals[tap].missed.abs_diff(old.taps[tap].totals.missed);
        let dropping = segment.taps().filter(|tap| missed(tap) > 0);
        Ok(Loss {
            since: old.time,
            period: Some(occasion.period),
            packets,
            cells: change.as_ref().map(Cells::of),
            sample: old.sample.filter(|_| level(states, bank) == old.sample),
            missed: [&segment.upstream, &segment.downstream].map(|it| it.iter().map(missed).sum()),
            dropping: dropping.cloned().collect(),
            is_rough: old.rough,
        })
    }

    /// The time since the baseline of `bank` as a gap, with the reason that it is of no use.
    fn gap(
        &self,
        Occasion {
            segment, states, ..
        }: Occasion,
        bank: Bank,
        totals: &AllTotals,
    ) -> Gap {
        let Some(old) = &self.banks[bank.index()] else {
            let (state, detail, since) = match &self.forgotten {
                Some((why, since)) => (State::Restarted, &why[..], *since),
                None => (
                    State::Starting,
                    "this is the first reading of the bank",
                    None,
                ),
            };
            return Gap {
                since,
                packets: [None; 2],
                why: Fault::new(state, detail, []),
            };
        };
        let has_restarted = |tap: &&String| !old.holds_for(tap, bank, states, totals);
        let restarted: Vec<_> = segment.taps().filter(has_restarted).collect();
        let why = if !restarted.is_empty() {
            let names = Vec::from_iter(restarted.iter().map(|tap| tap.as_str())).join(", ");
            let detail = format!("tap {names} started anew: it was restarted, or set up again");
            Fault::new(State::Restarted, detail, restarted)
        } else if old.void {
            let detail = "its loss was held against the other bank, which has had a gap";
            Fault::new(State::Unsettled, detail, [])
        } else {
            Fault::new(
                State::Restarted,
                "its saved reading does not fit the sketch",
                [],
            )
        };
        Gap {
            since: Some(old.time),
            packets: old.counts(segment, bank, states, totals),
            why,
        }
    }
}

/// The sample level of `bank`, if all taps have the same.
fn level(states: &TapStates, bank: Bank) -> Option<u8> {
    let mut levels = states.values().map(|state| state.sample[bank.index()]);
    let first = levels.next().filter(|&first| levels.all(|it| it == first));
    first.map(SampleLevel::level)
}

impl Baseline {
    fn new(occasion: Occasion, bank: Bank, totals: &AllTotals, difference: Cells) -> Self {
        let mark = |(tap, state): (&String, &TapState)| {
            let (run, totals) = (state.run, totals[tap]);
            (tap.clone(), TapMark { run, totals })
        };
        Self {
            time: occasion.period.end,
            sample: level(occasion.states, bank),
            taps: occasion.states.iter().map(mark).collect(),
            zeroed: Vec::new(),
            difference,
            swallowed: false,
            void: false,
            rough: false,
        }
    }

    /// Whether `tap` has kept its counts since.
    fn holds_for(&self, tap: &String, bank: Bank, states: &TapStates, totals: &AllTotals) -> bool {
        let mark = &self.taps[tap];
        mark.run == states[tap].run
            && !self.zeroed.contains(tap)
            && totals[tap].since(&mark.totals, bank).is_some()
    }

    /// The packets that each side has counted in `bank` since, if its taps have kept their counts.
    fn counts(
        &self,
        segment: &Segment,
        bank: Bank,
        states: &TapStates,
        totals: &AllTotals,
    ) -> [Option<u64>; 2] {
        [&segment.upstream, &segment.downstream].map(|side| {
            let holds = side
                .iter()
                .all(|tap| self.holds_for(tap, bank, states, totals));
            self.grown(side, totals, bank).filter(|_| holds)
        })
    }

    /// The packets that `taps` have counted in `bank` since, unless a total has gone back.
    fn grown(&self, taps: &[String], totals: &AllTotals, bank: Bank) -> Option<u64> {
        let grown = |tap| totals.get(tap)?.since(&self.taps.get(tap)?.totals, bank);
        taps.iter().map(grown).sum()
    }
}
