//! Reading a snapshot of every tap.

use std::collections::BTreeMap;
use std::time::SystemTime;

use super::fleet::{all_totals, deployed_taps, on_each, open_all};
use super::{Device, FleetError, SwitchError, Totals};
use crate::config::Config;
use crate::config::registers::{Bank, TapState};
use crate::snapshot::Snapshot;

/// How often the taps are read before traffic is taken to be continuous.
const ATTEMPTS: usize = 3;

/// What [`fetch`] read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fetched {
    /// Each tap's snapshot, with both banks added.
    pub snapshots: BTreeMap<String, Snapshot>,
    /// Reasons to doubt them, for the user.
    pub warnings: Vec<String>,
}

/// Reads every tap of `config`. The registers are left as they are.
///
/// A packet between two taps looks lost, so this waits for a moment when no tap counts, and warns
/// if there is none.
pub async fn fetch(config: &Config) -> Result<Fetched, FleetError> {
    let devices = open_all(config).await?;
    let counters = || {
        on_each(config, &devices, |name, device| async move {
            let states = deployed_taps(config, name, device).await?;
            Ok((all_totals(device, &states).await?, states))
        })
    };
    let mut fetched = Fetched::default();
    let mut before = counters().await?;
    for attempt in 1..=ATTEMPTS {
        tokio::time::sleep(config.timing.drain).await;
        let read = on_each(config, &devices, |name, device| {
            snapshots(device, &before[name].1, &before[name].0)
        })
        .await?;
        fetched.snapshots = read
            .into_values()
            .flatten()
            .map(|snapshot| (snapshot.tap.clone(), snapshot))
            .collect();
        let after = counters().await?;
        if after == before {
            break;
        }
        if attempt == ATTEMPTS {
            fetched.warnings.push(
                "packets were passing while the taps were read, so those in flight look lost or gained; \
                 stop the traffic, or use `dropsketch watch`"
                    .to_owned(),
            );
        }
        before = after;
    }
    Ok(fetched)
}

async fn snapshots(
    device: &Device,
    states: &BTreeMap<String, TapState>,
    totals: &[Totals],
) -> Result<Vec<Snapshot>, SwitchError> {
    let mut snapshots = Vec::new();
    for ((tap, state), totals) in states.iter().zip(totals) {
        let mut sketch = device.bank(tap, state, Bank::Zero).await?;
        let other = device.bank(tap, state, Bank::One).await?;
        sketch
            .add_sketch(&other)
            .expect("both banks have the layout's profile");
        let mut snapshot = Snapshot::new(tap, sketch);
        snapshot.taken = Some(SystemTime::now());
        // A tap that did not start from zero with the others gets an id that none of them has.
        snapshot.deployment = Some(if state.deployment == 0 {
            state.run
        } else {
            state.deployment
        });
        snapshot.missed = totals.missed;
        snapshot.sample = state.sample[0].max(state.sample[1]);
        snapshots.push(snapshot);
    }
    Ok(snapshots)
}
