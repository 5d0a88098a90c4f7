//! Takes the monitor's records, and passes them to the board and to stdout.
//!
//! One thread both takes a record and writes it, so a record costs no switch between threads. Taking
//! the next record tells the monitor that the last was dealt with. So while a write is blocked the
//! monitor waits, and if `watch` ends then, the next one gives that record again.

use std::collections::BTreeSet;
use std::sync::Arc;

use dropsketch::flow::printable;
use dropsketch::monitor::{Board, Monitor, Record};
use dropsketch::switch::FleetError;
use futures::FutureExt;
use futures::future::{BoxFuture, MaybeDone, maybe_done};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, oneshot};

use super::lines::Lines;
use super::progress::Progress;
use crate::cli::console::Notes;
use crate::cli::outcome::Outcome;
use crate::cli::signals::Stop;

/// The monitor, until it is closed. The thread does not hold the lock while it writes.
type SharedMonitor = Arc<Mutex<Option<Monitor>>>;

/// How the thread ended. There is no outcome if the reader of stdout has gone.
type Followed = miette::Result<Option<Outcome>>;

/// Starts `work`, which may block, on a thread that the process does not wait for when it exits.
pub fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> BoxFuture<'static, T> {
    let ended = tokio::task::spawn_blocking(work);
    let resume = |failed: tokio::task::JoinError| std::panic::resume_unwind(failed.into_panic());
    ended.map(move |ended| ended.unwrap_or_else(resume)).boxed()
}

pub struct Follower {
    board: Arc<Board>,
    /// There are none when the live view shows the board.
    lines: Option<Lines>,
    progress: Progress,
    notes: Notes,
    /// The segments that have had the warning about the colour bit.
    warned: BTreeSet<String>,
}

impl Follower {
    pub fn new(board: Arc<Board>, lines: Option<Lines>, progress: Progress, notes: Notes) -> Self {
        Self {
            board,
            lines,
            progress,
            notes,
            warned: BTreeSet::new(),
        }
    }

    pub fn start(self, monitor: Monitor) -> Following {
        let monitor = Arc::new(Mutex::new(Some(monitor)));
        let (end, ended) = oneshot::channel();
        let shared = monitor.clone();
        Following {
            thread: maybe_done(on_thread(move || self.run(&shared, ended))),
            monitor,
            end,
        }
    }

    fn run(mut self, monitor: &SharedMonitor, mut ended: oneshot::Receiver<()>) -> Followed {
        let runtime = Handle::current();
        while !self.progress.is_finished() {
            let next = async {
                let mut monitor = monitor.lock().await;
                let monitor = monitor.as_mut()?;
                tokio::select! {
                    biased;
                    _ = &mut ended => None,
                    record = monitor.next() => Some(record),
                }
            };
            let Some(record) = runtime.block_on(next) else {
                break;
            };
            self.board.record(&record);
            if let Some(lines) = &mut self.lines {
                if !lines.print(&record)? {
                    return Ok(None);
                }
                self.warn_of_premarked(&record);
            }
            self.progress.count(&record);
        }
        Ok(Some(self.progress.outcome()))
    }

    fn warn_of_premarked(&mut self, record: &Record) {
        if record.premarked > 0 && self.warned.insert(record.segment.clone()) {
            self.notes.warn(format_args!(
                "segment {}: {} packets came with the colour bit already set, which marking overwrites; \
                 if the network uses that bit, pick another `colour`, or leave them out with `except`",
                printable(&record.segment),
                record.premarked
            ));
        }
    }
}

/// A [`Follower`] at work on its thread.
pub struct Following {
    thread: MaybeDone<BoxFuture<'static, Followed>>,
    monitor: SharedMonitor,
    /// Dropping it tells the thread to end.
    end: oneshot::Sender<()>,
}

impl Following {
    /// Waits until the epochs are over, or stdout has failed.
    pub async fn ended(&mut self) {
        (&mut self.thread).await;
    }

    /// Ends the thread and the marking, and gives the switches where the marking could not be ended.
    pub async fn close(mut self, stop: &mut Stop) -> (miette::Result<Outcome>, Vec<FleetError>) {
        drop(self.end);
        stop.wait_for(&mut self.thread).await;
        let followed = std::pin::Pin::new(&mut self.thread).take_output();
        let is_all_written = matches!(followed, Some(Ok(Some(_))));
        let monitor = self.monitor.lock().await.take();
        let failures = monitor
            .expect("only this takes it")
            .close(is_all_written)
            .await;
        let outcome = followed.unwrap_or(Ok(None));
        (outcome.map(|it| it.unwrap_or(Outcome::Complete)), failures)
    }
}
