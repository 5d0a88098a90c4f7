//! The monitor's state machine. It has no I/O, clock or task of its own.
//!
//! Whoever runs it, the Tokio driver or the simulation, repeats three steps:
//!
//! 1. Give [`Core::poll`] the time. It does all that is due, and says when to poll again.
//! 2. Start each [`Action`] that [`Core::next_action`] gives, such as a call to a switch.
//! 3. Wait until that time, or until an action ends, and give its outcome to [`Core::handle`].
//!
//! The same outcomes at the same times always lead to the same actions, so a run can be replayed.
//! How segments are measured is up to a [`Method`], which acts through a [`Context`].

mod action;
mod call;
mod context;
mod joining;
mod journal;
mod promise;
mod roll;
mod state_file;
mod sums;

use std::sync::Arc;

#[cfg(test)]
pub(super) use action::Contents;
pub(super) use action::{Action, File, Now, Outcome, Task, Ticket, Time};
pub(super) use call::{Answer, Call, Reply, TapStates, Taps};
pub(super) use context::{Context, Part};
pub(super) use journal::{Commit, Journal, Opened};
pub(super) use promise::{All, Promise};
pub(super) use roll::Roll;
pub(super) use sums::Sums;

use crate::config::Config;
use crate::switch::FleetError;

/// A way to measure segments. None of its functions may wait: each starts what it needs through
/// the context, and is polled again when that has ended.
pub(crate) trait Method: Send {
    /// Starts to measure the segments of `config`, and lets go of any others. Those that it has
    /// already go on without a gap.
    fn configure(&mut self, cx: &mut Context, config: Arc<Config>);

    /// Does all that is due in `part`, which has had an outcome or has asked to be woken.
    fn poll(&mut self, cx: &mut Context, part: Part);

    /// Starts to undo what it has done to the network.
    fn stop(&mut self, cx: &mut Context);

    /// Once it has ended, the switches that it could not leave in good order.
    fn ended(&mut self) -> Option<Vec<FleetError>>;
}

/// A method, with the timers and the unfinished actions that it waits for.
pub(super) struct Core<M: Method + ?Sized> {
    cx: Context,
    method: Box<M>,
}

impl<M: Method + ?Sized> Core<M> {
    /// Without `keeps_state` it neither loads nor saves a file.
    pub fn new(method: Box<M>, now: Now, keeps_state: bool) -> Self {
        let cx = Context::new(now, keeps_state);
        Self { cx, method }
    }

    /// See [`Method::configure`].
    pub fn configure(&mut self, now: Now, config: Arc<Config>) {
        self.cx.enter(now, Part::MAIN);
        self.method.configure(&mut self.cx, config);
        self.cx.wake(Part::MAIN);
    }

    /// See [`Method::stop`]. Go on polling until [`ended`](Self::ended) gives something.
    pub fn stop(&mut self, now: Now) {
        self.cx.enter(now, Part::MAIN);
        self.method.stop(&mut self.cx);
        self.cx.wake(Part::MAIN);
    }

    /// Takes in how the action with `ticket` has ended. The next poll acts on it.
    pub fn handle(&mut self, ticket: Ticket, outcome: Outcome) {
        self.cx.handle(ticket, outcome);
    }

    /// Does all that is due at `now`, and gives the time at which more will be.
    pub fn poll(&mut self, now: Now) -> Option<Time> {
        while let Some(part) = self.cx.next_due(now) {
            self.method.poll(&mut self.cx, part);
        }
        self.cx.send_calls();
        self.cx.next_time()
    }

    /// The next thing to do for it. Actions may run side by side, and end in any order.
    pub fn next_action(&mut self) -> Option<Action> {
        self.cx.next_action()
    }

    /// See [`Method::ended`].
    pub fn ended(&mut self) -> Option<Vec<FleetError>> {
        self.method.ended()
    }

    pub fn into_method(self) -> Box<M> {
        self.method
    }
}
