//! Changing the sample level of a bank without mixing two levels in one report.
//!
//! A baseline says at which level its bank has counted since. That is forgotten, and saved, before
//! the taps are changed. It is noted again only if they all have the new level and the bank has
//! counted nothing meanwhile. A baseline without a level gives only a total, once.

use super::epoch::GroupTaps;
use super::ledger::Ledger;
use super::look::Look;
use super::shared::Shared;
use crate::config::Segment;
use crate::flow::SampleLevel;
use crate::monitor::core::{Context, Journal, TapStates};
use crate::target::Bank;

/// The level at which `bank` is counting, if that is known.
pub(super) fn level(journal: &Journal<Ledger>, bank: Bank) -> Option<SampleLevel> {
    SampleLevel::new(journal.state().banks[bank.index()].as_ref()?.sample?)
}

/// Saves that the level of `bank` is about to change.
pub(super) fn forget_level(journal: &mut Journal<Ledger>, bank: Bank) {
    if let Some(baseline) = &mut journal.state_mut().banks[bank.index()] {
        baseline.sample = None;
    }
    journal.save();
}

/// The check that a segment's taps have their new level.
pub(super) struct Confirming {
    /// The request to the keepers that sets it.
    version: u64,
    look: Option<(TapStates, Look)>,
}

impl Confirming {
    pub fn new(version: u64) -> Self {
        let look = None;
        Self { version, look }
    }

    /// Tells whether it has ended. If all is well, the new level of `bank` is then in the journal.
    pub fn poll(
        &mut self,
        cx: &mut Context,
        shared: &Shared,
        segment: &Segment,
        taps: &GroupTaps,
        (bank, journal): (Bank, &mut Journal<Ledger>),
    ) -> bool {
        let (states, look) = match &mut self.look {
            Some(begun) => begun,
            None => match taps.states(&shared.config, segment, self.version) {
                Some(Ok(states)) => self.look.insert((states, Look::at_totals())),
                failed => return failed.is_some(),
            },
        };
        let Some(found) = look.poll(cx, shared, segment, states) else {
            return false;
        };
        let level = taps.wanted.sample[bank.index()];
        if let (Ok(found), Some(baseline)) = (found, &mut journal.state_mut().banks[bank.index()]) {
            let is_unchanged = states.iter().all(|(tap, state)| {
                let counted = found.totals[tap].since(&baseline.taps[tap].totals, bank);
                state.sample[bank.index()] == level && counted == Some(0)
            });
            baseline.sample = is_unchanged.then_some(level.level());
            journal.save();
        }
        true
    }
}
