//! What all the tasks of a monitor share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::{RwLock, mpsc, oneshot};
use tokio::time::Instant;

use super::link::Link;
use super::options::Options;
use super::record::Record;
use super::store::Store;
use crate::config::Config;
use crate::flow::{FlowSketch, Report};

/// What all the tasks of a monitor share.
pub(super) struct Shared {
    pub config: Arc<Config>,
    pub options: Options,
    pub empty: FlowSketch,
    /// The report of `empty`.
    pub lossless: Report,
    /// With many segments, each epoch ends a whole number of epochs after this, so that the calls of
    /// all groups go together.
    pub beat: Option<Instant>,
    /// The victims that one sketch holds.
    pub capacity: u64,
    pub store: Option<Arc<dyn Store>>,
    pub clock: Box<dyn Fn() -> SystemTime + Send + Sync>,
    pub links: BTreeMap<String, Link>,
    /// Each record, and the way to say that it has been dealt with.
    pub records: mpsc::UnboundedSender<(Record, oneshot::Sender<()>)>,
    /// Held for reading while a record is saved and delivered, so that stopping can wait for that.
    pub delivering: RwLock<()>,
}

impl Shared {
    /// The first end of an epoch that is not before `time`.
    pub fn beat_from(&self, time: Instant) -> Instant {
        let Some(beat) = self.beat else {
            return time;
        };
        let epoch = self.config.timing.epoch.as_nanos();
        let epochs = time
            .saturating_duration_since(beat)
            .as_nanos()
            .div_ceil(epoch);
        beat + Duration::from_nanos((epochs * epoch) as u64)
    }

    /// Hands `record` to the caller of [`Monitor::next`](super::Monitor::next), and tells whether it was dealt with.
    pub async fn deliver(&self, record: Record) -> bool {
        let (done, dealt_with) = oneshot::channel();
        self.records.send((record, done)).is_ok() && dealt_with.await.is_ok()
    }
}
