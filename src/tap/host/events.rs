//! What a host tells its operator.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::interface::Hook;
use crate::switch::SwitchError;

/// A warning, or why counting has stopped.
pub(super) type Event = Result<String, SwitchError>;

/// Where events go. Nobody listens once the host has stopped, which is no fault.
#[derive(Clone)]
pub(super) struct Events {
    sender: UnboundedSender<Event>,
    said: Arc<Mutex<BTreeSet<(String, &'static str)>>>,
}

impl Events {
    pub fn new() -> (Self, UnboundedReceiver<Event>) {
        let ((sender, receiver), said) = (unbounded_channel(), Arc::default());
        (Self { sender, said }, receiver)
    }

    pub fn warn(&self, warning: String) {
        let _ = self.sender.send(Ok(warning));
    }

    /// Warns about `hook`, unless it has had a warning on this `topic`.
    pub fn warn_once(&self, hook: &Hook, topic: &'static str, warning: String) {
        let place = format!("{} {}", hook.interface.name, hook.direction);
        let mut said = self.said.lock().unwrap_or_else(PoisonError::into_inner);
        if said.insert((place.clone(), topic)) {
            self.warn(format!("{place}: {warning}"));
        }
    }

    pub fn fail(&self, error: SwitchError) {
        let _ = self.sender.send(Err(error));
    }
}
