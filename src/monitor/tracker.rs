//! One segment, from epoch to epoch: read, compare, save, report.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use futures::future::join_all;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::Instant;

use super::ledger::{Change, Ledger};
use super::link::Kept;
use super::reading::Reader;
use super::record::Fault;
use super::topology::SegmentPlan;
use super::verdict::Verdict;
use super::{Finding, Record, Shared, State, store};
use crate::config::Segment;
use crate::config::registers::{Bank, TapState};
use crate::flow::SampleLevel;

/// What a tracker needs to know of an epoch.
#[derive(Clone)]
pub(super) struct Epoch {
    pub number: u64,
    pub idle: Bank,
    /// The request to the keepers that began it.
    pub version: u64,
    pub deadline: Instant,
    pub kept: Arc<BTreeMap<String, watch::Receiver<Kept>>>,
}

pub(super) struct Tracker {
    shared: Arc<Shared>,
    plan: SegmentPlan,
    ledger: Ledger,
    /// Why the saved ledger was not used.
    unusable: Option<io::Error>,
    /// The last epoch that was read, and the sample level that it called for.
    wish: Option<(u64, SampleLevel)>,
    /// The bank of the last reading, if that outlasted its epoch.
    overran: Option<Bank>,
    late_readings: u32,
}

impl Tracker {
    /// The tracker of a segment, with its saved ledger if there is one.
    pub async fn resume(shared: Arc<Shared>, plan: SegmentPlan) -> Self {
        let Segment {
            upstream,
            downstream,
        } = &shared.config.segments[&plan.name];
        let subject = serde_json::json!([
            plan.name,
            upstream,
            downstream,
            shared.config.profile.settings()
        ])
        .to_string();
        let saved = match &shared.store {
            Some(store) => store
                .load(&plan.name)
                .await
                .and_then(|bytes| bytes.as_deref().map(store::decode).transpose()),
            None => Ok(None),
        };
        let (mut ledger, unusable) = match saved {
            Ok(ledger) => (ledger.unwrap_or_default(), None),
            Err(error) => (Ledger::default(), Some(error)),
        };
        if ledger.subject != subject {
            (ledger.subject, ledger.banks) = (subject, [None, None]);
        }
        Self {
            shared,
            plan,
            ledger,
            unusable,
            wish: None,
            overran: None,
            late_readings: 0,
        }
    }

    pub fn name(&self) -> &str {
        &self.plan.name
    }

    pub fn last_epoch(&self) -> u64 {
        self.ledger.epoch
    }

    /// The `run` of each tap at the latest reading.
    pub fn runs(&self) -> Vec<(String, u32)> {
        let latest = self
            .ledger
            .banks
            .iter()
            .flatten()
            .max_by_key(|baseline| baseline.time);
        latest
            .iter()
            .flat_map(|baseline| &baseline.taps)
            .map(|(tap, mark)| (tap.clone(), mark.run))
            .collect()
    }

    pub fn sample(&self, bank: Bank) -> Option<SampleLevel> {
        SampleLevel::new(self.ledger.banks[bank.index()].as_ref()?.sample?)
    }

    /// The sample level that the reading of `epoch` called for, if there was one.
    pub fn wish(&self, epoch: u64) -> Option<SampleLevel> {
        self.wish
            .filter(|&(read, _)| read == epoch)
            .map(|(_, level)| level)
    }

    /// Whether to read `idle` now. Readings that take two epochs must not all fall on one bank.
    pub fn is_due(&self, idle: Bank) -> bool {
        self.overran != Some(idle)
    }

    /// How many readings in a row have failed only for lack of time.
    pub fn late_readings(&self) -> u32 {
        self.late_readings
    }

    /// Reads the idle bank, and delivers one record.
    pub async fn read(mut self, epoch: Epoch) -> Self {
        let mut record = self.record(epoch.number);
        let fault = match self.measure(&epoch).await {
            Ok((ledger, verdict)) => {
                record = Record {
                    time: (self.shared.clock)(),
                    state: verdict.state,
                    finding: verdict.finding,
                    ..record
                };
                let fault = verdict.fault.or_else(|| self.stuck_marker(&epoch));
                match self.commit(ledger, record.clone().because(fault)).await {
                    Ok(()) => {
                        self.wish = Some((epoch.number, verdict.wish));
                        None
                    }
                    Err(error) => Some(Fault::new(
                        State::Error,
                        format!("reports are held back: {error}"),
                        [],
                    )),
                }
            }
            Err(fault) => Some(fault),
        };
        let late = fault
            .as_ref()
            .is_some_and(|fault| fault.state == State::Slow);
        self.late_readings = if late { self.late_readings + 1 } else { 0 };
        self.overran = (Instant::now() > epoch.deadline).then_some(epoch.idle);
        if fault.is_some() {
            self.shared
                .deliver(self.record(epoch.number).because(fault))
                .await;
        }
        self
    }

    fn record(&self, epoch: u64) -> Record {
        Record::pending(&self.plan.name, epoch, (self.shared.clock)())
    }

    fn segment(&self) -> &Segment {
        &self.shared.config.segments[&self.plan.name]
    }

