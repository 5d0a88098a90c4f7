//! Borrowing the taps of a config for a check, and putting them back.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::rounds::{Rounds, unless_empty};
use crate::monitor::core::{Call, Context, TapStates, Taps};
use crate::monitor::error::MonitorError;
use crate::switch::SwitchError;
use crate::target::{Mode, TapState};

/// The state of each tap, by switch and then by name.
pub(super) type States = BTreeMap<String, Arc<TapStates>>;

/// After a whole number of epochs a colour is the same again, so it is looked at this many times more.
const LOOKS_FOR_A_FLIP: u32 = 3;

pub(super) fn read_states(rounds: &mut Rounds, cx: &mut Context) -> Option<States> {
    let answers = rounds.call(cx, |_| [Call::States])?.into_iter();
    Some(
        answers
            .map(|(switch, _, states)| (switch, states))
            .collect(),
    )
}

/// Finding out how the taps are, and whether a monitor is using them.
pub(super) struct Borrowing {
    rounds: Rounds,
    first: Option<States>,
    looks: u32,
    is_pausing: bool,
}

impl Borrowing {
    pub fn new(rounds: Rounds) -> Self {
        Self {
            rounds,
            first: None,
            looks: 0,
            is_pausing: false,
        }
    }

    /// The taps as they are, unless a monitor is flipping their colour.
    pub fn poll(&mut self, cx: &mut Context) -> Option<Result<States, MonitorError>> {
        let is_marking = |state: &TapState| matches!(state.mode, Mode::Mark(_));
        loop {
            if self.is_pausing {
                self.rounds.pause(cx, self.rounds.config.timing.epoch / 2)?;
                self.is_pausing = false;
            }
            let now = read_states(&mut self.rounds, cx)?;
            let first = self.first.get_or_insert_with(|| now.clone());
            let has_flipped = |(switch, taps): (&String, &Arc<TapStates>)| {
                let later = |tap| now.get(switch)?.get(tap).filter(|state| is_marking(state));
                taps.iter()
                    .any(|(tap, state)| later(tap).is_some_and(|later| later.mode != state.mode))
            };
            if first.iter().any(has_flipped) {
                return Some(Err(MonitorError {
                    problem: "a `watch` is flipping the colour of these taps".into(),
                    fix: "stop it for the check; it reports the time between when it starts again"
                        .into(),
                }));
            }
            let mut states = first.values().flat_map(|taps| taps.values());
            if self.looks == LOOKS_FOR_A_FLIP || !states.any(is_marking) {
                // The lease of a host may have run out since the first look.
                return Some(Ok(now));
            }
            (self.looks, self.is_pausing) = (self.looks + 1, true);
        }
    }
}

#[derive(Clone, Copy)]
enum Step {
    Scopes,
    States,
    Remove,
    Update,
    Install,
    Lease,
}

/// Putting the taps back as they were found.
pub(super) struct Returning {
    rounds: Rounds,
    steps: &'static [Step],
    found: States,
    now: States,
}

impl Returning {
    pub fn new(rounds: Rounds, found: States) -> Self {
        use Step::*;
        Self {
            rounds,
            steps: &[Scopes, States, Remove, Update, Install, Lease],
            found,
            now: BTreeMap::new(),
        }
    }

    /// Gives the switches where that has failed, once it is done.
    pub fn poll(&mut self, cx: &mut Context) -> Option<BTreeMap<String, SwitchError>> {
        while let [step, rest @ ..] = self.steps {
            let (rounds, found, now) = (&mut self.rounds, &self.found, &self.now);
            // A switch that was never found is left alone.
            let on_each =
                |call: Call| move |switch: &String| found.get(switch).map(|_| call.clone());
            let both = |switch: &String| Some((&**found.get(switch)?, &**now.get(switch)?));
            match step {
                Step::Scopes => rounds.tell(cx, on_each(Call::SetScopes))?,
                Step::States => self.now = read_states(rounds, cx)?,
                Step::Remove => rounds.tell(cx, |switch| {
                    let (found, now) = both(switch)?;
                    let added = now.keys().filter(|&tap| !found.contains_key(tap));
                    unless_empty(added.cloned().collect(), Call::Remove)
                })?,
                Step::Update => rounds.tell(cx, |switch| {
                    let [same, _] = changed(both(switch)?);
                    unless_empty(same, Call::Update)
                })?,
                Step::Install => rounds.tell(cx, |switch| {
                    let [_, anew] = changed(both(switch)?);
                    unless_empty(anew, Call::Install)
                })?,
                Step::Lease => rounds.tell(cx, on_each(Call::Lease(None)))?,
            }
            self.steps = rest;
        }
        let mut failed = std::mem::take(&mut self.rounds.failed);
        failed.retain(|switch, _| self.found.contains_key(switch));
        Some(failed)
    }
}

/// The taps that are not as they were found: those that can go on, and those that must start anew.
fn changed((found, now): (&TapStates, &TapStates)) -> [Taps; 2] {
    let (mut same, mut anew) = (Taps::new(), Taps::new());
    for (tap, &state) in found {
        match now.get(tap) {
            Some(now) if *now == state => {}
            Some(now) if now.run == state.run => same.push((tap.clone(), state)),
            // It has counted other packets meanwhile, which no earlier reading goes with.
            _ => {
                let deployment = 0;
                anew.push((
                    tap.clone(),
                    TapState {
                        deployment,
                        ..state
                    },
                ));
            }
        }
    }
    [same, anew]
}
