//! Doing one thing on every switch of a config at once.

use std::collections::BTreeMap;

use futures::future::join_all;

use super::{ByAddress, Connector, Device, SwitchError, Totals};
use crate::config::{Config, SwitchConfig};
use crate::target::TapState;

/// A command failed on a switch, or had no switch to work on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FleetError {
    /// The config describes a sketch, but no network.
    #[error("the config has no taps")]
    NoTaps,
    /// This switch failed.
    #[error("switch {name} ({address}): {error}")]
    Switch {
        /// Its name in the config.
        name: String,
        /// Its address.
        address: String,
        /// What went wrong.
        error: SwitchError,
    },
}

impl miette::Diagnostic for FleetError {
    fn help<'a>(&'a self) -> Option<Box<dyn std::fmt::Display + 'a>> {
        match self {
            Self::NoTaps => Some(Box::new(
                "add `switches` and `taps`; `dropsketch init` writes an example",
            )),
            Self::Switch { error, .. } => error.help(),
        }
    }
}

impl FleetError {
    /// The error for a person to read. If `config` has a host of that name, it says so, and gives
    /// advice that fits a host.
    #[doc(hidden)]
    pub fn explained(self, config: &Config) -> miette::Report {
        match self {
            Self::Switch {
                name,
                address,
                error,
            } if config.kind_of(&name) == "host" => {
                let mut explained =
                    miette::MietteDiagnostic::new(format!("host {name} ({address}): {error}"));
                explained.help = error.advice(true);
                explained.into()
            }
            other => other.into(),
        }
    }

    pub(crate) fn at(config: &Config, name: &str, error: SwitchError) -> Self {
        let address = config
            .switches
            .get(name)
            .map(|switch| switch.address.to_string())
            .unwrap_or_default();
        Self::Switch {
            name: name.to_owned(),
            address,
            error,
        }
    }
}

/// Runs `work` on every item at once. All of it runs to its end; the first failure is returned.
pub(super) async fn on_each<'a, I, T, F>(
    config: &Config,
    items: impl IntoIterator<Item = (&'a String, I)>,
    work: impl Fn(&'a String, I) -> F,
) -> Result<BTreeMap<String, T>, FleetError>
where
    F: Future<Output = Result<T, SwitchError>>,
{
    let (names, tasks): (Vec<_>, Vec<_>) = items
        .into_iter()
        .map(|(name, item)| (name, work(name, item)))
        .unzip();
    let results = names.into_iter().zip(join_all(tasks).await);
    results
        .map(|(name, result)| {
            Ok((
                name.clone(),
                result.map_err(|error| FleetError::at(config, name, error))?,
            ))
        })
        .collect()
}

/// The state and the totals of each tap of a switch.
pub(super) type Counters = BTreeMap<String, (TapState, Totals)>;

/// The counters of every tap of `device`, which `config` calls `name`.
pub(super) async fn counters(
    config: &Config,
    name: &str,
    device: &Device,
) -> Result<Counters, SwitchError> {
    let states = device.states().await?;
    let mut counters = Counters::new();
    for (tap, _) in config.taps_of(name) {
        let state = states.get(tap).ok_or_else(|| SwitchError::Setup {
            problem: format!(
                "tap {tap} is not counting: it was never deployed, or the switch has restarted"
            ),
            fix: "run `dropsketch deploy`".into(),
        })?;
        counters.insert(tap.clone(), (*state, device.totals(tap, state).await?));
    }
    Ok(counters)
}

/// Connects to each switch that has a tap, and checks its program.
pub(super) async fn open_all(config: &Config) -> Result<BTreeMap<String, Device>, FleetError> {
    if config.taps.is_empty() {
        return Err(FleetError::NoTaps);
    }
    let tapped = config
        .switches
        .iter()
        .filter(|(name, _)| config.taps_of(name).next().is_some());
    on_each(config, tapped, |name, switch: &SwitchConfig| async move {
        let client = ByAddress
            .connect(name, switch, config.timing.timeout)
            .await?;
        Device::open(client, config, name).await
    })
    .await
}
