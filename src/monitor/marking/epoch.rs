//! What the segments of a group know of the present epoch.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use super::keeper::{Keeper, Wanted};
use super::loss::Period;
use crate::config::{Config, Segment};
use crate::monitor::core::{TapStates, Time};
use crate::monitor::record::{Fault, State};
use crate::target::Bank;

/// The time from one flip of the colour to the next.
#[derive(Clone, Copy, Default)]
pub(super) struct Epoch {
    /// It is 0 before the first flip.
    pub number: u64,
    /// The request to the keepers that flipped the colour.
    pub version: u64,
    pub began: Time,
    /// The times of the flip that began it and of the two before, as far as this monitor made them.
    pub flips: [Option<SystemTime>; 3],
    /// When it ends if every segment has been read by then.
    pub end: Time,
    /// When it ends otherwise. A segment whose packets are still on their way moves this back.
    pub deadline: Time,
}

impl Epoch {
    /// The bank that is read in it. The taps write the other colour meanwhile.
    pub fn idle(&self) -> Bank {
        Bank::BOTH[(self.number % 2) as usize]
    }

    /// Makes it last two epochs of `length`, unless it does already.
    pub fn double(&mut self, length: Duration) {
        if self.end < self.began + 2 * length {
            self.end += length;
            self.deadline = self.deadline.max(self.end);
        }
    }

    /// The time in which the idle bank has had packets, if it was last read at `since`.
    pub fn period(&self, since: Option<SystemTime>) -> Period {
        let [end, flipped_to, last_idle] = self.flips;
        let end = end.expect("an epoch begins with a flip");
        // A bank that was not read when it was last idle has the packets of earlier epochs too.
        let is_one_epoch = last_idle.is_some() && since >= last_idle;
        let start = flipped_to.filter(|_| is_one_epoch).or(since);
        Period {
            start: start.unwrap_or(end),
            end,
        }
    }
}

/// The taps of a group: what is wanted of them, and how far each switch has got with that.
pub(super) struct GroupTaps {
    pub wanted: Wanted,
    /// By switch.
    pub keepers: BTreeMap<String, Keeper>,
}

impl GroupTaps {
    /// Asks every keeper to act, and gives the version that they will answer with.
    pub fn want(&mut self, change: impl FnOnce(&mut Wanted)) -> u64 {
        self.wanted.version += 1;
        change(&mut self.wanted);
        self.wanted.version
    }

    pub fn have_all_tried(&self, version: u64) -> bool {
        self.keepers.values().all(|it| it.version >= version)
    }

    fn keeper(&self, config: &Config, tap: &String) -> &Keeper {
        &self.keepers[&config.taps[tap].switch]
    }

    /// The state of each tap of `segment`, once their keepers have tried request `version`.
    pub fn states(
        &self,
        config: &Config,
        segment: &Segment,
        version: u64,
    ) -> Option<Result<TapStates, Fault>> {
        let state = |tap: &String| {
            let keeper = self.keeper(config, tap);
            (keeper.version >= version).then(|| match &keeper.result {
                Ok(states) => Ok((tap.clone(), states[tap])),
                Err(error) => Err(Fault::of_switch(config, tap, error)),
            })
        };
        let states = Fault::gather(segment.taps().map(state).collect::<Option<_>>()?);
        Some(states.map(TapStates::from_iter))
    }

    /// The fault of the first of `taps` whose switch has failed, or has not done request `version`.
    pub fn fault(&self, config: &Config, taps: &[&String], version: u64) -> Option<Fault> {
        let failure = |tap| {
            let error = self.keeper(config, tap).result.as_ref().err()?;
            Some(Fault::of_switch(config, tap, error))
        };
        taps.iter().copied().find_map(failure).or_else(|| {
            let late = taps
                .iter()
                .copied()
                .filter(|tap| self.keeper(config, tap).version < version);
            let late: Vec<_> = late.collect();
            let detail = format!("tap {} has not been set for this epoch yet", late.first()?);
            Some(Fault::new(State::Slow, detail, late))
        })
    }
}
