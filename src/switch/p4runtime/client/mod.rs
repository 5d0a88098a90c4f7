//! The calls of [`Switch`], in P4Runtime.

mod write;

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use p4::entity::Entity;
use p4::get_forwarding_pipeline_config_request::ResponseType;
use p4::update::Type;
use prost::Message;
use tonic::{Code, Status};

use super::program::Program;
use super::session::Session;
use super::{Stub, error, error_of_device, in_band, outcomes, registers, tap_list};
use crate::codegen::Pipeline;
use crate::config::SwitchConfig;
use crate::switch::drops::{log_entity, log_in};
use crate::switch::grpc::{self, within};
use crate::switch::protocol::Switch;
use crate::switch::wire::dropsketch::v1::DropLog;
use crate::switch::wire::p4::config::v1::P4Info;
use crate::switch::wire::p4::v1 as p4;
use crate::switch::{DropsSeen, KernelDrop, Survey, SwitchError};
use crate::target::{Direction, Entry, ScopeEntry, ScopeTable, Span, tap_table_direction};

/// The largest P4Info, and the largest reply to a table read.
const MAX_LISTING_BYTES: usize = 16 << 20;
/// The largest reply to a register read, whatever sizes the P4Info claims.
const MAX_REGISTER_BYTES: usize = 256 << 20;
/// The top 16 bits of the cookies that dropsketch makes. The rest is random for each load.
const COOKIE_MARK: u64 = 0x4453;

/// A cookie that no other pipeline has.
pub(crate) fn new_cookie() -> u64 {
    COOKIE_MARK << 48 | RandomState::new().hash_one(0) >> 16
}

/// A connection to a P4Runtime server.
pub struct Client {
    stub: Stub,
    switch: SwitchConfig,
    timeout: Duration,
    running: Mutex<Option<Arc<Running>>>,
    session: tokio::sync::Mutex<Held>,
    in_band: AtomicBool,
    drops_seen: DropsSeen,
}

/// The client's stream, if it has one.
#[derive(Default)]
struct Held {
    latest: Weak<Session>,
    /// Keeps it open between calls.
    _kept: Option<Arc<Session>>,
    had_borrowed: bool,
}

/// The pipeline that the client found.
#[derive(PartialEq)]
struct Running {
    program: Program,
    cookie: u64,
}

/// Connects to `switch`, which need not have a pipeline yet. Each call gets `timeout`.
///
/// [`Counter::serve`](crate::tap::Counter::serve) has an example.
pub async fn connect(switch: &SwitchConfig, timeout: Duration) -> Result<Client, SwitchError> {
    within(timeout, async {
        let client = Client {
            stub: Stub::new(grpc::channel(switch, timeout).await?),
            switch: switch.clone(),
            timeout,
            running: Mutex::default(),
            session: tokio::sync::Mutex::default(),
            in_band: AtomicBool::new(false),
            drops_seen: DropsSeen::default(),
        };
        match client.running().await {
            Ok(_) | Err(SwitchError::NoPipeline) => Ok(client),
            Err(error) => Err(grpc::first_call_error(switch, error)),
        }
    })
    .await
}

impl Client {
    fn known(&self) -> std::sync::MutexGuard<'_, Option<Arc<Running>>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The P4Info, if it is asked for, and the cookie.
    async fn get_config(&self, parts: ResponseType) -> Result<(Vec<u8>, u64), SwitchError> {
        let request = p4::GetForwardingPipelineConfigRequest {
            device_id: self.switch.device_id,
            response_type: parts.into(),
        };
        let mut stub = self
            .stub
            .clone()
            .max_decoding_message_size(MAX_LISTING_BYTES);
        let reply = stub.get_forwarding_pipeline_config(request).await;
        let reply = reply.map_err(|status| error_of_device(&status, self.switch.device_id))?;
        let config = reply.into_inner().config.unwrap_or_default();
        Ok((config.p4info, config.cookie.unwrap_or_default().cookie))
    }

    /// What runs now. That is `last` itself if nothing has changed.
    async fn ask(&self, last: Option<Arc<Running>>) -> Result<Arc<Running>, SwitchError> {
        // Other controllers may give every program one cookie, so only ours stands for a P4Info.
        if let Some(last) = last
            .as_ref()
            .filter(|last| last.cookie >> 48 == COOKIE_MARK)
            && self.get_config(ResponseType::CookieOnly).await?.1 == last.cookie
        {
            return Ok(last.clone());
        }
        let (info, cookie) = self.get_config(ResponseType::P4infoAndCookie).await?;
        if info.is_empty() {
            return Err(SwitchError::NoPipeline);
        }
        let info = P4Info::decode(&*info);
        let info = info.map_err(|error| SwitchError::BadReply(format!("its P4Info: {error}")))?;
        let program = Program::new(&info);
        let now = Arc::new(Running { program, cookie });
        Ok(last.filter(|last| *last == now).unwrap_or(now))
    }

