//! A counter's tables and registers, in P4Runtime's terms.

mod read;
mod write;

use std::sync::{Arc, Mutex};

use prost::Message;
use tonic::Status;

use super::p4info::{describe, drop_log, survey};
use crate::config::Direction;
use crate::switch::SwitchError;
use crate::switch::p4runtime::program::Program;
use crate::switch::p4runtime::{new_cookie, tap_list};
use crate::switch::schema::number;
use crate::switch::wire::p4::v1 as p4;
use crate::tap::Counter;
use crate::tap::counter::direction_of;
use crate::tap::source::Source;
use crate::target::Entry;

/// The most updates or table reads in a request, which bounds the size of its reply.
const MAX_BATCH: usize = 4096;

pub(super) struct Store {
    counter: Counter,
    pub source: Option<Arc<dyn Source>>,
    pub p4info: Vec<u8>,
    pub cookie: u64,
    program: Program,
    /// Held from reading the tables until their changed copy is in place.
    writing: Mutex<()>,
}

fn invalid(error: SwitchError) -> Status {
    match error {
        SwitchError::BadReply(problem) => Status::invalid_argument(problem),
        other => Status::invalid_argument(other.to_string()),
    }
}

fn list_in(entry: &p4::ExternEntry) -> Result<(Direction, Vec<Entry>), Status> {
    tap_list::unpack(entry).ok_or_else(|| Status::invalid_argument("not a TapList"))
}

fn check_batch(size: usize) -> Result<(), Status> {
    if size > MAX_BATCH {
        return Err(Status::resource_exhausted(format!(
            "a batch may have {MAX_BATCH} table entries"
        )));
    }
    Ok(())
}

impl Store {
    pub fn new(counter: Counter, source: Option<Arc<dyn Source>>) -> Self {
        let mut info = describe(&counter);
        let log = source.as_ref().and_then(|source| source.drops(u64::MAX));
        info.externs.extend(log.map(|_| drop_log()));
        info.externs.extend(source.as_ref().map(|_| survey()));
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

    fn key(&self, entry: &p4::TableEntry) -> Result<(Direction, u32), Status> {
        let (table, key) = self.program.decode_key(entry).map_err(invalid)?;
        let port = number(&key[0]).and_then(|port| port.try_into().ok());
        let port = port.ok_or_else(|| Status::out_of_range("a port has 32 bits"))?;
        Ok((direction_of(&table.name).map_err(invalid)?, port))
    }
}
