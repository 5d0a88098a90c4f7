//! Reading the taps of a trial: their totals, and one bank of each.

use std::collections::BTreeMap;

use super::rounds::{Rounds, unless_empty};
use super::seen::Moment;
use crate::flow::FlowSketch;
use crate::monitor::core::{Call, Context, Taps};
use crate::monitor::marking::look::AllTotals;
use crate::switch::Totals;
use crate::target::Bank;

/// How often a bank is read in the hope that no packet is counted meanwhile.
const ATTEMPTS: u32 = 3;

/// The taps of each switch.
pub(super) type TapsBySwitch = BTreeMap<String, Taps>;

pub(super) fn read_totals(
    rounds: &mut Rounds,
    cx: &mut Context,
    taps: &TapsBySwitch,
) -> Option<AllTotals> {
    let ask = |switch: &String| unless_empty(taps.get(switch)?.clone(), Call::Totals);
    let answers = rounds.call::<Vec<Totals>, _>(cx, ask)?.into_iter();
    let names = |switch: &String| taps[switch].iter().map(|(tap, _)| tap.clone());
    Some(
        answers
            .flat_map(|(switch, _, totals)| names(&switch).zip(totals))
            .collect(),
    )
}

/// The reading of one bank of every tap.
pub(super) struct Snapshots {
    bank: Bank,
    /// The taps that have not been read while they stood still.
    taps: TapsBySwitch,
    attempts: u32,
    before: Option<AllTotals>,
    cells: Option<BTreeMap<String, FlowSketch>>,
    moment: Moment,
}

impl Snapshots {
    pub fn new(bank: Bank, taps: TapsBySwitch) -> Self {
        Self {
            bank,
            taps,
            attempts: 0,
            before: None,
            cells: None,
            moment: Moment::new(),
        }
    }

    /// Gives every tap whose switch has not failed, once it is done.
    pub fn poll(&mut self, rounds: &mut Rounds, cx: &mut Context) -> Option<Moment> {
        let bank = self.bank;
        while self.attempts < ATTEMPTS {
            let before = match &self.before {
                Some(before) => before,
                None => self.before.insert(read_totals(rounds, cx, &self.taps)?),
            };
            if self.cells.is_none() {
                let read = |switch: &String| {
                    let taps = self.taps.get(switch).into_iter().flatten();
                    Vec::from_iter(taps.map(|(tap, state)| Call::Bank(tap.clone(), *state, bank)))
                };
                let named = |(_, call, sketch)| match call {
                    Call::Bank(tap, ..) => Some((tap, sketch)),
                    _ => None,
                };
                self.cells = Some(
                    rounds
                        .call(cx, read)?
                        .into_iter()
                        .filter_map(named)
                        .collect(),
                );
            }
            let after = read_totals(rounds, cx, &self.taps)?;
            let read =
                |(tap, sketch): (String, _)| Some((tap.clone(), (sketch, *after.get(&tap)?)));
            self.moment
                .extend(self.cells.take().into_iter().flatten().filter_map(read));
            let has_moved = |tap: &String| {
                after
                    .get(tap)
                    .is_some_and(|it| it.since(&before[tap], bank) != Some(0))
            };
            for taps in self.taps.values_mut() {
                taps.retain(|(tap, _)| has_moved(tap));
            }
            (self.before, self.attempts) = (Some(after), self.attempts + 1);
        }
        Some(std::mem::take(&mut self.moment))
    }
}
