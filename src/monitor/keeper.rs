//! Keeping a group's taps on one switch as the group wants them.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::watch;

use super::record::Fault;
use super::shared::Shared;
use crate::flow::SampleLevel;
use crate::switch::SwitchError;
use crate::target::{Bank, Mode, TapState};

/// What a group wants of all its taps.
#[derive(Clone, Debug, Default)]
pub(super) struct Wanted {
    /// Grows with every request.
    pub version: u64,
    pub active: Bank,
    pub sample: [SampleLevel; 2],
    /// Why the taps are to change no packet any more.
    pub stopped: Option<Arc<Fault>>,
}

/// The version that a keeper last tried, and the tap states that resulted.
pub(super) type Kept = (u64, Result<BTreeMap<String, TapState>, SwitchError>);

/// A group's way to its keepers.
pub(super) struct Keepers {
    pub wanted: watch::Sender<Wanted>,
    /// By switch.
    pub kept: BTreeMap<String, watch::Receiver<Kept>>,
}

impl Keepers {
    /// Asks every keeper to act, and returns the version that they will answer with.
    pub fn want(&self, change: impl FnOnce(&mut Wanted)) -> u64 {
        self.wanted.send_modify(|wanted| {
            wanted.version += 1;
            change(wanted);
        });
        self.wanted.borrow().version
    }

    /// Waits until every keeper has tried `version`.
    pub async fn tried(&self, version: u64) {
        for mut kept in self.kept.values().cloned() {
            // A keeper that has gone does nothing more.
            let _ = kept.wait_for(|kept| kept.0 >= version).await;
        }
    }
}

/// Keeps one group's taps on one switch as the group wants them.
pub(super) struct Keeper {
    pub shared: Arc<Shared>,
    pub switch: String,
    /// Each tap, and whether it marks.
    pub taps: BTreeMap<String, bool>,
    /// The `run` that each tap was last seen with. A tap that is not here gets a new one, which
    /// tells any other reader that its past readings no longer hold.
    pub runs: BTreeMap<String, u32>,
}

impl Keeper {
    pub async fn run(mut self, mut wanted: watch::Receiver<Wanted>, kept: watch::Sender<Kept>) {
        while wanted.changed().await.is_ok() {
            let wish = wanted.borrow_and_update().clone();
            let result = self.apply(&wish).await;
            if let Ok(states) = &result {
                self.runs = states
                    .iter()
                    .map(|(tap, state)| (tap.clone(), state.run))
                    .collect();
            }
            kept.send_modify(|kept| *kept = (wish.version, result));
        }
    }

    async fn apply(&self, wish: &Wanted) -> Result<BTreeMap<String, TapState>, SwitchError> {
        let (shared, link) = (&*self.shared, &self.shared.links[&self.switch]);
        let found = link.states().await?;
        let (mut states, mut changed, mut new) = (BTreeMap::new(), Vec::new(), Vec::new());
        let mut surprised = false;
        for (tap, &marks) in &self.taps {
            let old = found.get(tap).copied();
            let mut state = old.unwrap_or_default();
            state.mode = if marks {
                Mode::Mark(wish.active)
            } else {
                Mode::Follow
            };
            state.clear = shared.config.taps[tap].clear_colour;
            state.sample = wish.sample;
            if wish.stopped.is_some() {
                state = state.unmarking();
            }
            if wish.sample != [SampleLevel::ALL_FLOWS; 2] {
                // From here on the sum of its banks is not a whole count, so `decode` must refuse it.
                state.deployment = 0;
            }
            surprised |= old.is_none_or(|old| self.runs.get(tap) != Some(&old.run));
            // Taps that mark or follow put a packet in the same bank. A plain one does not.
            if old.is_none_or(|old| old.mode == Mode::Plain) || !self.runs.contains_key(tap) {
                new.push((tap.clone(), state));
            } else if old != Some(state) {
                changed.push((tap.clone(), state));
            }
            states.insert(tap.clone(), state);
        }
        if surprised {
            link.check_program().await?;
        }
        if states.values().any(|&state| state != state.unmarking()) {
            link.renew_lease().await?;
        }
        if !changed.is_empty() {
            link.update(changed).await?;
        }
        if !new.is_empty() {
            states.extend(link.install(new).await?);
        }
        Ok(states)
    }
}