    /// Takes what runs now as the client's program.
    async fn adopt(&self) -> Result<Arc<Running>, SwitchError> {
        let last = self.known().clone();
        let now = self.ask(last).await?;
        *self.known() = Some(now.clone());
        Ok(now)
    }

    async fn running(&self) -> Result<Arc<Running>, SwitchError> {
        let known = self.known().clone();
        match known {
            Some(running) => Ok(running),
            None => self.adopt().await,
        }
    }

    /// Fails unless the ids of `running` still hold. A software tap's table ids never change.
    async fn confirm(&self, running: &Arc<Running>) -> Result<(), SwitchError> {
        if running.program.ranges.is_some()
            || Arc::ptr_eq(running, &self.ask(Some(running.clone())).await?)
        {
            return Ok(());
        }
        Err(SwitchError::Reloaded)
    }

    /// The stream on which the client is primary. Its loss is reported once, and the next call bids.
    ///
    /// One with a borrowed id is open only while a caller holds it, so that the id's owner can
    /// connect in between.
    async fn primary(&self) -> Result<Arc<Session>, SwitchError> {
        let mut held = self.session.lock().await;
        if let Some(session) = held.latest.upgrade() {
            return match session.failure() {
                Some(error) => {
                    *held = Held::default();
                    Err(error)
                }
                None => Ok(session),
            };
        }
        let session = Session::open(&self.stub, &self.switch, held.had_borrowed).await?;
        *held = Held {
            latest: Arc::downgrade(&session),
            _kept: (!session.is_borrowed).then(|| session.clone()),
            had_borrowed: session.is_borrowed,
        };
        Ok(session)
    }

    /// Reads `entities`. The reply may take `limit` bytes in all.
    async fn read(&self, (entities, limit): registers::Query) -> Result<Vec<Entity>, Status> {
        let entities = entities.into_iter().map(|e| p4::Entity { entity: Some(e) });
        let request = p4::ReadRequest {
            device_id: self.switch.device_id,
            entities: entities.collect(),
        };
        let limit = limit.min(MAX_REGISTER_BYTES);
        let mut stub = self.stub.clone().max_decoding_message_size(limit);
        let mut stream = stub.read(request).await?.into_inner();
        let (mut found, mut bytes) = (Vec::new(), 0);
        while let Some(reply) = stream.message().await? {
            bytes += reply.encoded_len();
            if bytes > limit {
                return Err(grpc::too_large(limit));
            }
            found.extend(reply.entities.into_iter().filter_map(|e| e.entity));
        }
        Ok(found)
    }

    /// Every entry of `table`, as `decode` makes it.
    async fn entries<T>(
        &self,
        table: &str,
        decode: impl Fn(&Program, &p4::TableEntry) -> Result<T, SwitchError>,
    ) -> Result<Vec<T>, SwitchError> {
        within(self.timeout, async {
            let running = self.running().await?;
            let all = Entity::TableEntry(p4::TableEntry {
                table_id: running.program.schema.table(table)?.id,
                ..Default::default()
            });
            let found = self.read((vec![all], MAX_LISTING_BYTES)).await;
            self.confirm(&running).await?;
            let listed = |entity| match entity {
                Entity::TableEntry(entry) if !entry.is_default_action => {
                    Some(decode(&running.program, &entry))
                }
                _ => None,
            };
            let found = found.map_err(|status| error(&status))?;
            found.into_iter().filter_map(listed).collect()
        })
        .await
    }

    /// The taps of `direction`, if the server offers them as a list.
    async fn listed_taps(&self, direction: Direction) -> Result<Option<Vec<Entry>>, SwitchError> {
        if !self.running().await?.program.has_lists {
            return Ok(None);
        }
        let found = self
            .read((vec![tap_list::pack(direction, &[])], MAX_LISTING_BYTES))
            .await;
        let list = match &found.map_err(|status| error(&status))?[..] {
            [Entity::ExternEntry(entry)] => tap_list::unpack(entry),
            _ => None,
        };
        match list {
            Some((found, entries)) if found == direction => Ok(Some(entries)),
            _ => Err(SwitchError::BadReply("it has no list of taps".into())),
        }
    }

    async fn read_spans(
        &self,
        running: &Running,
        spans: &[Span],
        unanswered: &AtomicUsize,
    ) -> Result<Vec<Vec<u64>>, SwitchError> {
        let Running { program, cookie } = running;
        let schema = &program.schema;
        if let Some(ids) = program.ranges {
            let found = self
                .read(registers::ask_ranges(schema, spans, ids, *cookie)?)
                .await;
            return registers::from_ranges(schema, spans, found.map_err(|status| error(&status))?);
        }
        let query = registers::ask_entries(schema, spans)?;
        if !self.in_band.load(Ordering::Relaxed) {
            match self.read(query).await {
                Ok(found) => return registers::from_entries(schema, spans, found),
                Err(status) if is_unimplemented(&status) => {
                    self.in_band.store(true, Ordering::Relaxed);
                }
                Err(status) => return Err(error(&status)),
            }
        }
        let session = self.primary().await?;
        in_band::read(&session, program, spans, self.timeout, unanswered).await
    }
}

