//! The connection to one switch, and keeping its taps as a group wants them.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{Mutex, watch};

use super::Shared;
use crate::config::registers::{Bank, Mode, TapState};
use crate::flow::SampleLevel;
use crate::switch::{Device, SwitchError};

/// One connection to a switch, shared by all segments, since only one can be its primary client.
pub(super) struct Link {
    name: String,
    device: Mutex<Option<Arc<Device>>>,
    /// Held while register blocks are given out.
    installing: Mutex<()>,
}

impl Link {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            device: Mutex::default(),
            installing: Mutex::default(),
        }
    }

    /// Runs `work` on the switch. A failure ends the connection, and the next call makes another.
    pub async fn call<T, F>(
        &self,
        shared: &Shared,
        work: impl FnOnce(Arc<Device>) -> F,
    ) -> Result<T, SwitchError>
    where
        F: Future<Output = Result<T, SwitchError>>,
    {
        let device = self.device(shared).await?;
        let result = work(device.clone()).await;
        if result.is_err() {
            // A busy lock means that another task has already started to reconnect, or soon fails too.
            if let Ok(mut current) = self.device.try_lock() {
                current.take_if(|current| Arc::ptr_eq(current, &device));
            }
        }
        result
    }

    async fn device(&self, shared: &Shared) -> Result<Arc<Device>, SwitchError> {
        let config = &shared.config;
        let timeout = config.timing.timeout;
        let mut current = tokio::time::timeout(timeout, self.device.lock())
            .await
            .map_err(|_| SwitchError::Timeout(timeout))?;
        if let Some(device) = &*current {
            return Ok(device.clone());
        }
        let switch = shared
            .connector
            .connect(&self.name, &config.switches[&self.name], timeout)
            .await?;
        let device = Device::open(switch, config, &self.name).await?;
        device.set_scopes().await?;
        Ok(current.insert(Arc::new(device)).clone())
    }
}

/// What a group wants of all its taps.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Wanted {
    /// Grows with every request.
    pub version: u64,
    pub active: Bank,
    pub sample: [SampleLevel; 2],
}

/// The version that a keeper last tried, and the tap states that resulted.
pub(super) type Kept = (u64, Result<BTreeMap<String, TapState>, SwitchError>);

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
            let wish = *wanted.borrow_and_update();
            let link = &self.shared.links[&self.switch];
            let result = link
                .call(&self.shared, |device| self.apply(link, device, wish))
                .await;
            if let Ok(states) = &result {
                self.runs = states
                    .iter()
                    .map(|(tap, state)| (tap.clone(), state.run))
                    .collect();
            }
            kept.send_modify(|kept| *kept = (wish.version, result));
        }
    }

    async fn apply(
        &self,
        link: &Link,
        device: Arc<Device>,
        wish: Wanted,
    ) -> Result<BTreeMap<String, TapState>, SwitchError> {
        let found = device.states().await?;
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
            state.clear = self.shared.config.taps[tap].clear_colour;
            state.sample = wish.sample;
            if wish.sample != [SampleLevel::ALL_FLOWS; 2] {
                // From here on the sum of its banks is not a whole count, so `decode` must refuse it.
                state.deployment = 0;
            }
            surprised |= old.is_none_or(|old| self.runs.get(tap) != Some(&old.run));
            let same_role = |old: TapState| {
                std::mem::discriminant(&old.mode) == std::mem::discriminant(&state.mode)
            };
            if !old.is_some_and(same_role) || !self.runs.contains_key(tap) {
                new.push((tap.clone(), state));
            } else if old != Some(state) {
                changed.push((tap.clone(), state));
            }
            states.insert(tap.clone(), state);
        }
        if surprised {
            device.check_program().await?;
        }
        if !changed.is_empty() {
            device.update(&changed).await?;
        }
        if !new.is_empty() {
            let _turn = link.installing.lock().await;
            device.install(&mut new).await?;
            states.extend(new);
        }
        Ok(states)
    }
}
