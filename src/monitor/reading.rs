//! Reading one bank of a segment, with proof that no packet was on its way.
//!
//! The proof needs no clock but the drain time, and no trust in the marking taps. If the bank's
//! totals stand still at every tap for that long, each packet that was counted upstream has
//! arrived or is lost, and no cell changed while it was read.

use std::collections::BTreeMap;

use futures::future::join_all;
use tokio::time::{Instant, sleep};

use super::link::Link;
use super::record::{Fault, State};
use super::shared::Shared;
use crate::config::Segment;
use crate::flow::FlowSketch;
use crate::switch::{SwitchError, Totals};
use crate::target::{Bank, TapState};

/// The totals of each tap.
pub(super) type AllTotals = BTreeMap<String, Totals>;

pub(super) struct Reading {
    /// Upstream minus downstream, since the registers were zero, unless that has not changed.
    pub difference: Option<FlowSketch>,
    /// The totals of each tap as the bank came to rest.
    pub before: AllTotals,
    /// The same, after its cells were read.
    pub after: AllTotals,
}

/// Why there is no reading.
pub(super) struct Unread {
    pub fault: Fault,
    /// The first and the last difference that were read from a bank which did not come to rest.
    pub restless: Option<Box<[FlowSketch; 2]>>,
}

impl From<Fault> for Unread {
    fn from(fault: Fault) -> Self {
        Self {
            fault,
            restless: None,
        }
    }
}

pub(super) struct Reader<'a> {
    pub shared: &'a Shared,
    pub segment: &'a Segment,
    pub states: &'a BTreeMap<String, TapState>,
}

impl Reader<'_> {
    /// Reads `bank`, and waits for it to come to rest for as long as `deadline` allows.
    ///
    /// The cells are not read if `is_unchanged` can tell from the totals that they hold no news.
    pub async fn read(
        &self,
        bank: Bank,
        deadline: Instant,
        is_unchanged: impl Fn(&AllTotals) -> bool,
    ) -> Result<Reading, Unread> {
        let drain = self.shared.config.timing.drain;
        sleep(drain).await;
        let (mut before, mut first) = (self.totals().await?, None);
        loop {
            let round = Instant::now();
            sleep(drain).await;
            if is_unchanged(&before) {
                let after = before.clone();
                return Ok(Reading {
                    difference: None,
                    before,
                    after,
                });
            }
            let (difference, after) = self.cells(bank).await?;
            let moving: Vec<_> = self
                .segment
                .taps()
                .filter(|&tap| after[tap].since(&before[tap], bank) != Some(0))
                .collect();
            if moving.is_empty() {
                return Ok(Reading {
                    difference: Some(difference),
                    before,
                    after,
                });
            }
            if Instant::now() > deadline {
                let detail = "the next epoch began before the taps were read; raise `epoch`";
                return Err(Fault::new(State::Slow, detail, []).into());
            }
            let first = first.get_or_insert_with(|| difference.clone());
            if Instant::now() + round.elapsed() > deadline {
                let detail = format!(
                    "bank {} is still counting while it is idle: packets take longer than `drain`, \
                     arrive without passing an upstream tap, or have their colour rewritten; \
                     `dropsketch check` tells which",
                    bank.index()
                );
                return Err(Unread {
                    fault: Fault::new(State::Unsettled, detail, moving),
                    restless: Some(Box::new([first.clone(), difference])),
                });
            }
            before = after;
        }
    }

    pub async fn totals(&self) -> Result<AllTotals, Fault> {
        self.on_each(|link, taps| link.totals(taps)).await
    }

    /// Upstream minus downstream in `bank`, and the totals afterwards.
    async fn cells(&self, bank: Bank) -> Result<(FlowSketch, AllTotals), Fault> {
        let read = self.on_each(|link, taps| banks(link, taps, bank)).await?;
        let mut difference = self.shared.empty.clone();
        for (tap, (sketch, _)) in &read {
            let combined = if self.segment.upstream.contains(tap) {
                difference.add_sketch(sketch)
            } else {
                difference.subtract(sketch)
            };
            combined.expect("every bank has the config's profile");
        }
        let totals = read.into_iter().map(|(tap, (_, totals))| (tap, totals));
        Ok((difference, totals.collect()))
    }

    /// Runs `work` on every switch at once. It gives one value for each of the taps, in order.
    async fn on_each<'s, T, F>(
        &'s self,
        work: impl Fn(&'s Link, Taps) -> F,
    ) -> Result<BTreeMap<String, T>, Fault>
    where
        F: Future<Output = Result<Vec<T>, SwitchError>>,
    {
        let (shared, work) = (self.shared, &work);
        let mut switches = BTreeMap::<_, Taps>::new();
        for (tap, &state) in self.states {
            let switch = &shared.config.taps[tap].switch;
            switches
                .entry(switch)
                .or_default()
                .push((tap.clone(), state));
        }
        let mut calls = Vec::new();
        for (switch, taps) in switches {
            calls.push(async move {
                let names: Vec<_> = taps.iter().map(|(tap, _)| tap.clone()).collect();
                match work(&shared.links[switch], taps).await {
                    Ok(values) => Vec::from_iter(names.into_iter().zip(values).map(Ok)),
                    Err(error) => names
                        .iter()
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
type Taps = Vec<(String, TapState)>;

/// The cells and then the totals of each tap, if all of them still count as they did.
async fn banks(
    link: &Link,
    taps: Taps,
    bank: Bank,
) -> Result<Vec<(FlowSketch, Totals)>, SwitchError> {
    let mut reads = Vec::new();
    for (tap, state) in &taps {
        reads.push(link.call(move |device| async move { device.bank(tap, state, bank).await }));
    }
    let sketches: Vec<_> = join_all(reads)
        .await
        .into_iter()
        .collect::<Result<_, _>>()?;
    let totals = link.totals(taps.clone()).await?;
    let states = link.states().await?;
    let identity = |state: &TapState| (state.run, state.sample[bank.index()]);
    let unchanged = taps
        .iter()
        .all(|(tap, then)| states.get(tap).map(identity) == Some(identity(then)));
    let read = sketches.into_iter().zip(totals).collect();
    unchanged.then_some(read).ok_or(SwitchError::Reloaded)
}
