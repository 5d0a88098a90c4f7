//! The stream that holds mastership, and carries probes and their replies.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::AbortHandle;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};

use super::{Stub, error, says};
use crate::config::SwitchConfig;
use crate::switch::SwitchError;
use crate::switch::wire::p4::v1 as p4;

use p4::stream_message_request::Update as Sent;
use p4::stream_message_response::Update as Received;

/// Messages that wait in either direction. Replies beyond that are dropped, and asked for again.
const QUEUE: usize = 256;
/// The largest message on the stream.
const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// A longer PacketIn is no reply to a probe, whatever headers the program has added.
const MAX_REPLY_BYTES: usize = 2048;
/// A server takes a moment to notice that our last connection, with the same id, has gone.
const HANDOVER: [Duration; 3] = [
    Duration::from_millis(20),
    Duration::from_millis(100),
    Duration::from_millis(400),
];

/// A stream on which this client became primary. Dropping it gives mastership up.
pub(super) struct Session {
    pub election_id: p4::Uint128,
    /// Whether the id may be another controller's, which cannot connect while this stream is open.
    pub is_borrowed: bool,
    pub requests: mpsc::Sender<p4::StreamMessageRequest>,
    /// Whoever holds this is the only one with probes outstanding.
    pub replies: Mutex<mpsc::Receiver<p4::PacketIn>>,
    /// Why the client is no longer primary.
    ended: watch::Receiver<Option<SwitchError>>,
    listener: AbortHandle,
}

/// Why a bid did not make the client primary.
enum Lost {
    /// Another client is.
    Taken,
    /// None is, but the server has seen this higher id, and accepts no lower one.
    Vacant(u128),
}

impl Lost {
    fn of(verdict: &p4::MasterArbitrationUpdate) -> Self {
        let code = verdict
            .status
            .as_ref()
            .map(|status| Code::from(status.code));
        match verdict.election_id.filter(|_| code == Some(Code::NotFound)) {
            Some(id) => Self::Vacant(u128::from(id.high) << 64 | u128::from(id.low)),
            None => Self::Taken,
        }
    }
}

fn too_low(highest: u128) -> SwitchError {
    let (high, low) = (highest >> 64, highest as u64);
    SwitchError::Setup {
        problem: "it has no primary client, but it has seen a higher election id than the config's"
            .into(),
        fix: format!("leave `election_id` out, or set it to at least `[{high}, {low}]`"),
    }
}

impl Session {
    /// Becomes primary. With no configured id it bids the lowest that can win, and only while no
    /// other controller is primary.
    pub async fn open(
        stub: &Stub,
        switch: &SwitchConfig,
        had_borrowed: bool,
    ) -> Result<Arc<Self>, SwitchError> {
        let configured = switch.full_election_id();
        let mut id = configured.unwrap_or(0);
        let (mut pauses, mut may_follow) = (HANDOVER.into_iter(), configured.is_none());
        loop {
            match Self::bid(stub, switch.device_id, id).await {
                Ok(Ok(mut session)) => {
                    session.is_borrowed = configured.is_none() && id != 0;
                    return Ok(Arc::new(session));
                }
                // The id of the last primary wins again, and leaves the bar where it is.
                Ok(Err(Lost::Vacant(highest))) if may_follow => (id, may_follow) = (highest, false),
                Ok(Err(Lost::Vacant(highest))) if configured.is_some() => {
                    return Err(too_low(highest));
                }
                // The primary may be our own last connection, with an id that it had borrowed.
                Ok(Err(Lost::Taken)) if configured.is_none() && had_borrowed => {
                    tokio::time::sleep(pauses.next().ok_or(SwitchError::NotPrimary)?).await;
                }
                Ok(Err(_)) => return Err(SwitchError::NotPrimary),
                Err(status) if status.code() != Code::InvalidArgument => {
                    return Err(error(&status));
                }
                // Where 0 is no valid id, 1 is the lowest.
                Err(status) if id == 0 && says(&status, "invalid election") => id = 1,
                // The id is in use.
                Err(_) => tokio::time::sleep(pauses.next().ok_or(SwitchError::NotPrimary)?).await,
            }
        }
    }

    async fn bid(stub: &Stub, device_id: u64, id: u128) -> Result<Result<Self, Lost>, Status> {
        let election_id = p4::Uint128 {
            high: (id >> 64) as u64,
            low: id as u64,
        };
        let update = Some(Sent::Arbitration(p4::MasterArbitrationUpdate {
            device_id,
            election_id: Some(election_id),
            ..Default::default()
        }));
        let (requests, outgoing) = mpsc::channel(QUEUE);
        let queued = requests.try_send(p4::StreamMessageRequest { update });
        queued.expect("the queue is new");
        let mut stub = stub.clone().max_decoding_message_size(MAX_MESSAGE_BYTES);
        let opened = stub.stream_channel(ReceiverStream::new(outgoing)).await?;
        let mut stream = opened.into_inner();
        loop {
            match next(&mut stream).await? {
                Some(Received::Arbitration(verdict)) if is_primary(&verdict) => break,
                Some(Received::Arbitration(verdict)) => return Ok(Err(Lost::of(&verdict))),
                _ => {}
            }
        }
        let (found, replies) = mpsc::channel(QUEUE);
        let (end, ended) = watch::channel(None);
        let listener = tokio::spawn(async move {
            end.send_replace(Some(listen(stream, found).await));
        });
        Ok(Ok(Self {
            election_id,
            is_borrowed: false,
            requests,
            replies: Mutex::new(replies),
            ended,
            listener: listener.abort_handle(),
        }))
    }

    /// Why the client is no longer primary, if it is not.
    pub fn failure(&self) -> Option<SwitchError> {
        self.ended.borrow().clone()
    }

    /// Waits until the client is no longer primary.
    pub async fn lost(&self) -> SwitchError {
        let mut ended = self.ended.clone();
        let reason = ended.wait_for(Option::is_some).await;
        let reason = reason.ok().and_then(|reason| reason.clone());
        reason.unwrap_or(SwitchError::NotPrimary)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn next(
    stream: &mut Streaming<p4::StreamMessageResponse>,
) -> Result<Option<Received>, Status> {
    let message = stream.message().await?;
    let message = message.ok_or_else(|| Status::unavailable("it closed the P4Runtime stream"))?;
    Ok(message.update)
}

fn is_primary(verdict: &p4::MasterArbitrationUpdate) -> bool {
    let code = verdict.status.as_ref().map_or(0, |status| status.code);
    Code::from(code) == Code::Ok
}

/// Passes replies on until mastership or the stream ends, and says which.
async fn listen(
    mut stream: Streaming<p4::StreamMessageResponse>,
    replies: mpsc::Sender<p4::PacketIn>,
) -> SwitchError {
    loop {
        match next(&mut stream).await {
            Err(status) => return error(&status),
            Ok(Some(Received::Arbitration(verdict))) if !is_primary(&verdict) => {
                return SwitchError::NotPrimary;
            }
            Ok(Some(Received::Packet(packet))) => {
                if packet.payload.len() <= MAX_REPLY_BYTES {
                    let _ = replies.try_send(packet);
                }
            }
            Ok(_) => {}
        }
    }
}
