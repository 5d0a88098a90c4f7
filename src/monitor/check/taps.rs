//! Borrowing the taps of a config for a check, and putting them back.

use std::collections::BTreeMap;

use futures::future::join_all;

use crate::config::Config;
use crate::monitor::error::MonitorError;
use crate::switch::{Connector, Device, SwitchError};
use crate::target::{Mode, TapState};

/// The state of each tap, by switch and then by name.
pub(super) type States = BTreeMap<String, BTreeMap<String, TapState>>;

/// The switches that the segments of a config have taps on. One that fails keeps its error.
pub(super) struct Network<'a> {
    pub config: &'a Config,
    pub devices: BTreeMap<String, Result<Device, SwitchError>>,
}

impl<'a> Network<'a> {
    pub async fn open(config: &'a Config, connector: &dyn Connector) -> Self {
        let taps = config.segments.values().flat_map(|segment| segment.taps());
        let names: std::collections::BTreeSet<_> =
            taps.map(|tap| &config.taps[tap].switch).collect();
        let open = |name: &'a String| async move {
            let switch = connector.connect(name, &config.switches[name], config.timing.timeout);
            // Whatever is wrong with the setup here, such as a TLS file, is no fault of the program.
            let switch = switch.await.map_err(|error| match error {
                SwitchError::Setup { problem, fix } => {
                    SwitchError::Unreachable(format!("{problem}; {fix}"))
                }
                other => other,
            })?;
            Device::open(switch, config, name).await
        };
        let devices = join_all(names.iter().map(|name| open(name))).await;
        Self {
            config,
            devices: names.into_iter().cloned().zip(devices).collect(),
        }
    }

    /// Runs `work` on every switch that has not failed, all at once.
    pub async fn on_each<T>(
        &self,
        work: impl AsyncFn(&str, &Device) -> Result<T, SwitchError>,
    ) -> Vec<(String, Result<T, SwitchError>)> {
        let working = self
            .devices
            .iter()
            .filter_map(|(name, device)| Some((name, device.as_ref().ok()?)));
        join_all(working.map(async |(name, device)| (name.clone(), work(name, device).await))).await
    }

    /// The same, but a switch on which `work` fails has failed for good.
    pub async fn step<T>(
        &mut self,
        work: impl AsyncFn(&str, &Device) -> Result<T, SwitchError>,
    ) -> BTreeMap<String, T> {
        let mut done = BTreeMap::new();
        for (name, result) in self.on_each(work).await {
            match result {
                Ok(value) => drop(done.insert(name, value)),
                Err(error) => drop(self.devices.insert(name, Err(error))),
            }
        }
        done
    }

    async fn states(&self) -> States {
        let states = self.on_each(async |_, device| device.states().await).await;
        states
            .into_iter()
            .filter_map(|(name, states)| Some((name, states.ok()?)))
            .collect()
    }

    /// The taps as they are, unless a monitor is flipping their colour.
    pub async fn found(&self) -> Result<States, MonitorError> {
        let found = self.states().await;
        let is_marking = |state: &TapState| matches!(state.mode, Mode::Mark(_));
        if !found.values().flat_map(BTreeMap::values).any(is_marking) {
            return Ok(found);
        }
        // After a whole number of epochs the colour may be the same again, so look several times.
        for _ in 0..3 {
            tokio::time::sleep(self.config.timing.epoch / 2).await;
            let now = self.states().await;
            let has_flipped = |(switch, taps): (&String, &BTreeMap<String, TapState>)| {
                let later = |tap| now.get(switch)?.get(tap).filter(|state| is_marking(state));
                taps.iter()
                    .any(|(tap, state)| later(tap).is_some_and(|later| later.mode != state.mode))
            };
            if found.iter().any(has_flipped) {
                return Err(MonitorError {
                    problem: "a `watch` is flipping the colour of these taps".into(),
                    fix: "stop it for the check; it reports the time between when it starts again"
                        .into(),
                });
            }
        }
        // The lease of a host may have run out meanwhile.
        Ok(self.states().await)
    }

    /// Puts the taps back as they were `found`, and gives the switches where that failed.
    pub async fn restore(self, found: &States) -> Vec<(String, SwitchError)> {
        let config = self.config;
        let restore = async |switch: &str, device: &Device| {
            let Some(found) = found.get(switch) else {
                return Ok(());
            };
            device.set_scopes().await?;
            let now = device.states().await?;
            let (mut same, mut anew) = (Vec::new(), Vec::new());
            for (tap, &state) in found {
                match now.get(tap) {
                    Some(now) if *now == state => {}
                    Some(now) if now.run == state.run => same.push((tap.clone(), state)),
                    // It has counted other packets meanwhile, which no earlier reading goes with.
                    _ => anew.push((
                        tap.clone(),
                        TapState {
                            deployment: 0,
                            ..state
                        },
                    )),
                }
            }
            let added = now.iter().filter(|(tap, _)| !found.contains_key(*tap));
            let added = added.map(|(tap, state)| {
                state.to_entry(config.taps[tap].direction, config.taps[tap].key())
            });
            device.switch().delete(&added.collect::<Vec<_>>()).await?;
            device.update(&same).await?;
            if !anew.is_empty() {
                device.install(&mut anew).await?;
            }
            device.set_lease(None).await
        };
        let unopened = self
            .devices
            .iter()
            .filter(|(name, _)| found.contains_key(*name));
        let unopened = unopened
            .filter_map(|(name, device)| Some((name.clone(), device.as_ref().err()?.clone())));
        let failed = self
            .on_each(restore)
            .await
            .into_iter()
            .filter_map(|(name, done)| Some((name, done.err()?)));
        unopened.chain(failed).collect()
    }
}
