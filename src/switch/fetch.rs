//! Reading a snapshot of every tap.

use std::collections::BTreeMap;
use std::time::SystemTime;

use super::fleet::{Counters, counters, on_each, open_all};
use super::{Device, FleetError, SwitchError, Totals};
use crate::config::Config;
use crate::snapshot::Snapshot;
use crate::target::{Bank, TapState};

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
/// A packet between two taps looks lost, so this waits for a moment when no tap counts. If there is
/// none, every packet that may have been in flight counts as [missed](Snapshot::missed). With a flow
/// cache, that is every packet of a tap that was counting.
pub async fn fetch(config: &Config) -> Result<Fetched, FleetError> {
    let devices = open_all(config).await?;
    let counters = || {
        on_each(config, &devices, |name, device| {
            counters(config, name, device)
        })
    };
    let (mut fetched, mut moved) = (Fetched::default(), BTreeMap::new());
    let mut before = counters().await?;
    on_each(config, &devices, |_, device| device.check_scopes()).await?;
    for _ in 0..ATTEMPTS {
        tokio::time::sleep(config.timing.drain).await;
        let read = on_each(config, &devices, |name, device| {
            snapshots(config, device, &before[name])
        })
        .await?;
        fetched.snapshots = read
            .into_values()
            .flatten()
            .map(|snapshot| (snapshot.tap.clone(), snapshot))
            .collect();
        let after = counters().await?;
        for (switch, taps) in &after {
            for (tap, now) in taps {
                let packets = packets_between(&before[switch][tap], now);
                moved.insert(
                    tap.clone(),
                    packets.ok_or_else(|| FleetError::at(config, switch, SwitchError::Reloaded))?,
                );
            }
        }
        if moved.values().all(|&packets| packets == 0) {
            return Ok(fetched);
        }
        before = after;
    }
    // A flow that leaves a cache while that is read can show twice, with all its packets.
    for (tap, packets) in moved.iter_mut().filter(|(_, packets)| **packets > 0) {
        if devices[&config.taps[tap].switch].layout().flow_cache > 0 {
            *packets += fetched.snapshots[tap].sketch.total().unsigned_abs();
        }
    }
    for (tap, snapshot) in &mut fetched.snapshots {
        snapshot.missed += in_doubt(config, tap, &moved);
    }
    fetched.warnings.push(
        "packets were passing while the taps were read, and any of them may have been in flight, so they count as missed; \
         for exact counts stop the traffic, or use `dropsketch watch`"
            .to_owned(),
    );
    Ok(fetched)
}

/// The packets that passed a tap between two readings, unless it was started anew.
fn packets_between(
    (old, then): &(TapState, Totals),
    (new, now): &(TapState, Totals),
) -> Option<u64> {
    let counted: u64 = Bank::BOTH
        .iter()
        .map(|&bank| now.since(then, bank))
        .sum::<Option<_>>()?;
    (old.run == new.run).then_some(counted + now.missed.checked_sub(then.missed)?)
}

/// The most packets that the other side of a segment can have counted, and `tap` not yet.
fn in_doubt(config: &Config, tap: &String, moved: &BTreeMap<String, u64>) -> u64 {
    let sides = config
        .segments
        .values()
        .flat_map(|s| [(&s.upstream, &s.downstream), (&s.downstream, &s.upstream)]);
    let opposite = sides
        .filter(|(own, _)| own.contains(tap))
        .map(|(_, other)| other.iter().filter_map(|tap| moved.get(tap)).sum());
    opposite.fold(moved[tap], u64::max)
}

async fn snapshots(
    config: &Config,
    device: &Device,
    counters: &Counters,
) -> Result<Vec<Snapshot>, SwitchError> {
    let mut snapshots = Vec::new();
    for (tap, (state, totals)) in counters {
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
        if device.layout().max_rules > 0 {
            snapshot.scope = config.capture_scope(None, Some(tap)).unwrap_or_default();
        }
        snapshot.sample = state.sample[0].max(state.sample[1]);
        snapshots.push(snapshot);
    }
    Ok(snapshots)
}
