//! Loading the program and starting every tap.

use std::collections::BTreeMap;

use super::device::nonce;
use super::fleet::{counters, on_each};
use super::pipes::check_readable;
use super::protocol::Switch;
use super::{ByAddress, Connector, Device, FleetError, SwitchError};
use crate::codegen::Pipeline;
use crate::config::{Config, Protocol, SwitchConfig, Target};
use crate::target::{Arch, Entry, TapState};

/// Connections to every switch of a config, made before any of them is changed.
pub struct Deployment<'a> {
    config: &'a Config,
    switches: BTreeMap<String, (Box<dyn Switch>, Runs)>,
}

/// What a switch was found to run.
#[derive(Clone, Copy, PartialEq)]
enum Runs {
    Nothing,
    Program,
    SoftwareTap,
}

/// What is to become of the program of one switch.
enum Step<'p> {
    Load(Box<dyn Switch>, &'p Pipeline),
    Keep(Box<Device>),
}

/// What [`Deployment::start`] did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Deployed {
    /// What the user should know before decoding.
    pub warnings: Vec<String>,
}

impl<'a> Deployment<'a> {
    /// Connects to every switch, and changes nothing.
    pub async fn connect(config: &'a Config) -> Result<Self, FleetError> {
        if config.taps.is_empty() {
            return Err(FleetError::NoTaps);
        }
        let switches = on_each(
            config,
            &config.switches,
            |name, switch: &SwitchConfig| async move {
                let client = ByAddress
                    .connect(name, switch, config.timing.timeout)
                    .await?;
                let runs = match client.signature().await {
                    Ok(signature) if Arch::in_signature(&signature) == Some(Arch::Host) => {
                        Runs::SoftwareTap
                    }
                    Ok(_) | Err(SwitchError::Missing(_)) => Runs::Program,
                    Err(SwitchError::NoPipeline) => Runs::Nothing,
                    Err(error) => return Err(error),
                };
                if runs != Runs::SoftwareTap && config.target != Target::Bmv2 {
                    check_readable(config, name)?;
                }
                Ok((client, runs))
            },
        );
        Ok(Self {
            config,
            switches: switches.await?,
        })
    }

    /// The switches that run a compiled program, which software taps do not.
    pub fn programmable(&self) -> impl Iterator<Item = &String> {
        self.switches
            .iter()
            .filter(|(_, (_, runs))| *runs != Runs::SoftwareTap)
            .map(|(name, _)| name)
    }

    /// The Tofinos that are in service with a program. Loading one restarts the chip, which removes
    /// its ports and disconnects its other controllers, so ask the user first.
    #[doc(hidden)]
    pub fn restarted_by_a_load(&self) -> impl Iterator<Item = &String> {
        self.programmable().filter(|&name| {
            let protocol = self.config.switches[name].address.protocol;
            protocol == Protocol::BfRuntime && self.switches[name].1 == Runs::Program
        })
    }

    /// Loads the pipeline that `pipeline_of` has for each switch, writes the tables and starts the taps.
    ///
    /// A switch without one keeps its program and registers. Software taps always start from zero.
    pub async fn start<'p>(
        self,
        pipeline_of: impl Fn(&str) -> Option<&'p Pipeline>,
    ) -> Result<Deployed, FleetError> {
        let pipeline_of = &pipeline_of;
        let Self { config, switches } = self;
        let switches = config.switches.keys().zip(switches.into_values());
        // A switch that keeps its program may refuse the config, and must do so before any is changed.
        let steps = on_each(config, switches, |name, (switch, runs)| async move {
            Ok(
                match pipeline_of(name).filter(|_| runs != Runs::SoftwareTap) {
                    Some(pipeline) => Step::Load(switch, pipeline),
                    None => Step::Keep(Box::new(Device::open(switch, config, name).await?)),
                },
            )
        })
        .await?;
        let steps = config.switches.keys().zip(steps.into_values());
        let devices = on_each(config, steps, |name, step| async move {
            match step {
                Step::Load(switch, pipeline) => {
                    switch.load(pipeline).await?;
                    Device::open(switch, config, name).await
                }
                Step::Keep(device) if device.layout().arch() == Arch::Host => device
                    .switch()
                    .load(&Pipeline::default())
                    .await
                    .map(|()| *device),
                Step::Keep(device) => Ok(*device),
            }
        })
        .await?;
        on_each(config, &devices, |name, device| async move {
            let mut taps: Vec<_> = config
                .taps_of(name)
                .map(|(tap, _)| (tap.clone(), TapState::default()))
                .collect();
            device.remove_other_taps().await?;
            if !taps.is_empty() {
                device.install(&mut taps).await?;
            }
            Ok(())
        })
        .await?;

        // Only taps that are all still at zero, now that the last has started, see the same packets.
        let counters = &on_each(config, &devices, |name, device| {
            counters(config, name, device)
        })
        .await?;
        let together = counters
            .values()
            .flatten()
            .all(|(_, (_, totals))| totals.is_zero());
        let deployment = nonce();
        on_each(config, &devices, |name, device| async move {
            let taps: Vec<_> = counters[name]
                .iter()
                .map(|(tap, &(state, _))| {
                    (
                        tap.clone(),
                        TapState {
                            deployment,
                            ..state
                        },
                    )
                })
                .collect();
            if together && !taps.is_empty() {
                device.update(&taps).await?;
            }
            let forward: Vec<_> = config.switches[name]
                .forward
                .iter()
                .map(|(&from, &to)| Entry::forward(from, to))
                .collect();
            if forward.is_empty() || device.layout().arch() == Arch::Host {
                return Ok(());
            }
            device.switch().write(&forward).await
        })
        .await?;

        let warning = "some taps had counted packets before the last one started, so `decode` cannot compare them; \
                       deploy again while no traffic flows, or use `dropsketch watch`";
        Ok(Deployed {
            warnings: (!together)
                .then(|| warning.to_owned())
                .into_iter()
                .collect(),
        })
    }
}

/// Connects to every switch of `config`, loads the same `pipeline` on each and starts the taps.
pub async fn deploy(config: &Config, pipeline: Option<&Pipeline>) -> Result<Deployed, FleetError> {
    Deployment::connect(config).await?.start(|_| pipeline).await
}