fn is_unimplemented(status: &Status) -> bool {
    let mut codes = outcomes(status).into_iter().map(|(code, _)| code);
    status.code() == Code::Unimplemented || codes.any(|code| code == Code::Unimplemented)
}

#[async_trait::async_trait]
impl Switch for Client {
    async fn load(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        if !pipeline.context.is_empty() {
            return Err(SwitchError::Setup {
                problem: "a Tofino program cannot be loaded through P4Runtime from here".into(),
                fix: "load it with Stratum's own tools first, or use a bfrt:// address".into(),
            });
        }
        within(self.timeout, async {
            let (cookie, session) = (new_cookie(), self.primary().await?);
            let request = p4::SetForwardingPipelineConfigRequest {
                device_id: self.switch.device_id,
                election_id: Some(session.election_id),
                action: p4::set_forwarding_pipeline_config_request::Action::VerifyAndCommit.into(),
                config: Some(p4::ForwardingPipelineConfig {
                    p4info: pipeline.p4info.clone(),
                    p4_device_config: pipeline.binary.clone(),
                    cookie: Some(p4::forwarding_pipeline_config::Cookie { cookie }),
                }),
                role: String::new(),
            };
            *self.known() = None;
            let loaded = self
                .stub
                .clone()
                .set_forwarding_pipeline_config(request)
                .await;
            loaded.map_err(|status| error(&status))?;
            self.adopt().await.map(drop)
        })
        .await
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        within(self.timeout, self.adopt())
            .await?
            .program
            .schema
            .signature()
    }

    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError> {
        if let Some(direction) = tap_table_direction(table)
            && let Some(entries) = within(self.timeout, self.listed_taps(direction)).await?
        {
            return Ok(entries);
        }
        self.entries(table, Program::decode).await
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(Type::Insert, entries).await
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        let running = within(self.timeout, self.running()).await?;
        if running.program.has_lists && entries.iter().all(tap_list::can_pack) {
            return self.modify_listed(entries).await;
        }
        self.update(Type::Modify, entries).await
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(Type::Delete, entries).await
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        self.entries(&table.name(), |program, entry| {
            program.decode_scope(table, entry)
        })
        .await
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        self.apply(Type::Delete, old, Program::encode_scope).await?;
        self.apply(Type::Insert, new, Program::encode_scope).await
    }

    async fn new_drops(&self) -> Result<Vec<KernelDrop>, SwitchError> {
        self.drops_after(&self.drops_seen).await
    }

    async fn drops_after(&self, seen: &DropsSeen) -> Result<Vec<KernelDrop>, SwitchError> {
        within(self.timeout, async {
            if !self.running().await?.program.has_drops {
                return Ok(Vec::new());
            }
            let mut seen = seen.0.lock().await;
            let (length, drops) = (*seen, Vec::new());
            let wanted = log_entity(&DropLog { length, drops });
            let found = self.read((vec![wanted], MAX_LISTING_BYTES)).await;
            let log = match &found.map_err(|status| error(&status))?[..] {
                [Entity::ExternEntry(entry)] => log_in(entry),
                _ => None,
            };
            let log = log.ok_or_else(|| SwitchError::BadReply("it has no log of drops".into()))?;
            *seen = log.length;
            Ok(Vec::from_iter(
                log.drops.into_iter().filter_map(KernelDrop::from_wire),
            ))
        })
        .await
    }

    async fn survey(&self) -> Result<Survey, SwitchError> {
        within(self.timeout, async {
            if !self.running().await?.program.has_survey {
                return Ok(Survey::default());
            }
            let wanted = Survey::default().to_entity();
            let found = self.read((vec![wanted], MAX_LISTING_BYTES)).await;
            let survey = match &found.map_err(|status| error(&status))?[..] {
                [Entity::ExternEntry(entry)] => Survey::from_entry(entry),
                _ => None,
            };
            survey.ok_or_else(|| SwitchError::BadReply("it has no survey".into()))
        })
        .await
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let unanswered = AtomicUsize::new(0);
        let read = within(self.timeout, async {
            let running = self.running().await?;
            let values = self.read_spans(&running, spans, &unanswered).await;
            self.confirm(&running).await?;
            values
        });
        match (read.await, unanswered.load(Ordering::Relaxed)) {
            (Err(SwitchError::Timeout(_)), lost @ 1..) => Err(SwitchError::ProbesLost(lost)),
            (result, _) => result,
        }
    }
}