    async fn measure(&mut self, epoch: &Epoch) -> Result<(Ledger, Verdict), Fault> {
        let states = self.states(epoch).await?;
        let began = (self.shared.clock)();
        let reader = Reader {
            shared: &self.shared,
            segment: self.segment(),
            states: &states,
        };
        let reading = reader.read(epoch.idle, epoch.deadline).await?;
        let mut ledger = Ledger {
            epoch: epoch.number,
            ..self.ledger.clone()
        };
        let mut change = ledger.advance(self.segment(), epoch.idle, &states, reading, began);
        if let (Change::Unknown { why, .. }, Some(error)) = (&mut change, self.unusable.take()) {
            why.detail = format!("the saved state cannot be used: {error}");
        }
        let level = states
            .values()
            .map(|state| state.sample[epoch.idle.index()])
            .max()
            .unwrap_or_default();
        let (shared, bank) = (self.shared.clone(), epoch.idle);
        let judge = move || Verdict::of(change, bank, level, &shared);
        Ok((
            ledger,
            tokio::task::spawn_blocking(judge)
                .await
                .expect("extraction does not panic"),
        ))
    }

    /// The state of each tap, once its keeper has done what the epoch asks.
    async fn states(&self, epoch: &Epoch) -> Result<BTreeMap<String, TapState>, Fault> {
        let config = &self.shared.config;
        let mut waits = Vec::new();
        for tap in self.segment().taps() {
            let mut kept = epoch.kept[&config.taps[tap].switch].clone();
            waits.push(async move {
                match kept
                    .wait_for(|(version, _)| *version >= epoch.version)
                    .await
                    .as_deref()
                {
                    Ok((_, Ok(states))) => Ok((tap.clone(), states[tap])),
                    Ok((_, Err(error))) => Err(Fault::of_switch(config, tap, error)),
                    Err(_) => Err(Fault::new(
                        State::Error,
                        "its switch is no longer being kept",
                        [tap],
                    )),
                }
            });
        }
        Ok(Fault::gather(join_all(waits).await)?.into_iter().collect())
    }

    /// A marker of an earlier segment that has not flipped. Its packets wait in the other bank, so
    /// an empty report must not pass for a healthy one.
    fn stuck_marker(&self, epoch: &Epoch) -> Option<Fault> {
        let config = &self.shared.config;
        self.plan.earlier_markers.iter().find_map(|tap| {
            match &*epoch.kept[&config.taps[tap].switch].borrow() {
                (_, Err(error)) => Some(Fault::of_switch(config, tap, error)),
                (version, _) if *version < epoch.version => Some(Fault::new(
                    State::Slow,
                    format!("tap {tap} has not flipped the colour yet"),
                    [tap],
                )),
                _ => None,
            }
        })
    }

    /// Saves the ledger with `record` in it, and only then delivers the record.
    ///
    /// A kill before the save leaves the loss to the next report. A kill after it replays this one.
    async fn commit(&mut self, mut ledger: Ledger, record: Record) -> io::Result<()> {
        let shared = self.shared.clone();
        let _delivering = shared.delivering.read().await;
        let quiet =
            matches!(&record.finding, Finding::Report { report, .. } if report.is_lossless());
        if let (false, Value::Object(line)) = (quiet, record.to_json()) {
            ledger.undelivered = Some(line);
        }
        let previous = std::mem::replace(&mut self.ledger, ledger);
        if let Err(error) = self.save().await {
            self.ledger = previous;
            return Err(error);
        }
        self.deliver(record).await;
        Ok(())
    }

    async fn deliver(&mut self, record: Record) {
        if self.shared.deliver(record).await && self.ledger.undelivered.take().is_some() {
            // If this fails, a restart replays the record once more, and says so.
            let _ = self.save().await;
        }
    }

    /// Delivers the record that the last monitor saved but may not have written.
    pub async fn replay(&mut self) {
        let Some(line) = self.ledger.undelivered.clone() else {
            return;
        };
        let shared = self.shared.clone();
        let _delivering = shared.delivering.read().await;
        self.deliver(Record {
            finding: Finding::Replayed(line),
            ..self.record(self.ledger.epoch)
        })
        .await;
    }

    pub async fn save(&self) -> io::Result<()> {
        match &self.shared.store {
            Some(store) => {
                store
                    .save(&self.plan.name, store::encode(&self.ledger)?)
                    .await
            }
            None => Ok(()),
        }
    }

    /// Records that the level of `bank` is about to change.
    pub async fn forget_sample(&mut self, bank: Bank) -> io::Result<()> {
        self.ledger.banks[bank.index()]
            .iter_mut()
            .for_each(|baseline| baseline.sample = None);
        self.save().await
    }

    /// Takes the idle bank's new level, if every tap has it and has counted nothing since its reading.
    pub async fn confirm_sample(&mut self, epoch: &Epoch) -> Option<()> {
        let states = self.states(epoch).await.ok()?;
        let totals = Reader {
            shared: &self.shared,
            segment: self.segment(),
            states: &states,
        }
        .totals()
        .await
        .ok()?;
        let baseline = self.ledger.banks[epoch.idle.index()].as_mut()?;
        let level = states.values().next()?.sample[epoch.idle.index()];
        let unchanged = |(tap, state): (&String, &TapState)| {
            state.sample[epoch.idle.index()] == level
                && totals[tap].since(&baseline.taps[tap].totals, epoch.idle) == Some(0)
        };
        baseline.sample = states.iter().all(unchanged).then_some(level.level());
        Some(())
    }
}
