//! Changes to the tables, and resets.

use std::sync::PoisonError;

use prost::Message;
use tonic::{Code, Status};

use super::{Store, check_batch, invalid};
use crate::switch::p4runtime::program::Program;
use crate::switch::wire::google::rpc;
use crate::switch::wire::p4::config::v1::P4Info;
use crate::switch::wire::p4::v1 as p4;
use crate::tap::counter::Taps;

use p4::entity::Entity;
use p4::update::Type;

impl Store {
    /// Applies each update that can be applied, and reports on all if one cannot.
    pub fn write(&self, updates: &[p4::Update]) -> Result<(), Status> {
        check_batch(updates.len())?;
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
