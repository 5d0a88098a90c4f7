//! Changes to tables, in batches.

use tonic::Code;

use super::Client;
use crate::switch::SwitchError;
use crate::switch::grpc::{self, within};
use crate::switch::p4runtime::program::Program;
use crate::switch::p4runtime::session::Session;
use crate::switch::p4runtime::{error, outcomes, tap_list};
use crate::switch::wire::p4::v1 as p4;
use crate::target::{Arch, Direction, Entry, TAP_ACTION, port_of};

use p4::entity::Entity;
use p4::update::Type;

/// Updates in one Write, so that the details of its failure fit in the trailers.
const BATCH: usize = 500;
/// Ports in each pipe of a Tofino.
const PIPE_PORTS: u64 = 128;

impl Client {
    /// Sends one batch. Returns the entries that failed with `tolerated`.
    async fn send(
        &self,
        session: &Session,
        kind: Type,
        entries: &[Entity],
        tolerated: Option<Code>,
    ) -> Result<Vec<Entity>, SwitchError> {
        let update = |entry: &Entity| p4::Update {
            r#type: kind.into(),
            entity: Some(p4::Entity {
                entity: Some(entry.clone()),
            }),
        };
        let request = p4::WriteRequest {
            device_id: self.switch.device_id,
            election_id: Some(session.election_id),
            updates: entries.iter().map(update).collect(),
            ..Default::default()
        };
        let Err(status) = self.stub.clone().write(request).await else {
            return Ok(Vec::new());
        };
        let outcomes = outcomes(&status);
        if outcomes.len() != entries.len() || outcomes.iter().all(|(code, _)| *code == Code::Ok) {
            return Err(error(&status));
        }
        let mut left = Vec::new();
        for (entry, (code, message)) in entries.iter().zip(outcomes) {
            match code {
                Code::Ok => {}
                _ if Some(code) == tolerated => left.push(entry.clone()),
                _ => return Err(grpc::refusal(code, &message)),
            }
        }
        Ok(left)
    }

    /// Replaces entries of a software tap's tap tables, as lists.
    pub(super) async fn modify_listed(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        for batch in entries.chunks(BATCH) {
            let lists = Vec::from_iter(Direction::ALL.iter().map(|&it| tap_list::pack(it, batch)));
            let send = async {
                self.send(&*self.primary().await?, Type::Modify, &lists, None)
                    .await
            };
            within(self.timeout, send).await?;
        }
        Ok(())
    }

    pub(super) async fn update(&self, kind: Type, entries: &[Entry]) -> Result<(), SwitchError> {
        let encode = |program: &Program, entry: &Entry| match kind {
            Type::Delete => program.encode_key(entry),
            _ => check_pipe(program, entry).and(program.encode(entry)),
        };
        self.apply(kind, entries, encode).await
    }

    /// Applies `entries` in batches, each with its own deadline. An insert replaces what is there.
    pub(super) async fn apply<T>(
        &self,
        kind: Type,
        entries: &[T],
        encode: impl Fn(&Program, &T) -> Result<p4::TableEntry, SwitchError>,
    ) -> Result<(), SwitchError> {
        // Holding the stream from one batch to the next saves a bid where the id is borrowed.
        let mut held = None;
        for batch in entries.chunks(BATCH) {
            within(self.timeout, async {
                let running = self.running().await?;
                let encode = |entry| encode(&running.program, entry).map(Entity::TableEntry);
                let batch = batch.iter().map(encode).collect::<Result<Vec<_>, _>>()?;
                self.confirm(&running).await?;
                let tolerated = match kind {
                    Type::Insert => Some(Code::AlreadyExists),
                    Type::Delete => Some(Code::NotFound),
                    _ => None,
                };
                let session = held.insert(self.primary().await?);
                let left = self.send(session, kind, &batch, tolerated).await?;
                if kind == Type::Insert && !left.is_empty() {
                    self.send(session, Type::Modify, &left, None).await?;
                }
                Ok(())
            })
            .await?;
        }
        Ok(())
    }
}

/// Stratum reads registers from the first pipe alone, so a tap elsewhere would seem to see nothing.
fn check_pipe(program: &Program, entry: &Entry) -> Result<(), SwitchError> {
    match entry.key.first().map(|&key| u64::from(port_of(key as u32))) {
        Some(port)
            if port >= PIPE_PORTS
                && entry.action == TAP_ACTION
                && Arch::in_signature(&program.schema.signature()?) == Some(Arch::Tna) =>
        {
            Err(SwitchError::Setup {
                problem: format!(
                    "port {port} is in pipe {}, but P4Runtime reads only the registers of pipe 0",
                    port / PIPE_PORTS
                ),
                fix: "use the switch's bfrt:// address, which reads every pipe".into(),
            })
        }
        _ => Ok(()),
    }
}
