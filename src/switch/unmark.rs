//! Ending the marking of packets.

use std::collections::BTreeSet;

use futures::future::join_all;

use super::protocol::Switch;
use super::{ByAddress, Connector, FleetError, SwitchError};
use crate::config::{Config, TapConfig};
use crate::target::{Entry, TapState, port_of, tap_table};

/// How often the taps are told. A flip that was under way can arrive after the first time.
const ATTEMPTS: usize = 3;

/// Makes every tap of `config` leave packets as they are, and gives the switches where that failed.
///
/// The taps go on counting by the colour that packets carry, so the next monitor reports the time
/// between. The running program and its scopes need not be those of `config`.
pub async fn unmark(config: &Config) -> Vec<FleetError> {
    let tapped = config
        .switches
        .iter()
        .filter(|(name, _)| config.taps_of(name).next().is_some());
    let calls = tapped.map(|(name, switch)| async move {
        let taps: Vec<_> = config.taps_of(name).map(|(_, tap)| tap).collect();
        let done = match ByAddress.connect(name, switch, config.timing.timeout).await {
            Ok(client) => unmark_ports(&*client, &taps).await,
            Err(error) => Err(error),
        };
        done.err().map(|error| FleetError::at(config, name, error))
    });
    join_all(calls).await.into_iter().flatten().collect()
}

/// Makes all the taps on the ports of `taps` leave packets as they are.
pub(super) async fn unmark_ports(
    switch: &dyn Switch,
    taps: &[&TapConfig],
) -> Result<(), SwitchError> {
    let ports: BTreeSet<_> = taps.iter().map(|tap| (tap.direction, tap.port)).collect();
    let directions: BTreeSet<_> = taps.iter().map(|tap| tap.direction).collect();
    for _ in 0..ATTEMPTS {
        let mut changes = Vec::new();
        for &direction in &directions {
            let entries = match switch.read_table(tap_table(direction)).await {
                // What runs no sketch marks nothing.
                Err(SwitchError::NoPipeline | SwitchError::Missing(_)) => continue,
                entries => entries?,
            };
            let change = |entry: &Entry| {
                let (key, state) = (*entry.key.first()? as u32, TapState::from_entry(entry)?);
                let is_ours = ports.contains(&(direction, port_of(key)));
                (is_ours && state != state.unmarking())
                    .then(|| state.unmarking().to_entry(direction, key))
            };
            changes.extend(entries.iter().filter_map(change));
        }
        if changes.is_empty() {
            return Ok(());
        }
        switch.modify(&changes).await?;
    }
    Err(SwitchError::Setup {
        problem: "its taps were told to mark again".into(),
        fix: "stop the `dropsketch watch` that is still running".into(),
    })
}
