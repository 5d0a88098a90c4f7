//! Changes to the tables, and resets.

use std::sync::{Arc, PoisonError};
use std::time::Duration;

use prost::Message;
use tonic::{Code, Status};

use super::{Store, check_batch, invalid, list_in};
use crate::config::registers::{ScopeTable, port_of};
use crate::switch::p4runtime::program::Program;
use crate::switch::p4runtime::tap_list::LIST_IDS;
use crate::switch::wire::google::rpc;
use crate::switch::wire::p4::config::v1::P4Info;
use crate::switch::wire::p4::v1 as p4;
use crate::tap::counter::Tables;
use crate::tap::server::p4info::{LEASE_TABLE_ID, scope_table_id};

use p4::entity::Entity;
use p4::update::Type;

/// How often the lease is looked at.
const LEASE_TICK: Duration = Duration::from_millis(200);

impl Store {
    /// Applies each update that can be applied, and reports on all if one cannot.
    pub fn write(&self, updates: &[p4::Update]) -> Result<(), Status> {
        check_batch(updates.len())?;
        let _alone = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        self.catch_up()?;
        let mut tables = self.counter.tables();
        let results: Vec<_> = updates
            .iter()
            .map(|update| self.apply(&mut tables, update))
            .collect();
        let is_lease =
            |update| entry_of(update).is_ok_and(|entry| entry.table_id == LEASE_TABLE_ID);
        if !updates.iter().all(is_lease) {
            self.install(tables)?;
        }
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

    fn install(&self, tables: Tables) -> Result<(), Status> {
        if let Some(source) = &self.source {
            source.colour(&tables).map_err(Status::internal)?;
        }
        self.counter.set_tables(tables);
        Ok(())
    }

    /// Ends the marking whenever a lease runs out.
    pub async fn watch_lease(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LEASE_TICK).await;
            if self.counter.is_lease_over() {
                let store = self.clone();
                // After a failure the lease is still over, and the next tick tries again.
                let _ = tokio::task::spawn_blocking(move || store.end_lease()).await;
            }
        }
    }

    fn end_lease(&self) -> Result<(), Status> {
        let _alone = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        if self.counter.is_lease_over() {
            let mut tables = self.counter.tables();
            tables.stop_marking();
            self.install(tables)?;
            self.counter.set_lease(None);
        }
        Ok(())
    }

    fn apply(&self, tables: &mut Tables, update: &p4::Update) -> Result<(), Status> {
        if let Some(Entity::ExternEntry(list)) =
            update.entity.as_ref().and_then(|it| it.entity.as_ref())
            && (list.extern_type_id, update.r#type()) == (LIST_IDS.0, Type::Modify)
        {
            return list_in(list)?.1.iter().try_for_each(|entry| {
                let entry = self.program.encode(entry).map_err(invalid)?;
                self.apply_tap(tables, Type::Modify, &entry)
            });
        }
        let (kind, entry) = (update.r#type(), entry_of(update)?);
        if kind == Type::Unspecified {
            return Err(Status::invalid_argument("the update has no type"));
        }
        let mut scopes = self.counter.scope_tables().into_iter();
        if let Some(table) = scopes.find(|&table| scope_table_id(table) == entry.table_id) {
            return self.apply_scope(tables, kind, table, entry);
        }
        if entry.table_id != LEASE_TABLE_ID {
            return self.apply_tap(tables, kind, entry);
        }
        // An insert renews the lease too, so that renewing it takes one call.
        let lease = (kind != Type::Delete).then(|| self.program.decode(entry));
        self.counter
            .set_lease(lease.transpose().map_err(invalid)?.as_ref());
        Ok(())
    }

    fn apply_scope(
        &self,
        tables: &mut Tables,
        kind: Type,
        table: ScopeTable,
        entry: &p4::TableEntry,
    ) -> Result<(), Status> {
        let entry = self.program.decode_scope(table, entry).map_err(invalid)?;
        match (kind, tables.find_scope(&entry)) {
            (Type::Insert, Ok(_)) => return Err(Status::already_exists("the table has this key")),
            (Type::Modify | Type::Delete, Err(_)) => {
                return Err(Status::not_found("the table lacks this key"));
            }
            (Type::Delete, _) => tables.remove_scope(&entry),
            _ if tables.put_scope(entry, self.counter.layout().max_rules) => {}
            _ => return Err(Status::resource_exhausted("the table is full")),
        }
        Ok(())
    }

    fn apply_tap(
        &self,
        tables: &mut Tables,
        kind: Type,
        entry: &p4::TableEntry,
    ) -> Result<(), Status> {
        let taps = &mut tables.taps;
        let key @ (direction, port) = self.key(entry)?;
        let used = taps.range((direction, 0)..=(direction, u32::MAX)).count();
        match (kind, taps.contains_key(&key)) {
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
            _ => {
                let entry = self.program.decode(entry).map_err(invalid)?;
                let tap = self
                    .counter
                    .tap_in(&entry)
                    .map_err(Status::invalid_argument)?;
                if let Some(source) = &self.source {
                    source
                        .check(direction, port_of(port), &tap)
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
        self.install(Tables::default())?;
        if let Some(source) = &self.source {
            source.reset().map_err(Status::internal)?;
        }
        self.counter.reset();
        Ok(())
    }
}

/// The table entry that `update` is for.
fn entry_of(update: &p4::Update) -> Result<&p4::TableEntry, Status> {
    match update.entity.as_ref().and_then(|e| e.entity.as_ref()) {
        Some(Entity::TableEntry(entry)) if entry.is_default_action => {
            Err(Status::permission_denied("the default action is constant"))
        }
        Some(Entity::TableEntry(entry)) => Ok(entry),
        _ => Err(Status::unimplemented("only a tap's tables can be written")),
    }
}
