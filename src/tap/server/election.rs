//! Mastership: the connected controller with the highest election id is primary.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::{Stream, StreamExt};
use tokio::sync::watch;
use tonic::{Code, Status, Streaming};

use crate::switch::wire::google::rpc;
use crate::switch::wire::p4::v1 as p4;

use p4::stream_message_request::Update as Received;
use p4::stream_message_response::Update as Sent;

/// The most controllers that hold an election id at once.
const MAX_CONTROLLERS: usize = 64;

pub(super) struct Election {
    device_id: u64,
    ids: Mutex<Vec<u128>>,
    primary: watch::Sender<Option<u128>>,
}

fn number(id: p4::Uint128) -> u128 {
    u128::from(id.high) << 64 | u128::from(id.low)
}

impl Election {
    pub fn new(device_id: u64) -> Arc<Self> {
        Arc::new(Self {
            device_id,
            ids: Mutex::default(),
            primary: watch::Sender::new(None),
        })
    }

    pub fn check_device(&self, device_id: u64) -> Result<(), Status> {
        if device_id == self.device_id {
            return Ok(());
        }
        let ours = self.device_id;
        Err(Status::not_found(format!(
            "this tap has device_id {ours}, not {device_id}"
        )))
    }

    /// Checks that a request which changes something comes from the primary controller.
    pub fn check_primary(&self, id: Option<p4::Uint128>, role: &str) -> Result<(), Status> {
        if role.is_empty() && id.is_some() && id.map(number) == *self.primary.borrow() {
            return Ok(());
        }
        Err(Status::permission_denied("not the primary controller"))
    }

    /// The replies to one controller's stream. Its id is free again once they are dropped.
    pub fn join(
        self: &Arc<Self>,
        requests: Streaming<p4::StreamMessageRequest>,
    ) -> impl Stream<Item = Result<p4::StreamMessageResponse, Status>> + use<> {
        let controller = Controller {
            primary: self.primary.subscribe(),
            election: self.clone(),
            requests,
            has_bid: false,
            id: None,
        };
        futures::stream::try_unfold(controller, |mut controller| async {
            let update = controller.next().await?;
            Ok(update.map(|update| (update, controller)))
        })
        .map(|update| {
            update.map(|update| p4::StreamMessageResponse {
                update: Some(update),
            })
        })
    }

    fn ids(&self) -> MutexGuard<'_, Vec<u128>> {
        self.ids.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn replace(&self, old: Option<u128>, new: Option<u128>) -> Result<(), Status> {
        let mut ids = self.ids();
        if new != old && new.is_some_and(|id| ids.contains(&id)) {
            return Err(Status::invalid_argument(
                "the election id is already in use",
            ));
        }
        if old.is_none() && new.is_some() && ids.len() >= MAX_CONTROLLERS {
            return Err(Status::resource_exhausted("too many controllers"));
        }
        ids.retain(|&id| Some(id) != old);
        ids.extend(new);
        let highest = ids.iter().copied().max();
        self.primary
            .send_if_modified(|primary| std::mem::replace(primary, highest) != highest);
        Ok(())
    }
}

struct Controller {
    election: Arc<Election>,
    requests: Streaming<p4::StreamMessageRequest>,
    primary: watch::Receiver<Option<u128>>,
    has_bid: bool,
    /// A controller that bids without an id stays a backup.
    id: Option<u128>,
}

impl Controller {
    async fn next(&mut self) -> Result<Option<Sent>, Status> {
        let request = tokio::select! {
            request = self.requests.message() => request?,
            _ = self.primary.changed(), if self.has_bid => return Ok(Some(self.verdict())),
        };
        let Some(request) = request else {
            return Ok(None);
        };
        let Some(Received::Arbitration(bid)) = request.update else {
            return Ok(Some(Sent::Error(p4::StreamError {
                canonical_code: Code::Unimplemented.into(),
                message: "a tap's stream carries only arbitration".into(),
            })));
        };
        self.election.check_device(bid.device_id)?;
        if bid.role.is_some_and(|role| role != p4::Role::default()) {
            return Err(Status::unimplemented("a tap has only the default role"));
        }
        let id = bid.election_id.map(number);
        self.election.replace(self.id, id)?;
        (self.id, self.has_bid) = (id, true);
        Ok(Some(self.verdict()))
    }

    fn verdict(&mut self) -> Sent {
        let primary = *self.primary.borrow_and_update();
        let (code, message) = match primary {
            None => (Code::NotFound, "there is no primary"),
            _ if primary == self.id => (Code::Ok, "primary"),
            _ => (Code::AlreadyExists, "backup"),
        };
        Sent::Arbitration(p4::MasterArbitrationUpdate {
            device_id: self.election.device_id,
            role: None,
            election_id: primary.map(|id| p4::Uint128 {
                high: (id >> 64) as u64,
                low: id as u64,
            }),
            status: Some(rpc::Status {
                code: code.into(),
                message: message.into(),
                details: Vec::new(),
            }),
        })
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        // Leaving cannot fail.
        let _ = self.election.replace(self.id, None);
    }
}
