//! Keeping a group's taps on one switch as the group wants them.
//!
//! Each request starts a round: read the taps' states, compare them with what is wanted, and write
//! what differs. Reading first is how a restart of the switch is noticed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;
use crate::flow::SampleLevel;
use crate::monitor::core::{Call, Context, Reply, TapStates, Taps, Time};
use crate::monitor::record::Fault;
use crate::switch::SwitchError;
use crate::target::{Bank, Mode};

/// A host stops marking after this many epochs without a word from the monitor.
const LEASE_EPOCHS: u32 = 4;
/// The shortest lease, so that a busy moment does not end the marking of very short epochs.
const SHORTEST_LEASE: Duration = Duration::from_secs(1);

/// What a group wants of all its taps.
#[derive(Clone, Debug, Default)]
pub(super) struct Wanted {
    /// Grows with every request.
    pub version: u64,
    /// The colour to write.
    pub active: Bank,
    pub sample: [SampleLevel; 2],
    /// Why the taps are to change no packet any more.
    pub stopped: Option<Fault>,
}

enum Step {
    Idle,
    Scoping(Reply<()>),
    /// The states are being read, and meanwhile the lease is renewed.
    Reading(Reply<Arc<TapStates>>, Option<Reply<()>>),
    Checking(Reply<()>),
    Updating(Reply<()>),
    Installing(Reply<Taps>),
}

/// One round, and the writes that it has still to make.
#[derive(Default)]
struct Round {
    version: u64,
    began: Time,
    states: TapStates,
    changed: Taps,
    new: Taps,
}

pub(super) struct Keeper {
    switch: String,
    /// Each tap, and whether it marks.
    taps: BTreeMap<String, bool>,
    /// The `run` that each tap was last seen with. A tap that is not here gets a new one, which
    /// tells any other reader that its past readings no longer hold.
    runs: BTreeMap<String, u32>,
    step: Step,
    round: Round,
    /// How long the last round that succeeded took.
    took: Duration,
    /// The last request that it has carried out or failed at.
    pub version: u64,
    /// The states that resulted, which are none before the first round.
    pub result: Result<TapStates, SwitchError>,
    /// Whether the switch has ever answered, and so whether a tap may have been told to mark.
    pub was_reached: bool,
}

impl Keeper {
    pub fn new(switch: String, taps: BTreeMap<String, bool>, runs: &BTreeMap<String, u32>) -> Self {
        let run = |tap: &String| Some((tap.clone(), *runs.get(tap)?));
        Self {
            switch,
            runs: taps.keys().filter_map(run).collect(),
            taps,
            step: Step::Idle,
            round: Round::default(),
            took: Duration::ZERO,
            version: 0,
            result: Ok(TapStates::new()),
            was_reached: false,
        }
    }

    /// Gives up the round, and tells whether no write is under way that could undo a later one.
    pub fn close(&mut self) -> bool {
        match &self.step {
            Step::Updating(reply) if !reply.is_ready() => return false,
            Step::Installing(reply) if !reply.is_ready() => return false,
            _ => self.step = Step::Idle,
        }
        true
    }

    pub fn poll(&mut self, cx: &mut Context, shared: &Shared, wanted: &Wanted) {
        while let Some(next) = self.advance(cx, shared, wanted) {
            self.step = next.unwrap_or_else(|error| {
                (self.version, self.result) = (self.round.version, Err(error));
                Step::Idle
            });
        }
    }

