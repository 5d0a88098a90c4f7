//! Reads and writes of a counter's tables and registers, in P4Runtime's terms.

use std::sync::{Arc, Mutex, PoisonError};

use prost::Message;
use tonic::{Code, Status};

use super::Source;
use super::p4info::{RANGE_IDS, describe};
use crate::config::Direction;
use crate::config::registers::Span;
use crate::switch::SwitchError;
use crate::switch::p4runtime::new_cookie;
use crate::switch::p4runtime::program::Program;
use crate::switch::p4runtime::registers::{range_entity, range_in};
use crate::switch::p4runtime::schema::{Register, canonical, number};
use crate::switch::p4runtime::wire::dropsketch::v1::RegisterRange;
use crate::switch::p4runtime::wire::google::rpc;
use crate::switch::p4runtime::wire::p4::config::v1::P4Info;
use crate::switch::p4runtime::wire::p4::v1 as p4;
use crate::tap::Counter;
use crate::tap::counter::{Taps, direction_of};

use p4::entity::Entity;
use p4::update::Type;

/// A read may ask for every cell this many times over, which bounds the memory of its reply.
const MAX_REPEATS: usize = 2;

/// The entities of a reply. They are made as they are sent.
pub(super) type Entities = Box<dyn Iterator<Item = Entity> + Send>;

pub(super) struct Store {
    counter: Counter,
    pub source: Option<Arc<dyn Source>>,
    pub p4info: Vec<u8>,
    pub cookie: u64,
    program: Program,
    /// Held from reading the tables until their changed copy is in place.
    writing: Mutex<()>,
}

/// One part of a reply.
enum Part {
    Entries(Vec<Entity>),
    /// A register's id, and the first index.
    Cells(u32, usize),
    Range(RegisterRange),
}

fn invalid(error: SwitchError) -> Status {
    match error {
        SwitchError::BadReply(problem) => Status::invalid_argument(problem),
        other => Status::invalid_argument(other.to_string()),
    }
}

impl Store {
    pub fn new(counter: Counter, source: Option<Arc<dyn Source>>) -> Self {
        let info = describe(&counter);
        Self {
            counter,
            source,
            p4info: info.encode_to_vec(),
            cookie: new_cookie(),
            program: Program::new(&info),
            writing: Mutex::default(),
        }
    }

    fn catch_up(&self) -> Result<(), Status> {
        let caught_up = self
            .source
            .as_ref()
            .map_or(Ok(()), |source| source.catch_up());
        caught_up.map_err(Status::unavailable)
    }

    /// Reads all the registers in `wanted` at one instant.
    pub fn read(&self, wanted: Vec<p4::Entity>) -> Result<Entities, Status> {
        self.catch_up()?;
        let registers = &self.program.schema.registers;
        let mut budget = MAX_REPEATS * registers.iter().map(|r| r.size).sum::<usize>();
        let (mut parts, mut spans) = (Vec::new(), Vec::new());
        let mut want = |register: &Register, start: u64, len: u64| {
            if start.saturating_add(len) > register.size as u64 {
                let Register { name, size, .. } = register;
                return Err(Status::out_of_range(format!("`{name}` has {size} cells")));
            }
            let left = budget.checked_sub(len as usize);
            budget =
                left.ok_or_else(|| Status::resource_exhausted("the read repeats too many cells"))?;
            spans.push(Span {
                register: register.name.clone(),
                start: start as usize,
                len: len as usize,
            });
            Ok(())
        };
        let by_id = |id| {
            let found = registers.iter().find(|register| register.id == id);
            found.ok_or_else(|| Status::not_found(format!("no register has the id {id}")))
        };
        for entity in wanted {
            match entity.entity {
                Some(Entity::TableEntry(entry)) => parts.push(Part::Entries(self.entries(&entry)?)),
                Some(Entity::RegisterEntry(entry)) => {
                    let named = match (entry.register_id, entry.index) {
                        (0, None) => registers.iter().collect(),
                        (id, _) => vec![by_id(id)?],
                    };
                    for register in named {
                        let whole = (0, register.size as u64);
                        let (start, len) = entry.index.map_or(whole, |at| (at.index as u64, 1));
                        want(register, start, len)?;
                        parts.push(Part::Cells(register.id, start as usize));
                    }
                }
                Some(Entity::ExternEntry(entry)) => {
                    let range = range_in(&entry);
                    let range =
                        range.ok_or_else(|| Status::invalid_argument("not a RegisterRange"))?;
                    if range.cookie != self.cookie {
                        return Err(Status::aborted("the cookie is of another pipeline"));
                    }
                    want(by_id(range.register_id)?, range.start, range.length)?;
                    parts.push(Part::Range(range));
                }
                None => return Err(Status::unimplemented("a tap has only tables and registers")),
            }
        }
        let mut values = self.counter.read(&spans).map_err(invalid)?.into_iter();
        Ok(Box::new(parts.into_iter().flat_map(
            move |part| -> Entities {
                match part {
                    Part::Entries(entries) => Box::new(entries.into_iter()),
                    Part::Cells(id, start) => {
                        let cells = (start..).zip(values.next().unwrap_or_default());
                        Box::new(cells.map(move |(index, value)| cell(id, index, value)))
                    }
                    Part::Range(mut range) => {
                        range.values = values.next().unwrap_or_default();
                        Box::new(std::iter::once(range_entity(RANGE_IDS, &range)))
                    }
                }
            },
        )))
    }

