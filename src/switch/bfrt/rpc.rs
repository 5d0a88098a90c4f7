//! The four calls, with their size limits and the errors of each update.

use prost::Message;
use tokio::sync::Mutex;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::wire::bf_runtime_client::BfRuntimeClient;
use super::wire::set_forwarding_pipeline_config_request::Action;
use super::wire::{self, entity, update};
use crate::config::SwitchConfig;
use crate::switch::SwitchError;
use crate::switch::grpc;

/// The most updates or reads in one request. An error for each still fits in the trailers.
pub(super) const BATCH: usize = 5_000;
/// The largest reply to a read: some 200,000 entries.
pub(super) const MAX_READ_BYTES: usize = 16 << 20;
/// The largest description of a device, which has the binary and `context.json` of each program.
const MAX_CONFIG_BYTES: usize = 256 << 20;
/// The driver's stand-in program for the tables that belong to no P4.
const SHARED: &str = "$SHARED";
/// How many failures of one batch an error spells out.
const NAMED_FAILURES: usize = 10;

/// One update or read of a batch that the driver turned down.
pub(super) struct Failure {
    pub index: usize,
    pub code: Code,
    message: String,
}

/// The error for the `failures` among `total` requests, which `name` describes by index.
pub(super) fn refusal(
    failures: &[Failure],
    total: usize,
    kind: &str,
    name: impl Fn(usize) -> String,
) -> SwitchError {
    let describe = |failure: &Failure| {
        format!(
            "{}: {} ({:?})",
            name(failure.index),
            grpc::quote(&failure.message),
            failure.code
        )
    };
    let mut named: Vec<_> = failures.iter().take(NAMED_FAILURES).map(describe).collect();
    if failures.len() > NAMED_FAILURES {
        named.push(format!("and {} more", failures.len() - NAMED_FAILURES));
    }
    SwitchError::Refused(format!(
        "{} of {total} {kind} failed: {}",
        failures.len(),
        named.join("; ")
    ))
}

/// A connection to one device.
pub(super) struct Rpc {
    /// Locked for each request: those with one client id share a driver session, and its batch.
    stub: Mutex<BfRuntimeClient<Channel>>,
    device_id: u32,
    client_id: u32,
}

impl Rpc {
    pub fn new(channel: Channel, config: &SwitchConfig) -> Result<Self, SwitchError> {
        let device_id = config
            .device_id
            .try_into()
            .map_err(|_| SwitchError::Setup {
                problem: format!("BF Runtime has no device {}", config.device_id),
                fix: "correct `device_id`, which is usually 0".into(),
            })?;
        Ok(Self {
            stub: Mutex::new(
                BfRuntimeClient::new(channel).max_decoding_message_size(MAX_READ_BYTES),
            ),
            device_id,
            client_id: client_id(config),
        })
    }

    fn every_pipe(&self) -> Option<wire::TargetDevice> {
        Some(wire::TargetDevice {
            device_id: self.device_id,
            pipe_id: 0xffff,
            direction: 0xff,
            prsr_id: 0xff,
        })
    }

    pub async fn programs(&self) -> Result<Vec<wire::ForwardingPipelineConfig>, SwitchError> {
        let request = wire::GetForwardingPipelineConfigRequest {
            device_id: self.device_id,
            client_id: self.client_id,
        };
        let stub = self.stub.lock().await;
        let mut wide = stub.clone().max_decoding_message_size(MAX_CONFIG_BYTES);
        let reply = wide.get_forwarding_pipeline_config(request).await;
        let mut programs = reply.map_err(|status| error(&status))?.into_inner().config;
        programs.retain(|program| program.p4_name != SHARED);
        Ok(programs)
    }

    /// Restarts the device with `program` alone.
    pub async fn set_program(
        &self,
        program: wire::ForwardingPipelineConfig,
    ) -> Result<(), SwitchError> {
        let request = wire::SetForwardingPipelineConfigRequest {
            device_id: self.device_id,
            client_id: self.client_id,
            action: Action::VerifyAndWarmInitBeginAndEnd.into(),
            config: vec![program],
        };
        let reply = self
            .stub
            .lock()
            .await
            .set_forwarding_pipeline_config(request)
            .await;
        reply.map(drop).map_err(|status| error(&status))
    }

