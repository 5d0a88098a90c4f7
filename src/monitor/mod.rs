//! Epochs, segments, reports and metrics: exact loss while traffic flows.
//!
//! [`watch`] gives a [`Record`] of each segment in each epoch, and [`check()`] finds out whether
//! those can be believed. A [`Board`] sums records up for the page and the metrics.

// `core` is the state machine, and `marking` and `check` are methods that run in it. `driver` does
// its I/O, and `simulation` stands in for that in tests.
mod board;
mod check;
mod core;
mod driver;
mod dropped;
mod drops;
mod error;
mod marking;
mod options;
mod record;
#[cfg(test)]
mod simulation;
mod web;

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

use self::core::{File, Method, Sums, Ticket};
use crate::config::Config;
use crate::switch::FleetError;
use driver::{Command, Driver, Folder};
use marking::Marking;

pub use board::{Board, Health, Point, SegmentView, Victim};
pub use check::{Checked, Remark, Subject, Weight, check};
pub use dropped::{Dropped, Place};
pub use error::MonitorError;
pub use options::Options;
pub use record::{Finding, Record, State};
pub use web::{serve, serve_under};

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
    /// It has one task, which ends with the set.
    driver: JoinSet<Vec<FleetError>>,
    commands: UnboundedSender<Command>,
    records: UnboundedReceiver<(Ticket, Record)>,
    /// The record that was given last, until it is known to have been dealt with.
    last: Option<Ticket>,
    /// What earlier monitors with the same state folder have counted, by segment.
    earlier: BTreeMap<String, Sums>,
}

impl Monitor {
    /// Starts to watch. A switch that cannot be reached is a state of its segments, not an error.
    pub async fn start(config: Config, options: Options) -> Result<Self, MonitorError> {
        marking::validate(&config)?;
        let folder = options.state.as_deref().map(Folder::open).transpose()?;
        let sums = |name: &String| {
            let bytes = folder.as_ref()?.load(&File::Segment(name.clone())).ok()??;
            Some((name.clone(), Sums::in_file(&bytes)?))
        };
        let earlier = config.segments.keys().filter_map(sums).collect();
        let ((commands, obeyed), (sent, records)) = (unbounded_channel(), unbounded_channel());
        let method: Box<dyn Method> = Box::new(Marking::new(options));
        let running = Driver::new(method, config.into(), folder, sent).run(obeyed);
        let mut driver = JoinSet::new();
        driver.spawn(async { running.await.1 });
        Ok(Self {
            driver,
            commands,
            records,
            last: None,
            earlier,
        })
    }

    /// Goes on with the segments of `config`: new ones start, and those that it lacks end.
    ///
    /// A segment whose taps are the same goes on without a gap, unless the scopes on one of their
    /// ports change. The change is made in the background, while records are taken as usual. After
    /// an error, all stays as it was.
    pub fn reconfigure(&mut self, config: Config) -> Result<(), MonitorError> {
        marking::validate(&config)?;
        self.tell(Command::Configure(Arc::new(config)));
        Ok(())
    }

    /// The next record of any segment.
    ///
    /// Calling it again says that the last record has been dealt with. Until then, that record is
    /// given again by the next monitor that has the same state folder, and its segment waits. It is
    /// safe to cancel.
    pub async fn next(&mut self) -> Record {
        self.acknowledge();
        let Some((ticket, record)) = self.records.recv().await else {
            // The driver ends only by a bug, and must not leave its segments silent.
            panic!(
                "the monitor has failed: {:?}",
                self.driver.join_next().await
            );
        };
        self.last = Some(ticket);
        record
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
        self.tell(Command::Stop);
        match self.driver.join_next().await {
            Some(Ok(failures)) => failures,
            ended => panic!("the monitor has failed: {ended:?}"),
        }
    }

    fn acknowledge(&mut self) {
        if let Some(ticket) = self.last.take() {
            self.tell(Command::Acknowledge(ticket));
        }
    }

    fn tell(&self, command: Command) {
        // A driver that has failed is noticed when it is next waited for.
        let _ = self.commands.send(command);
    }
}
