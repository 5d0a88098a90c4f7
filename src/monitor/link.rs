//! The connection to one switch, which all its segments share.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::batch::Batch;
use super::options::Options;
use crate::config::Config;
use crate::switch::{Connector, Device, KernelDrop, SwitchError, Totals};
use crate::target::TapState;

/// A host stops marking after this many epochs without a word from the monitor.
const LEASE_EPOCHS: u32 = 4;
/// The shortest lease, so that a busy moment does not end the marking of very short epochs.
const SHORTEST_LEASE: Duration = Duration::from_secs(1);

/// Taps by name, each with its state.
type Taps = Vec<(String, TapState)>;

/// One connection to a switch, since only one can be its primary client.
///
/// Calls of one kind that segments make at the same time go to the switch as one.
pub(super) struct Link {
    name: String,
    config: Arc<Config>,
    connector: Arc<dyn Connector>,
    /// How long a host marks without a word from the monitor. Without one it never stops.
    lease: Option<Duration>,
    pub drops: HostLog,
    device: Mutex<Option<Arc<Device>>>,
    /// Whether there has ever been a connection, and so whether a tap may have been told to mark.
    pub was_reached: AtomicBool,
    /// When the lease was last renewed, if the switch has not been seen to restart since.
    renewed: Mutex<Option<Instant>>,
    states: Batch<(), Arc<BTreeMap<String, TapState>>>,
    totals: Batch<Taps, Vec<Totals>>,
    checks: Batch<(), ()>,
    updates: Batch<Taps, ()>,
    installs: Batch<Taps, Taps>,
}

impl Link {
    pub fn new(
        name: &str,
        config: Arc<Config>,
        connector: Arc<dyn Connector>,
        options: &Options,
    ) -> Self {
        let lease = SHORTEST_LEASE.max(LEASE_EPOCHS * config.timing.epoch);
        let taps = config.taps_of(name).count();
        Self {
            name: name.to_owned(),
            config,
            connector,
            lease: (!options.keep_marking).then_some(lease),
            drops: HostLog::default(),
            device: Mutex::default(),
            was_reached: AtomicBool::default(),
            renewed: Mutex::default(),
            states: Batch::new(taps),
            totals: Batch::new(taps),
            checks: Batch::new(taps),
            updates: Batch::new(taps),
            installs: Batch::new(taps),
        }
    }

    /// The state of every tap.
    pub async fn states(&self) -> Result<Arc<BTreeMap<String, TapState>>, SwitchError> {
        let call = |asked: Vec<()>| {
            self.call(move |device| async move {
                let states = Arc::new(device.states().await?);
                Ok(vec![states; asked.len()])
            })
        };
        self.states.ask((), call).await
    }

    pub async fn totals(&self, taps: Taps) -> Result<Vec<Totals>, SwitchError> {
        let call = |asked: Vec<Taps>| {
            self.call(move |device| async move {
                Ok(parts(device.totals_of(&asked.concat()).await?, &asked))
            })
        };
        self.totals.ask(taps, call).await
    }

    /// Checks the program of a switch that may have restarted.
    pub async fn check_program(&self) -> Result<(), SwitchError> {
        let call = |asked: Vec<()>| {
            self.call(move |device| async move {
                *self.renewed.lock().await = None;
                device.check_program().await.map(|()| asked)
            })
        };
        self.checks.ask((), call).await
    }

    pub async fn update(&self, taps: Taps) -> Result<(), SwitchError> {
        let call = |asked: Vec<Taps>| {
            self.call(move |device| async move {
                device
                    .update(&asked.concat())
                    .await
                    .map(|()| vec![(); asked.len()])
            })
        };
        self.updates.ask(taps, call).await
    }

    /// Starts `taps`, and gives the states that they got.
    pub async fn install(&self, taps: Taps) -> Result<Taps, SwitchError> {
        let call = |asked: Vec<Taps>| {
            self.call(move |device| async move {
                let mut all = asked.concat();
                device.install(&mut all).await?;
                Ok(parts(all, &asked))
            })
        };
        self.installs.ask(taps, call).await
    }

    /// Lets a host mark for a few more epochs, unless that was done in this one.
    pub async fn renew_lease(&self) -> Result<(), SwitchError> {
        let epoch = self.config.timing.epoch;
        let renew = |device: Arc<Device>| async move {
            let mut renewed = self.renewed.lock().await;
            if renewed.is_none_or(|last| last.elapsed() > epoch / 2) {
                // The others that wait for the lock need not try again if this fails.
                *renewed = Some(Instant::now());
                device.set_lease(self.lease).await?;
            }
            Ok(())
        };
        self.call(renew).await
    }

    /// Runs `work` on the switch. A failure ends the connection, and the next call makes another.
    pub async fn call<T, F>(&self, work: impl FnOnce(Arc<Device>) -> F) -> Result<T, SwitchError>
    where
        F: Future<Output = Result<T, SwitchError>>,
    {
        let device = self.device().await?;
        let result = work(device.clone()).await;
        if result.is_err() {
            // A busy lock means that another task has already started to reconnect, or soon fails too.
            if let Ok(mut current) = self.device.try_lock() {
                current.take_if(|current| Arc::ptr_eq(current, &device));
            }
        }
        result
    }

    async fn device(&self) -> Result<Arc<Device>, SwitchError> {
        let config = &self.config;
        let timeout = config.timing.timeout;
        let mut current = tokio::time::timeout(timeout, self.device.lock())
            .await
            .map_err(|_| SwitchError::Timeout(timeout))?;
        if let Some(device) = &*current {
            return Ok(device.clone());
        }
        let switch = self
            .connector
            .connect(&self.name, &config.switches[&self.name], timeout)
            .await?;
        let device = Device::open(switch, config, &self.name).await?;
        self.was_reached.store(true, Ordering::Relaxed);
        device.set_scopes().await?;
        Ok(current.insert(Arc::new(device)).clone())
    }
}

/// `all`, cut into parts as long as those of `asked`.
fn parts<T>(all: Vec<T>, asked: &[Taps]) -> Vec<Vec<T>> {
    let mut all = all.into_iter();
    let part = |taps: &Taps| all.by_ref().take(taps.len()).collect();
    asked.iter().map(part).collect()
}

/// The latest drops of one host, which all its segments look through.
#[derive(Default)]
pub(super) struct HostLog(pub Mutex<Log>);

#[derive(Default)]
pub(super) struct Log {
    /// When the host was last asked.
    pub asked: Option<Instant>,
    pub entries: VecDeque<KernelDrop>,
    /// How many entries there have ever been.
    pub length: usize,
}