    /// Sends at most a batch of updates, and returns those that failed. The rest took effect.
    pub async fn write(
        &self,
        p4_name: &str,
        kind: update::Type,
        entries: Vec<wire::TableEntry>,
    ) -> Result<Vec<Failure>, SwitchError> {
        let total = entries.len();
        if total == 0 {
            return Ok(Vec::new());
        }
        let update = |entry| wire::Update {
            r#type: kind.into(),
            entity: Some(wire::Entity {
                entity: Some(entity::Entity::TableEntry(entry)),
            }),
        };
        let request = wire::WriteRequest {
            target: self.every_pipe(),
            client_id: self.client_id,
            updates: entries.into_iter().map(update).collect(),
            p4_name: p4_name.to_owned(),
        };
        match self.stub.lock().await.write(request).await {
            Ok(_) => Ok(Vec::new()),
            Err(status) => failures(&status, total),
        }
    }

    /// Reads at most a batch: all that was asked for, or else the reads that failed.
    pub async fn read(
        &self,
        p4_name: &str,
        wanted: Vec<entity::Entity>,
    ) -> Result<Result<Vec<entity::Entity>, Vec<Failure>>, SwitchError> {
        let total = wanted.len();
        let request = wire::ReadRequest {
            target: self.every_pipe(),
            client_id: self.client_id,
            entities: wanted
                .into_iter()
                .map(|entity| wire::Entity {
                    entity: Some(entity),
                })
                .collect(),
            p4_name: p4_name.to_owned(),
        };
        let mut stub = self.stub.lock().await;
        let mut stream = match stub.read(request).await {
            Ok(reply) => reply.into_inner(),
            Err(status) => return failures(&status, total).map(Err),
        };
        let (mut found, mut bytes) = (Vec::new(), 0);
        // The driver sends what it could read, and only then the status of the rest.
        loop {
            let reply = match stream.message().await {
                Ok(Some(reply)) => reply,
                Ok(None) => return Ok(Ok(found)),
                Err(status) => return failures(&status, total).map(Err),
            };
            bytes += reply.encoded_len();
            if bytes > MAX_READ_BYTES {
                return Err(error(&grpc::too_large(MAX_READ_BYTES)));
            }
            found.extend(reply.entities.into_iter().filter_map(|found| found.entity));
        }
    }
}

/// The id for one program of one device, away from those that controllers use.
///
/// The driver has 20 sessions, and keeps one for good for each id with which a call has failed
/// early. So the id is the same in every process.
fn client_id(config: &SwitchConfig) -> u32 {
    let name = config.p4_name.as_deref().unwrap_or_default();
    let hash = crc32fast::hash(format!("dropsketch {} {name}", config.device_id).as_bytes());
    // The driver packs client ids into 24 bits.
    0x80_0000 | hash & 0x7f_ffff
}

/// The failures in a batch of `total`, or else the error of the call as a whole.
fn failures(status: &Status, total: usize) -> Result<Vec<Failure>, SwitchError> {
    let details = grpc::details::<wire::Error>(status);
    if details.len() > total {
        return Err(SwitchError::BadReply(format!(
            "it has {} results for {total} requests",
            details.len()
        )));
    }
    let failures: Vec<_> = (details.into_iter().enumerate())
        .map(|(index, detail)| Failure {
            index,
            code: detail.canonical_code.into(),
            message: detail.message,
        })
        .filter(|failure| failure.code != Code::Ok)
        .collect();
    if failures.is_empty() {
        return Err(error(status));
    }
    Ok(failures)
}

fn error(status: &Status) -> SwitchError {
    match status.code() {
        // The program that the request named was there when the client looked.
        Code::NotFound if status.message().contains("BF_RT info") => SwitchError::Reloaded,
        Code::Unavailable if status.message().contains("read lock") => {
            SwitchError::Unreachable("it is loading a program".into())
        }
        _ => grpc::error(status),
    }
}
