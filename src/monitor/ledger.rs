//! The last reading of each bank of a segment, and what a new reading says against it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::State;
use super::reading::Reading;
use super::record::Fault;
use crate::config::Segment;
use crate::config::registers::{Bank, TapState};
use crate::flow::{FlowSketch, Missed, SampleLevel};
use crate::sketch::Sketch;
use crate::switch::Totals;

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
    /// For each family, the cells, the total and its width.
    difference: Vec<(Vec<u32>, i64, u32)>,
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

pub(super) struct Loss {
    pub since: SystemTime,
    pub packets: u64,
    pub sketch: FlowSketch,
    /// The level that the cells hold. Without one, only the total means anything.
    pub sample: Option<SampleLevel>,
    /// Missed packets have no known colour, so they count against both banks.
    pub missed: Missed,
    /// The taps that missed them.
    pub dropping: Vec<String>,
}

impl Ledger {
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
        let store = |(_, sketch): (_, &Sketch)| {
            (sketch.cells().to_vec(), sketch.total(), sketch.total_bits())
        };
        let new = Baseline {
            time,
            sample: sample.map(SampleLevel::level),
            taps: states.iter().map(mark).collect(),
            zeroed: Vec::new(),
            difference: reading.difference.families().map(store).collect(),
        };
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
        let missed = Missed {
            upstream: segment.upstream.iter().map(missed).sum(),
            downstream: segment.downstream.iter().map(missed).sum(),
        };
        let packets = segment.upstream.iter().filter_map(packets).sum();
        let mut loss = reading.difference;
        match old.sketch(&loss).map(|earlier| loss.subtract(&earlier)) {
            Some(Ok(())) => Change::Known(Loss {
                since: old.time,
                packets,
                sketch: loss,
                sample: sample.filter(|level| Some(level.level()) == old.sample),
                missed,
                dropping,
            }),
            _ => unknown(
                State::Starting,
                "has a saved reading that does not fit the sketch",
                segment.taps().collect(),
            ),
        }
    }
}

impl Baseline {
    fn sketch(&self, like: &FlowSketch) -> Option<FlowSketch> {
        let mut stored = self.difference.iter().cloned();
        let next = |_, scheme: &std::sync::Arc<crate::sketch::Scheme>| {
            let (cells, total, bits) = stored.next().ok_or(())?;
            Sketch::from_cells(scheme.clone(), cells, total, bits).map_err(drop)
        };
        like.refilled(next).ok()
    }
}
