//! The last reading of each bank of a segment, and what a new reading says against it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::colour_lost::{Held, OtherBank};
use super::loss::{Cells, Loss};
use super::reading::{AllTotals, Reading};
use super::record::{Fault, State};
use crate::config::Segment;
use crate::flow::{FlowSketch, SampleLevel};
use crate::switch::Totals;
use crate::target::{Bank, TapState};

/// All that must survive a restart of the monitor, for one segment.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    /// The sketch settings and the taps. A ledger of another segment says nothing about this one.
    pub subject: String,
    /// The last epoch with a report or a gap.
    pub epoch: u64,
    pub banks: [Option<Baseline>; 2],
    /// That epoch's record, until it is known to have been written.
    pub undelivered: Option<Map<String, Value>>,
    /// Loss from before the baselines that is still to be reported.
    #[serde(default)]
    pub held: Option<Held>,
    /// The last epoch that may have been reported without being saved.
    #[serde(default)]
    pub reserved: u64,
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
    /// Whether it ends a gap, which may have swallowed packets that the other bank is missing.
    #[serde(default)]
    swallowed: bool,
    /// Whether held loss of this bank has been given up, so that its next reading is a gap.
    #[serde(default)]
    void: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TapMark {
    pub run: u32,
    pub totals: Totals,
}

/// What has happened in a bank since it was last read.
pub(super) enum Change {
    Known(Loss),
    Unknown {
        since: Option<SystemTime>,
        why: Fault,
    },
}

impl Ledger {
    /// Whether `totals` prove that each flow of `bank` has grown alike on both sides since its baseline.
    pub fn is_unchanged(
        &self,
        segment: &Segment,
        bank: Bank,
        states: &BTreeMap<String, TapState>,
        totals: &AllTotals,
    ) -> bool {
        let Some(old) = &self.banks[bank.index()] else {
            return false;
        };
        let is_same_count = |(tap, state): (&String, &TapState)| {
            old.taps[tap].run == state.run && old.sample == Some(state.sample[bank.index()].level())
        };
        let checksum = |taps: &[String]| {
            taps.iter().try_fold(0_u64, |sum, tap| {
                let [now, then] =
                    [&totals[tap], &old.taps[tap].totals].map(|totals| totals.checksums);
                Some(
                    sum.wrapping_add(now?[bank.index()])
                        .wrapping_sub(then?[bank.index()]),
                )
            })
        };
        let unused_bits = 64
            - totals
                .values()
                .map(|totals| totals.bits)
                .min()
                .unwrap_or(64);
        let [up, down] = [&segment.upstream, &segment.downstream];
        let is_even = checksum(up)
            .zip(checksum(down))
            .is_some_and(|(up, down)| up.wrapping_sub(down) << unused_bits == 0);
        let packets = old
            .grown(up, totals, bank)
            .zip(old.grown(down, totals, bank));
        old.zeroed.is_empty()
            && states.iter().all(is_same_count)
            && packets.is_some_and(|(up, down)| up == down && (up == 0 || is_even))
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
        let earlier = self.banks[bank.index()]
            .as_ref()?
            .difference
            .sketch(&difference)?;
        difference.subtract(&earlier).ok().map(|()| difference)
    }

    /// Notes that the reading of `bank` is a gap, and gives up what is held. Returns when that began.
    pub fn note_gap(&mut self, bank: Bank, other: OtherBank) -> Option<SystemTime> {
        if let Some(new) = &mut self.banks[bank.index()] {
            new.swallowed = other.is_short;
        }
        let since = self.held.take()?.loss.since;
        if let Some(other) = &mut self.banks[bank.other().index()] {
            (other.time, other.void) = (since.min(other.time), true);
        }
        Some(since)
    }

