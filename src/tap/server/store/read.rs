//! The answer to a Read.

use tonic::Status;

use super::{Store, check_batch, invalid, list_in};
use crate::config::registers::{LEASE_TABLE, Span, tap_table};
use crate::switch::drops::{DROPS_IDS, log_entity, log_in};
use crate::switch::p4runtime::registers::{range_entity, range_in};
use crate::switch::p4runtime::tap_list::{self, LIST_IDS};
use crate::switch::schema::{Register, Table, canonical};
use crate::switch::survey::SURVEY_IDS;
use crate::switch::wire::dropsketch::v1::{DropLog, RegisterRange};
use crate::switch::wire::p4::v1 as p4;
use crate::tap::counter::{Tables, direction_of};
use crate::tap::server::p4info::{RANGE_IDS, scope_table_id};

use p4::entity::Entity;

/// A read may ask for every cell this many times over, which bounds the memory of its reply.
const MAX_REPEATS: usize = 2;

/// The entities of a reply. They are made as they are sent.
type Entities = Box<dyn Iterator<Item = Entity> + Send>;

/// One part of a reply.
enum Part {
    Entries(Vec<Entity>),
    /// A register's id, and the first index.
    Cells(u32, usize),
    Range(RegisterRange),
}

impl Store {
    /// Reads all the registers in `wanted` at one instant.
    pub fn read(&self, wanted: Vec<p4::Entity>) -> Result<Entities, Status> {
        let is_table = |found: &&p4::Entity| match &found.entity {
            Some(Entity::ExternEntry(entry)) => entry.extern_type_id == LIST_IDS.0,
            entity => matches!(entity, Some(Entity::TableEntry(_))),
        };
        check_batch(wanted.iter().filter(is_table).count())?;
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
        let (mut has_drops, mut has_survey) = (false, false);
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
                Some(Entity::ExternEntry(entry)) if entry.extern_type_id == DROPS_IDS.0 => {
                    if std::mem::replace(&mut has_drops, true) {
                        return Err(Status::resource_exhausted("the read repeats the DropLog"));
                    }
                    parts.push(Part::Entries(vec![self.drops(&entry)?]));
                }
                Some(Entity::ExternEntry(entry)) if entry.extern_type_id == SURVEY_IDS.0 => {
                    if std::mem::replace(&mut has_survey, true) {
                        return Err(Status::resource_exhausted("the read repeats the Survey"));
                    }
                    parts.push(Part::Entries(vec![self.survey()?]));
                }
                Some(Entity::ExternEntry(entry)) if entry.extern_type_id == LIST_IDS.0 => {
                    parts.push(Part::Entries(vec![self.tap_list(&entry)?]));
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
        let banks = match self.source.as_ref().filter(|_| !spans.is_empty()) {
            Some(source) => source.banks().map_err(Status::unavailable)?,
            None => None,
        };
        let mut values = self
            .counter
            .read(&spans, banks)
            .map_err(invalid)?
            .into_iter();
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

    fn tap_list(&self, wanted: &p4::ExternEntry) -> Result<Entity, Status> {
        let (direction, _) = list_in(wanted)?;
        let taps = self.counter.tables().taps.into_iter();
        let entries = taps.map(|((direction, key), tap)| tap.to_entry(direction, key));
        Ok(tap_list::pack(direction, &Vec::from_iter(entries)))
    }

    fn drops(&self, wanted: &p4::ExternEntry) -> Result<Entity, Status> {
        let seen = log_in(wanted).ok_or_else(|| Status::invalid_argument("not a DropLog"))?;
        let log = (self.source.as_ref()).and_then(|source| source.drops(seen.length));
        let (length, drops) = log.ok_or_else(|| Status::not_found("this tap logs no drops"))?;
        let drops = drops.into_iter().map(Into::into).collect();
        Ok(log_entity(&DropLog { length, drops }))
    }

    fn survey(&self) -> Result<Entity, Status> {
        let source = self.source.as_ref();
        let source = source.ok_or_else(|| Status::not_found("this tap has no interfaces"))?;
        Ok(source.survey().map_err(Status::unavailable)?.to_entity())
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
            let default = |table: &Table| {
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
            let has_default = |table: &&Table| direction_of(&table.name).is_ok();
            return Ok(tables.filter(has_default).map(default).collect());
        }
        let key = (!filter.r#match.is_empty())
            .then(|| self.key(filter))
            .transpose()?;
        let mut entries = Vec::new();
        let Tables { taps, scopes } = self.counter.tables();
        let is_named = |name: &str| tables.clone().any(|table| table.name == name);
        for ((direction, port), tap) in taps {
            if is_named(tap_table(direction)) && key.is_none_or(|key| key == (direction, port)) {
                entries.push(self.program.encode(&tap.to_entry(direction, port)));
            }
        }
        if key.is_none() {
            let lease = self.counter.lease().filter(|_| is_named(LEASE_TABLE));
            entries.extend(lease.map(|entry| self.program.encode(&entry)));
            let scopes = scopes
                .iter()
                .filter(|entry| is_wanted(scope_table_id(entry.table)));
            entries.extend(scopes.map(|entry| self.program.encode_scope(entry)));
        }
        let entity = |entry: Result<_, _>| entry.map(Entity::TableEntry).map_err(invalid);
        entries.into_iter().map(entity).collect()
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
