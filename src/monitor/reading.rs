//! Reading one bank of a segment, with proof that no packet was on its way.
//!
//! The proof needs no clock but the drain time, and no trust in the marking taps. If the bank's
//! totals stand still at every tap for that long, each packet that was counted upstream has
//! arrived or is lost, and no cell changed while it was read.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use tokio::time::{Instant, sleep};

use super::record::Fault;
use super::{Shared, State};
use crate::config::Segment;
use crate::config::registers::{Bank, TapState};
use crate::flow::FlowSketch;
use crate::switch::{Device, SwitchError, Totals};

pub(super) struct Reading {
    /// Upstream minus downstream, since the registers were zero.
    pub difference: FlowSketch,
    /// The totals of each tap as the bank came to rest.
    pub before: BTreeMap<String, Totals>,
    /// The same, after its cells were read.
    pub after: BTreeMap<String, Totals>,
}

pub(super) struct Reader<'a> {
    pub shared: &'a Shared,
    pub segment: &'a Segment,
    pub states: &'a BTreeMap<String, TapState>,
}

impl Reader<'_> {
    /// Reads `bank`, and waits for it to come to rest for as long as `deadline` allows.
    pub async fn read(&self, bank: Bank, deadline: Instant) -> Result<Reading, Fault> {
        let drain = self.shared.config.timing.drain;
        sleep(drain).await;
        let mut before = self.totals().await?;
        loop {
            let round = Instant::now();
            sleep(drain).await;
            let read = self
                .on_each(|device, taps| banks(device, taps, bank))
                .await?;
            let after: BTreeMap<_, _> = read
                .iter()
                .map(|(tap, (_, totals))| (tap.clone(), *totals))
                .collect();
            let moving: Vec<_> = self
                .segment
                .taps()
                .filter(|&tap| after[tap].since(&before[tap], bank) != Some(0))
                .collect();
            if moving.is_empty() {
                let mut difference = self.shared.empty.clone();
                let added = self
                    .segment
                    .upstream
                    .iter()
                    .try_for_each(|tap| difference.add_sketch(&read[tap].0));
                let subtracted = self
                    .segment
                    .downstream
                    .iter()
                    .try_for_each(|tap| difference.subtract(&read[tap].0));
                added
                    .and(subtracted)
                    .expect("every bank has the config's profile");
                return Ok(Reading {
                    difference,
                    before,
                    after,
                });
            }
            if Instant::now() > deadline {
                return Err(Fault::new(
                    State::Slow,
                    "the next epoch began before the taps were read; raise `epoch`",
                    [],
                ));
            }
            if Instant::now() + round.elapsed() > deadline {
                let detail = "the idle bank is still counting: packets take longer than `drain`, \
                              arrive without passing an upstream tap, or have their colour rewritten";
                return Err(Fault::new(State::Unsettled, detail, moving));
            }
            before = after;
        }
    }

    pub async fn totals(&self) -> Result<BTreeMap<String, Totals>, Fault> {
        self.on_each(|device, taps| async move {
            let reads = taps.iter().map(|(tap, state)| device.totals(tap, state));
            join_all(reads).await.into_iter().collect()
        })
        .await
    }

    /// Runs `work` on every switch at once. It gives one value for each of the taps, in order.
    async fn on_each<'s, T, F>(
        &'s self,
        work: impl Fn(Arc<Device>, Taps<'s>) -> F,
    ) -> Result<BTreeMap<String, T>, Fault>
    where
        F: Future<Output = Result<Vec<T>, SwitchError>>,
    {
        let (shared, work) = (self.shared, &work);
        let mut switches = BTreeMap::<_, Taps>::new();
        for (tap, state) in self.states {
            let switch = &shared.config.taps[tap].switch;
            switches.entry(switch).or_default().push((tap, state));
        }
        let mut calls = Vec::new();
        for (switch, taps) in switches {
            calls.push(async move {
                let names: Vec<_> = taps.iter().map(|&(tap, _)| tap).collect();
                let link = &shared.links[switch];
                match link.call(shared, |device| work(device, taps)).await {
                    Ok(values) => Vec::from_iter(names.into_iter().cloned().zip(values).map(Ok)),
                    Err(error) => names
                        .into_iter()
                        .map(|tap| Err(Fault::of_switch(&shared.config, tap, &error)))
                        .collect(),
                }
            });
        }
        let results = join_all(calls).await.into_iter().flatten().collect();
        Ok(Fault::gather(results)?.into_iter().collect())
    }
}

/// The taps that a segment has on one switch.
type Taps<'a> = Vec<(&'a String, &'a TapState)>;

/// The cells and then the totals of each tap, if all of them still count as they did.
async fn banks(
    device: Arc<Device>,
    taps: Taps<'_>,
    bank: Bank,
) -> Result<Vec<(FlowSketch, Totals)>, SwitchError> {
    let (device, mut reads) = (&*device, Vec::new());
    for &(tap, state) in &taps {
        reads.push(async move {
            let sketch = device.bank(tap, state, bank).await?;
            Ok::<_, SwitchError>((sketch, device.totals(tap, state).await?))
        });
    }
    let read = join_all(reads)
        .await
        .into_iter()
        .collect::<Result<_, _>>()?;
    let states = device.states().await?;
    let identity = |state: &TapState| (state.run, state.sample[bank.index()]);
    let unchanged = taps
        .iter()
        .all(|&(tap, then)| states.get(tap).map(identity) == Some(identity(then)));
    unchanged.then_some(read).ok_or(SwitchError::Reloaded)
}