    /// Makes `reading`, which began at `time`, the baseline of `bank`.
    pub fn advance(
        &mut self,
        segment: &Segment,
        bank: Bank,
        states: &BTreeMap<String, TapState>,
        reading: Reading,
        time: SystemTime,
    ) -> Change {
        // A zeroed register can pass its old value again, so note it in both banks at first sight.
        let went_back = |old: &Baseline| {
            let back = |&(tap, mark): &(&String, &TapMark)| {
                Bank::BOTH
                    .iter()
                    .any(|&b| reading.after[tap].since(&mark.totals, b).is_none())
            };
            old.taps
                .iter()
                .filter(back)
                .map(|(tap, _)| tap.clone())
                .collect::<Vec<_>>()
        };
        let zeroed: Vec<_> = self
            .banks
            .iter()
            .flatten()
            .filter(|old| old.zeroed.is_empty())
            .flat_map(went_back)
            .collect();
        self.banks
            .iter_mut()
            .flatten()
            .for_each(|old| old.zeroed.extend(zeroed.iter().cloned()));

        let mut levels = states.values().map(|state| state.sample[bank.index()]);
        let sample = levels
            .next()
            .filter(|&first| levels.all(|level| level == first));
        let mark = |(tap, state): (&String, &TapState)| {
            (
                tap.clone(),
                TapMark {
                    run: state.run,
                    totals: reading.before[tap],
                },
            )
        };
        let read = reading.difference.as_ref().map(Cells::of);
        let kept = || Some(self.banks[bank.index()].as_ref()?.difference.clone());
        let new = Baseline {
            time,
            sample: sample.map(SampleLevel::level),
            taps: states.iter().map(mark).collect(),
            zeroed: Vec::new(),
            difference: read
                .or_else(kept)
                .expect("cells are unchanged only against a baseline"),
            swallowed: false,
            void: false,
        };
        let change = reading.difference.map(|now| self.change_in(bank, now));
        let Some(old) = self.banks[bank.index()].replace(new) else {
            return Change::Unknown {
                since: None,
                why: Fault::new(State::Starting, "this is the first reading of the bank", []),
            };
        };

        let unknown = |state, what: &str, taps: Vec<&String>| {
            let names: Vec<_> = taps.iter().map(|tap| tap.as_str()).collect();
            Change::Unknown {
                since: Some(old.time),
                why: Fault::new(state, format!("tap {} {what}", names.join(", ")), taps),
            }
        };
        let packets = |tap: &String| reading.after[tap].since(&old.taps[tap].totals, bank);
        let restarted = |&tap: &&String| {
            old.taps[tap].run != states[tap].run
                || old.zeroed.contains(tap)
                || packets(tap).is_none()
        };
        let restarted: Vec<_> = segment.taps().filter(restarted).collect();
        if !restarted.is_empty() {
            return unknown(
                State::Restarted,
                "started anew: a restart, a reloaded pipeline or a deploy",
                restarted,
            );
        }
        if old.void {
            let detail = "its loss was held against the other bank, which has had a gap";
            return Change::Unknown {
                since: Some(old.time),
                why: Fault::new(State::Unsettled, detail, []),
            };
        }
        let missed = |tap: &String| {
            reading.after[tap]
                .missed
                .abs_diff(old.taps[tap].totals.missed)
        };
        let dropping = segment
            .taps()
            .filter(|tap| missed(tap) > 0)
            .cloned()
            .collect();
        if matches!(change, Some(None)) {
            let taps = segment.taps().collect();
            return unknown(
                State::Starting,
                "has a saved reading that does not fit the sketch",
                taps,
            );
        }
        Change::Known(Loss {
            since: old.time,
            packets: segment.upstream.iter().filter_map(packets).sum(),
            cells: change.flatten().as_ref().map(Cells::of),
            sample: old
                .sample
                .filter(|_| sample.map(SampleLevel::level) == old.sample),
            missed: [&segment.upstream, &segment.downstream]
                .map(|side| side.iter().map(missed).sum()),
            dropping,
        })
    }
}

impl Baseline {
    /// The packets that `taps` have counted in `bank` since, unless a total has gone back.
    fn grown(&self, taps: &[String], totals: &AllTotals, bank: Bank) -> Option<u64> {
        let grown = |tap| totals.get(tap)?.since(&self.taps.get(tap)?.totals, bank);
        taps.iter().map(grown).sum()
    }
}
