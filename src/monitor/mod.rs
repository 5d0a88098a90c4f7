//! Epochs, segments, reports and metrics: exact loss while traffic flows.
//!
//! The first tap on a packet's path writes a colour into it, and every tap counts it in the bank
//! of that colour. Once an epoch the colour flips, and each segment reads the bank that has gone
//! idle. Registers are never cleared: a report is upstream minus downstream, less the same
//! difference at the last reading, so a reading that is missed only widens the next report.

mod board;
mod group;
mod ledger;
mod link;
mod metrics;
mod reading;
mod record;
mod sampling;
#[cfg(test)]
mod simulation;
mod store;
mod topology;
mod tracker;
mod verdict;
mod web;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::{RwLock, mpsc, oneshot};
use tokio::task::JoinSet;

pub use board::{Board, Point, SegmentView, Victim};
pub use record::{Finding, Record, State};
pub use web::serve;

use crate::config::Config;
use crate::flow::FlowSketch;
use crate::switch::{ByAddress, Connector};
use link::Link;
use store::{Folder, Store};
use tracker::Tracker;

/// How to watch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// A folder for the last reading of each segment, so that a restart leaves no gap.
    pub state: Option<PathBuf>,
    /// Whether to narrow to a sample of the flows while there are too many victims.
    pub sampling: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            state: None,
            sampling: true,
        }
    }
}

/// Watching cannot start.
#[derive(Clone, Debug, thiserror::Error, miette::Diagnostic)]
#[error("{problem}")]
#[diagnostic(help("{fix}"))]
#[non_exhaustive]
pub struct MonitorError {
    /// What is wrong.
    pub problem: String,
    /// What to do about it.
    pub fix: String,
}

/// What all the tasks of a monitor share.
struct Shared {
    config: Config,
    sampling: bool,
    empty: FlowSketch,
    /// The victims that one sketch holds.
    capacity: u64,
    connector: Arc<dyn Connector>,
    store: Option<Arc<dyn Store>>,
    clock: Box<dyn Fn() -> SystemTime + Send + Sync>,
    links: BTreeMap<String, Link>,
    /// Each record, and the way to say that it has been dealt with.
    records: mpsc::UnboundedSender<(Record, oneshot::Sender<()>)>,
    /// Held for reading while a record is saved and delivered, so that stopping can wait for that.
    delivering: RwLock<()>,
}

impl Shared {
    /// Hands `record` to the caller of [`Monitor::next`], and tells whether it was dealt with.
    async fn deliver(&self, record: Record) -> bool {
        let (done, dealt_with) = oneshot::channel();
        self.records.send((record, done)).is_ok() && dealt_with.await.is_ok()
    }
}

/// Watches every segment of a config, until it is stopped or dropped.
///
/// ```no_run
/// # async fn watch(config: dropsketch::config::Config) -> miette::Result<()> {
/// use dropsketch::monitor::{Finding, Monitor, Options};
///
/// let mut monitor = Monitor::start(config, Options::default()).await?;
/// loop {
///     let record = monitor.next().await;
///     if let Finding::Report { report, .. } = &record.finding {
///         println!("{} lost {}", record.segment, report.lost_packets);
///     }
/// }
/// # }
/// ```
pub struct Monitor {
    shared: Arc<Shared>,
    groups: JoinSet<()>,
    records: mpsc::UnboundedReceiver<(Record, oneshot::Sender<()>)>,
    last: Option<oneshot::Sender<()>>,
}

impl Monitor {
    /// Starts to watch. A switch that cannot be reached is a state of its segments, not an error.
    pub async fn start(config: Config, options: Options) -> Result<Self, MonitorError> {
        topology::groups(&config)?;
        let store = options.state.as_deref().map(Folder::open).transpose()?;
        let store = store.map(|folder| Arc::new(folder) as Arc<dyn Store>);
        Self::start_in(
            config,
            options.sampling,
            Arc::new(ByAddress),
            store,
            Box::new(SystemTime::now),
        )
        .await
    }

    async fn start_in(
        config: Config,
        sampling: bool,
        connector: Arc<dyn Connector>,
        store: Option<Arc<dyn Store>>,
        clock: Box<dyn Fn() -> SystemTime + Send + Sync>,
    ) -> Result<Self, MonitorError> {
        let plans = topology::groups(&config)?;
        let empty = FlowSketch::new(config.profile.clone()).map_err(|error| MonitorError {
            problem: error.problem,
            fix: error.fix,
        })?;
        let links = config
            .switches
            .keys()
            .map(|name| (name.clone(), Link::new(name)))
            .collect();
        let (sender, records) = mpsc::unbounded_channel();
        let delivering = RwLock::new(());
        let capacity = crate::plan::capacity(&config.profile.params).max(1);
        let shared = Arc::new(Shared {
            config,
            sampling,
            empty,
            capacity,
            connector,
            store,
            clock,
            links,
            records: sender,
            delivering,
        });
        let mut groups = JoinSet::new();
        for plan in plans {
            let mut trackers = Vec::new();
            for segment in &plan.segments {
                trackers.push(Tracker::resume(shared.clone(), segment.clone()).await);
            }
            groups.spawn(group::run(shared.clone(), plan, trackers));
        }
        Ok(Self {
            shared,
            groups,
            records,
            last: None,
        })
    }

    /// The next record of any segment.
    ///
    /// Calling it again says that the last record has been dealt with. Until then, that record is
    /// given again by the next monitor that has the same state folder. It is safe to cancel.
    pub async fn next(&mut self) -> Record {
        self.acknowledge();
        tokio::select! {
            biased;
            Some((record, done)) = self.records.recv() => {
                self.last = Some(done);
                record
            }
            // A group ends only by a bug, and must not leave its segments silent.
            Some(ended) = self.groups.join_next() => panic!("the monitor has failed: {ended:?}"),
        }
    }

    /// Says that the last record has been dealt with, saves that, and stops.
    ///
    /// The taps go on counting, and those that mark keep their colour.
    pub async fn stop(mut self) {
        self.acknowledge();
        self.records.close();
        while self.records.try_recv().is_ok() {}
        let _quiet = self.shared.delivering.write().await;
        self.groups.shutdown().await;
    }

    fn acknowledge(&mut self) {
        if let Some(done) = self.last.take() {
            // Nobody waits for a record that only tells a state.
            let _ = done.send(());
        }
    }
}