    /// The next step, unless the present one has to wait.
    fn advance(
        &mut self,
        cx: &mut Context,
        shared: &Shared,
        wanted: &Wanted,
    ) -> Option<Result<Step, SwitchError>> {
        Some(match &self.step {
            Step::Idle if self.version >= wanted.version => return None,
            Step::Idle => {
                self.round = Round {
                    version: wanted.version,
                    began: cx.now(),
                    ..Round::default()
                };
                // After a failure the switch may be another one, with other scopes.
                Ok(match self.version == 0 || self.result.is_err() {
                    true => Step::Scoping(cx.call(&self.switch, Call::SetScopes)),
                    false => self.read(cx, shared, wanted),
                })
            }
            Step::Scoping(reply) => reply.take()?.map(|()| self.read(cx, shared, wanted)),
            Step::Reading(_, Some(lease)) if !lease.is_ready() => return None,
            Step::Reading(states, lease) => {
                let found = states.take()?;
                self.was_reached |= found.is_ok();
                let leased = lease.as_ref().and_then(Reply::take).transpose();
                let found = found.and_then(|found| leased.map(|_| found));
                found.map(|found| match self.compare(shared, wanted, &found) {
                    true => self.write(cx),
                    false => Step::Checking(cx.call(&self.switch, Call::CheckProgram)),
                })
            }
            Step::Checking(reply) | Step::Updating(reply) => reply.take()?.map(|()| self.write(cx)),
            Step::Installing(reply) => reply.take()?.map(|installed| {
                self.round.states.extend(installed);
                self.write(cx)
            }),
        })
    }

    fn read(&self, cx: &mut Context, shared: &Shared, wanted: &Wanted) -> Step {
        let changes_packets = |(tap, &marks)| marks || shared.config.taps[tap].clear_colour;
        let needs_lease = wanted.stopped.is_none() && self.taps.iter().any(changes_packets);
        // Calls that wait in a long queue must not let the lease run out between them.
        let lease = SHORTEST_LEASE.max(LEASE_EPOCHS * shared.config.timing.epoch.max(self.took));
        let lease = Call::Lease((!shared.options.keep_marking).then_some(lease));
        let lease = needs_lease.then(|| cx.call(&self.switch, lease));
        Step::Reading(cx.call(&self.switch, Call::States), lease)
    }

    /// Plans the writes that lead from the states `found` to those `wanted` by now. Returns false
    /// if a tap is not as it was left, so that the switch may be running another program.
    fn compare(&mut self, shared: &Shared, wanted: &Wanted, found: &TapStates) -> bool {
        let (round, mut is_as_left) = (&mut self.round, true);
        round.version = wanted.version;
        for (tap, &marks) in &self.taps {
            let old = found.get(tap).copied();
            let mut state = old.unwrap_or_default();
            state.mode = match marks {
                true => Mode::Mark(wanted.active),
                false => Mode::Follow,
            };
            state.clear = shared.config.taps[tap].clear_colour;
            state.sample = wanted.sample;
            if wanted.stopped.is_some() {
                state = state.unmarking();
            }
            if wanted.sample != [SampleLevel::ALL_FLOWS; 2] {
                // From here on the sum of its banks is not a whole count, so `decode` must refuse it.
                state.deployment = 0;
            }
            is_as_left &= old.is_some_and(|old| self.runs.get(tap) == Some(&old.run));
            // Taps that mark or follow put a packet in the same bank. A plain one does not.
            if old.is_none_or(|old| old.mode == Mode::Plain) || !self.runs.contains_key(tap) {
                round.new.push((tap.clone(), state));
            } else if old != Some(state) {
                round.changed.push((tap.clone(), state));
            }
            round.states.insert(tap.clone(), state);
        }
        is_as_left
    }

    /// Starts the round's next write, or ends the round.
    fn write(&mut self, cx: &mut Context) -> Step {
        let Round { changed, new, .. } = &mut self.round;
        if !changed.is_empty() {
            return Step::Updating(cx.call(&self.switch, Call::Update(std::mem::take(changed))));
        }
        if !new.is_empty() {
            return Step::Installing(cx.call(&self.switch, Call::Install(std::mem::take(new))));
        }
        let round = std::mem::take(&mut self.round);
        let runs = round.states.iter().map(|(tap, it)| (tap.clone(), it.run));
        self.runs = runs.collect();
        self.took = cx.now() - round.began;
        (self.version, self.result) = (round.version, Ok(round.states));
        Step::Idle
    }
}
