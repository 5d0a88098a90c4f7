//! The connection to one switch, and the calls that are made over it.

use std::sync::{self, Arc};

use tokio::sync::Mutex;

use crate::config::Config;
use crate::monitor::core::{Answer, Call};
use crate::switch::{ByAddress, Connector, Device, DropsSeen, SwitchError};

/// One connection to a switch, which all its segments share, since only one can be its primary client.
pub(super) struct Link {
    name: String,
    config: Arc<Config>,
    device: Mutex<Option<Arc<Device>>>,
    /// It outlives a connection, so that the next one gets the drops whose reply was lost.
    drops_seen: DropsSeen,
}

impl Link {
    pub fn new(name: &str, config: Arc<Config>) -> Self {
        Self {
            name: name.to_owned(),
            config,
            device: Mutex::default(),
            drops_seen: DropsSeen::default(),
        }
    }

    /// Makes `call`. A failure ends the connection, and the next call makes another.
    pub async fn call(&self, call: Call) -> Result<Answer, SwitchError> {
        let device = self.device(matches!(call, Call::Connect)).await?;
        let answer = match call {
            Call::Drops => (device.switch().drops_after(&self.drops_seen).await)
                .map(|drops| Answer::Drops(sync::Mutex::new(drops).into())),
            call => perform(&device, call).await,
        };
        // A busy lock means that another call has already started to reconnect, or soon fails too.
        if let (Err(_), Ok(mut current)) = (&answer, self.device.try_lock()) {
            current.take_if(|current| Arc::ptr_eq(current, &device));
        }
        answer
    }

    async fn device(&self, only_connects: bool) -> Result<Arc<Device>, SwitchError> {
        let (name, config, timeout) = (&self.name, &self.config, self.config.timing.timeout);
        let current = tokio::time::timeout(timeout, self.device.lock()).await;
        let mut current = current.map_err(|_| SwitchError::Timeout(timeout))?;
        if let Some(device) = &*current {
            return Ok(device.clone());
        }
        let switch = ByAddress.connect(name, &config.switches[name], timeout);
        let switch = switch.await.map_err(|error| match error {
            SwitchError::Setup { problem, fix } if only_connects => {
                SwitchError::Unreachable(format!("{problem}; {fix}"))
            }
            other => other,
        })?;
        let device = Device::open(switch, config, name).await?;
        Ok(current.insert(Arc::new(device)).clone())
    }
}

/// Makes `call` on a switch that is connected.
pub(crate) async fn perform(device: &Device, call: Call) -> Result<Answer, SwitchError> {
    let done = |()| Answer::Done;
    match call {
        Call::Connect => Ok(Answer::Done),
        Call::CheckProgram => device.check_program().await.map(done),
        Call::SetScopes => device.set_scopes().await.map(done),
        Call::LeaveOutConnections => device.leave_out_connections().await.map(done),
        Call::Lease(time) => device.set_lease(time).await.map(done),
        Call::States => Ok(Answer::States(device.states().await?.into())),
        Call::Update(taps) => device.update(&taps).await.map(done),
        Call::Install(mut taps) => {
            device.install(&mut taps).await?;
            Ok(Answer::Installed(taps))
        }
        Call::Remove(taps) => device.remove(&taps).await.map(done),
        Call::Unmark(taps) => device.unmark(&taps).await.map(done),
        Call::Totals(taps) => device.totals_of(&taps).await.map(Answer::Totals),
        Call::Bank(tap, state, bank) => device.bank(&tap, &state, bank).await.map(Answer::Bank),
        Call::Drops => {
            let drops = device.switch().new_drops().await?;
            Ok(Answer::Drops(sync::Mutex::new(drops).into()))
        }
        Call::Survey => device.switch().survey().await.map(Answer::Survey),
    }
}