    /// The entries that match `filter`, where a table id of 0 and an empty key match all.
    fn entries(&self, filter: &p4::TableEntry) -> Result<Vec<Entity>, Status> {
        let schema = &self.program.schema;
        let is_wanted = |id| filter.table_id == 0 || filter.table_id == id;
        let tables = schema.tables.iter().filter(|table| is_wanted(table.id));
        if tables.clone().next().is_none() {
            return Err(Status::not_found(format!(
                "no table has the id {}",
                filter.table_id
            )));
        }
        if filter.is_default_action {
            let default = |table: &crate::switch::p4runtime::schema::Table| {
                let action = table.action_ids.last().map(|&action_id| p4::Action {
                    action_id,
                    params: Vec::new(),
                });
                Entity::TableEntry(p4::TableEntry {
                    table_id: table.id,
                    action: Some(p4::TableAction { action }),
                    is_default_action: true,
                    ..Default::default()
                })
            };
            return Ok(tables.map(default).collect());
        }
        let key = (!filter.r#match.is_empty())
            .then(|| self.key(filter))
            .transpose()?;
        let mut entries = Vec::new();
        for ((direction, port), tap) in self.counter.taps() {
            let entry = self
                .program
                .encode(&tap.to_entry(direction, port))
                .map_err(invalid)?;
            if is_wanted(entry.table_id) && key.is_none_or(|key| key == (direction, port)) {
                entries.push(Entity::TableEntry(entry));
            }
        }
        Ok(entries)
    }

    fn key(&self, entry: &p4::TableEntry) -> Result<(Direction, u32), Status> {
        let (table, key) = self.program.decode_key(entry).map_err(invalid)?;
        let port = number(&key[0]).and_then(|port| port.try_into().ok());
        let port = port.ok_or_else(|| Status::out_of_range("a port has 32 bits"))?;
        Ok((direction_of(&table.name).map_err(invalid)?, port))
    }

    /// Applies each update that can be applied, and reports on all if one cannot.
    pub fn write(&self, updates: &[p4::Update]) -> Result<(), Status> {
        let _alone = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        self.catch_up()?;
        let mut taps = self.counter.taps();
        let results: Vec<_> = updates
            .iter()
            .map(|update| self.apply(&mut taps, update))
            .collect();
        self.install(taps)?;
        if results.iter().all(Result::is_ok) {
            return Ok(());
        }
        let detail = |result: Result<(), Status>| {
            let error = result.err().map(|status| p4::Error {
                canonical_code: status.code().into(),
                message: status.message().into(),
            });
            rpc::Any {
                type_url: "type.googleapis.com/p4.v1.Error".into(),
                value: error.unwrap_or_default().encode_to_vec(),
            }
        };
        let rich = rpc::Status {
            code: Code::Unknown.into(),
            message: "an update failed".into(),
            details: results.into_iter().map(detail).collect(),
        };
        let details = rich.encode_to_vec().into();
        Err(Status::with_details(Code::Unknown, rich.message, details))
    }

    fn install(&self, taps: Taps) -> Result<(), Status> {
        if let Some(source) = &self.source {
            source.colour(&taps).map_err(Status::internal)?;
        }
        self.counter.set_taps(taps);
        Ok(())
    }

    fn apply(&self, taps: &mut Taps, update: &p4::Update) -> Result<(), Status> {
        let entity = update.entity.as_ref().and_then(|e| e.entity.as_ref());
        let Some(Entity::TableEntry(entry)) = entity else {
            return Err(Status::unimplemented("only a tap's tables can be written"));
        };
        if entry.is_default_action {
            return Err(Status::permission_denied("the default action is constant"));
        }
        let key @ (direction, port) = self.key(entry)?;
        let used = taps.range((direction, 0)..=(direction, u32::MAX)).count();
        match (update.r#type(), taps.contains_key(&key)) {
            (Type::Unspecified, _) => Err(Status::invalid_argument("the update has no type")),
            (Type::Insert, true) => Err(Status::already_exists(format!("port {port} is a tap"))),
            (Type::Insert, false) if used >= self.counter.max_taps() => {
                Err(Status::resource_exhausted("the table is full"))
            }
            (Type::Modify | Type::Delete, false) => {
                Err(Status::not_found(format!("port {port} has no such entry")))
            }
            (Type::Delete, true) => {
                taps.remove(&key);
                Ok(())
            }
            (Type::Insert | Type::Modify, _) => {
                let entry = self.program.decode(entry).map_err(invalid)?;
                let tap = self
                    .counter
                    .tap_in(&entry)
                    .map_err(Status::invalid_argument)?;
                if let Some(source) = &self.source {
                    source
                        .check(direction, port, &tap)
                        .map_err(Status::invalid_argument)?;
                }
                taps.insert(key, tap);
                Ok(())
            }
        }
    }

    /// Checks that `p4info` is empty or the tap's own, since a tap runs no other program.
    pub fn verify(&self, p4info: &[u8]) -> Result<(), Status> {
        if p4info.is_empty()
            || P4Info::decode(p4info).is_ok_and(|info| Program::new(&info) == self.program)
        {
            return Ok(());
        }
        Err(Status::invalid_argument(
            "a tap runs only the program of its own config; restart it to change that",
        ))
    }

    pub fn reset(&self) -> Result<(), Status> {
        let _alone = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        self.install(Taps::new())?;
        self.counter.reset();
        Ok(())
    }
}

fn cell(register_id: u32, index: usize, value: u64) -> Entity {
    let bytes = canonical(&value.to_be_bytes()).to_vec();
    Entity::RegisterEntry(p4::RegisterEntry {
        register_id,
        index: Some(p4::Index {
            index: index as i64,
        }),
        data: Some(p4::P4Data {
            data: Some(p4::p4_data::Data::Bitstring(bytes)),
        }),
    })
}
