//! Epochs, segments, reports and metrics: exact loss while traffic flows.
//!
//! The first tap on a packet's path writes a colour into it, and every tap counts it in the bank
//! of that colour. Once an epoch the colour flips, and each segment reads the bank that has gone
//! idle. Registers are never cleared: a report is upstream minus downstream, less the same
//! difference at the last reading, so a reading that is missed only widens the next report.

mod batch;
mod board;
mod check;
mod colour_lost;
mod colour_matters;
mod dropped;
mod drops;
mod error;
mod group;
mod keeper;
mod ledger;
mod link;
mod loss;
mod options;
mod reading;
mod record;
mod sampling;
mod shared;
#[cfg(test)]
mod simulation;
mod state_file;
mod store;
mod topology;
mod tracker;
mod verdict;
mod web;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use tokio::sync::{RwLock, mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::config::Config;
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::switch::{ByAddress, Connector, FleetError, SwitchError, unmark_ports};
use link::Link;
use shared::Shared;
use store::{Folder, Store};
use tracker::Tracker;

pub use board::{Board, Health, Point, SegmentView, Victim};
pub use check::{Checked, Remark, Subject, Weight, check};
pub use dropped::{Dropped, Place};
pub use error::MonitorError;
pub use options::Options;
pub use record::{Finding, Record, State};
pub use web::{serve, serve_under};

/// Up to this many segments each keep their own time, which holds a late epoch to its usual length.
const FEW_SEGMENTS: usize = 16;

/// Starts to watch every segment of `config`. [`Monitor::start`] also takes [`Options`].
///
/// ```no_run
/// use dropsketch::config::Config;
/// use dropsketch::monitor::Finding;
///
/// # async fn example() -> miette::Result<()> {
/// let config = Config::load("dropsketch.yaml".as_ref())?;
/// let mut monitor = dropsketch::watch(config).await?;
/// for _ in 0..60 {
///     let record = monitor.next().await;
///     if let Finding::Report { report, .. } = &record.finding {
///         println!("{} lost {} packets", record.segment, report.lost_packets);
///     }
/// }
/// // This ends the marking of packets.
/// monitor.stop().await;
/// # Ok(())
/// # }
/// ```
pub async fn watch(config: Config) -> Result<Monitor, MonitorError> {
    Monitor::start(config, Options::default()).await
}

/// Watches every segment of a config, until it is stopped or dropped. [`watch`] has an example.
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
            options,
            Arc::new(ByAddress),
            store,
            Box::new(SystemTime::now),
        )
        .await
    }

    async fn start_in(
        config: Config,
        options: Options,
        connector: Arc<dyn Connector>,
        store: Option<Arc<dyn Store>>,
        clock: Box<dyn Fn() -> SystemTime + Send + Sync>,
    ) -> Result<Self, MonitorError> {
        let plans = topology::groups(&config)?;
        let empty = FlowSketch::new(config.profile.clone())?;
        let config = Arc::new(config);
        let link = |name: &str| Link::new(name, config.clone(), connector.clone(), &options);
        let links = config
            .switches
            .keys()
            .map(|name| (name.clone(), link(name)))
            .collect();
        let (sender, records) = mpsc::unbounded_channel();
        let delivering = RwLock::new(());
        let capacity = crate::plan::capacity(&config.profile.params).max(1);
        let shared = Arc::new(Shared {
            lossless: Report::new(&empty, SampleLevel::ALL_FLOWS),
            // The first reading takes two drains.
            beat: (config.segments.len() > FEW_SEGMENTS)
                .then(|| Instant::now() + 3 * config.timing.drain),
            config,
            options,
            empty,
            capacity,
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

    /// Says that the last record has been dealt with, saves that, and [closes](Self::close).
    pub async fn stop(self) {
        self.close(true).await;
    }

    /// Stops, ends the marking, and gives the switches where that failed.
    ///
    /// The last record is given again by the next monitor unless it was `dealt_with`. The taps go on
    /// counting by the colour that packets carry. A monitor that is only dropped leaves switches
    /// marking, and hosts for a few epochs.
    pub async fn close(mut self, dealt_with: bool) -> Vec<FleetError> {
        if dealt_with {
            self.acknowledge();
        }
        self.last = None;
        self.records.close();
        while self.records.try_recv().is_ok() {}
        let quiet = self.shared.delivering.write().await;
        self.groups.shutdown().await;
        drop(quiet);

        let (shared, config) = (&*self.shared, &self.shared.config);
        let mut switches = BTreeMap::<_, Vec<_>>::new();
        let names = config.segments.values().flat_map(|segment| segment.taps());
        for tap in names
            .map(|name| &config.taps[name])
            .filter(|_| !shared.options.keep_marking)
        {
            switches.entry(&tap.switch).or_default().push(tap);
        }
        switches.retain(|name, _| shared.links[*name].was_reached.load(Ordering::Relaxed));
        let mut calls = Vec::new();
        for (name, taps) in switches {
            calls.push(async move {
                let taps = &taps;
                let unmark = || {
                    shared.links[name]
                        .call(|device| async move { unmark_ports(device.switch(), taps).await })
                };
                let done = match unmark().await {
                    // The connection may have broken since the last epoch.
                    Err(SwitchError::Unreachable(_) | SwitchError::Reloaded) => unmark().await,
                    done => done,
                };
                done.err().map(|error| FleetError::at(config, name, error))
            });
        }
        futures::future::join_all(calls)
            .await
            .into_iter()
            .flatten()
            .collect()
    }

    fn acknowledge(&mut self) {
        if let Some(done) = self.last.take() {
            // Nobody waits for a record that only tells a state.
            let _ = done.send(());
        }
    }
}
