//! Saving a segment's ledger and delivering its records, in an order that survives a kill.

use std::io;

use serde_json::Value;

use super::state::Tracker;
use crate::monitor::ledger::Ledger;
use crate::monitor::record::{Finding, Record};
use crate::monitor::state_file;

/// With more segments than this, a report of no loss is not worth a synced write every epoch.
const MOST_SEGMENTS_SAVED_ALWAYS: usize = 256;
/// Such reports are then saved once in this many epochs.
const QUIET_EPOCHS_A_SAVE: u64 = 64;

impl Tracker {
    /// Saves the ledger with `record` in it, and only then delivers the record.
    ///
    /// A kill before the save leaves the loss to the next report. A kill after it replays this one.
    pub(super) async fn commit(
        &mut self,
        mut ledger: Ledger,
        mut record: Option<Record>,
    ) -> io::Result<()> {
        if let Some(record) = &mut record {
            record.premarked = std::mem::take(&mut self.premarked.1);
            record.drops = self.drops.take(&record.finding);
        }
        let shared = self.shared.clone();
        let _delivering = shared.delivering.read().await;
        let (is_news, is_start) = match record.as_ref().map(|record| &record.finding) {
            Some(Finding::Report { report, .. }) => (!report.is_lossless(), false),
            Some(Finding::Gap { since, .. }) => (true, since.is_none()),
            _ => (false, false),
        };
        let is_crowded = shared.config.segments.len() > MOST_SEGMENTS_SAVED_ALWAYS;
        let turn = ledger.epoch + u64::from(crc32fast::hash(self.plan.name.as_bytes()));
        // A ledger that is not saved only widens the first report of the next monitor, or its first gap.
        let can_wait = is_crowded
            && (!is_news || is_start)
            && ledger.held.is_none()
            && self.ledger.held.is_none()
            && !turn.is_multiple_of(QUIET_EPOCHS_A_SAVE)
            && (ledger.epoch <= ledger.reserved || ledger.reserved == 0);
        if !can_wait {
            ledger.reserved = if is_crowded {
                ledger.epoch + QUIET_EPOCHS_A_SAVE
            } else {
                0
            };
            if let Some(Value::Object(line)) =
                record.as_ref().filter(|_| is_news).map(Record::to_json)
            {
                ledger.undelivered = Some(line);
            }
        }
        let previous = std::mem::replace(&mut self.ledger, ledger);
        if !can_wait && let Err(error) = self.save().await {
            self.ledger = previous;
            return Err(error);
        }
        if let Some(record) = record {
            self.deliver(record).await;
        }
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
                    .save(&self.plan.name, state_file::encode(&self.ledger)?)
                    .await
            }
            None => Ok(()),
        }
    }
}
