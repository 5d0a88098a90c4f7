//! Programs, tables and registers through BMv2's service `standard`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use thrift::protocol::TType;

use super::program;
use super::rpc::{Connection, Outcome, Value};
use crate::switch::SwitchError;
use crate::switch::schema::{Register, Resolved, Schema, Table};
use crate::target::{Entry, Span};

/// The largest JSON program.
const MAX_PROGRAM_BYTES: usize = 64 << 20;
/// The largest reply to a table read.
const MAX_TABLE_BYTES: usize = 16 << 20;
/// The largest reply to a register read, whatever size the program claims.
const MAX_REGISTER_BYTES: usize = 256 << 20;
/// The largest reply to any other call.
pub(super) const MAX_SHORT_BYTES: usize = 64 << 10;

/// `simple_switch` has one context.
pub(super) const CONTEXT: Value = Value::Int(0);
/// `BmMatchParamType`.
const EXACT: Value = Value::Int(0);
// `TableOperationErrorCode`.
const TABLE_FULL: i32 = 1;
const DUPLICATE_ENTRY: i32 = 17;
/// Also the answer when no entry has the key.
const BAD_MATCH_KEY: i32 = 18;
// `SwapOperationErrorCode`.
const CONFIG_SWAP_DISABLED: i32 = 1;
const ONGOING_SWAP: i32 = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Change {
    Write,
    Modify,
    Delete,
}

/// The program that the client found.
pub(super) struct Running {
    pub schema: Schema,
    /// The tables whose entries are part of the program.
    constant: Vec<String>,
    md5: Value,
}

pub(super) struct Standard {
    pub connection: Connection,
    running: Option<Arc<Running>>,
    /// Each register of `running` that has been read: when that began, and its cells.
    last_read: BTreeMap<String, (Instant, Vec<u64>)>,
}

pub(super) fn unexpected(what: &str) -> SwitchError {
    SwitchError::BadReply(format!("{what} has an unexpected form"))
}

fn accepted(method: &str, outcome: Outcome) -> Result<Value, SwitchError> {
    outcome.map_err(|code| SwitchError::Refused(format!("{method} failed with code {code}")))
}

impl Standard {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            running: None,
            last_read: BTreeMap::new(),
        }
    }

    /// A call with a short reply, whose exceptions the caller tells apart.
    fn attempt(&mut self, method: &str, args: Vec<Value>) -> Result<Outcome, SwitchError> {
        self.connection.call(method, args, MAX_SHORT_BYTES)
    }

    pub fn call(
        &mut self,
        method: &str,
        args: Vec<Value>,
        limit: usize,
    ) -> Result<Value, SwitchError> {
        accepted(method, self.connection.call(method, args, limit)?)
    }

    fn md5(&mut self) -> Result<Value, SwitchError> {
        self.call("bm_get_config_md5", Vec::new(), MAX_SHORT_BYTES)
    }

    fn json(&mut self) -> Result<Vec<u8>, SwitchError> {
        match self.call("bm_get_config", Vec::new(), MAX_PROGRAM_BYTES)? {
            Value::Bytes(json) => Ok(json),
            _ => Err(unexpected("its program")),
        }
    }

    /// Takes what runs now as the client's program.
    pub fn adopt(&mut self) -> Result<Arc<Running>, SwitchError> {
        let md5 = self.md5()?;
        if let Some(running) = self.running.as_ref().filter(|running| running.md5 == md5) {
            return Ok(running.clone());
        }
        let json = self.json()?;
        if matches!(json.trim_ascii(), b"" | b"{}") {
            return Err(SwitchError::NoPipeline);
        }
        let parsed = program::parse(&json);
        let (schema, constant) =
            parsed.map_err(|error| SwitchError::BadReply(format!("its program: {error}")))?;
        let running = Arc::new(Running {
            schema,
            constant,
            md5,
        });
        self.confirm(&running)?;
        self.last_read.clear();
        Ok(self.running.insert(running).clone())
    }

    pub fn running(&mut self) -> Result<Arc<Running>, SwitchError> {
        self.running.clone().map_or_else(|| self.adopt(), Ok)
    }

    /// Fails unless `running` still runs.
    pub fn confirm(&mut self, running: &Running) -> Result<(), SwitchError> {
        (self.md5()? == running.md5)
            .then_some(())
            .ok_or(SwitchError::Reloaded)
    }

    pub fn load(&mut self, json: Vec<u8>) -> Result<(), SwitchError> {
        // BMv2 does not report a program that it cannot read, and may crash on it.
        program::parse(&json).map_err(|error| SwitchError::Setup {
            problem: format!("the program is not BMv2 JSON: {error}"),
            fix: "compile it with p4c-bm2-ss".into(),
        })?;
        self.running = None;
        let method = "bm_load_new_config";
        let mut outcome = self.attempt(method, vec![Value::Bytes(json.clone())])?;
        if outcome == Err(ONGOING_SWAP) {
            // An earlier load was cut off, and only finishing it makes room for another.
            self.call("bm_swap_configs", Vec::new(), MAX_SHORT_BYTES)?;
            outcome = self.attempt(method, vec![Value::Bytes(json.clone())])?;
        }
        if outcome != Err(CONFIG_SWAP_DISABLED) {
            accepted(method, outcome)?;
            self.call("bm_swap_configs", Vec::new(), MAX_SHORT_BYTES)?;
            return self.adopt().map(drop);
        }
        if self.json()? != json {
            return Err(SwitchError::Setup {
                problem: "it was started without the means to replace its program".into(),
                fix: "start simple_switch with `-- --enable-swap`".into(),
            });
        }
        self.reset()
    }

    /// Empties the tables, which stops the counting, and then zeroes the registers.
    ///
    /// `bm_reset_state` would erase the program's constant entries as well.
    fn reset(&mut self) -> Result<(), SwitchError> {
        let running = self.adopt()?;
        for Table { name, .. } in &running.schema.tables {
            if !running.constant.contains(name) {
                let args = vec![CONTEXT, Value::text(name)];
                self.call("bm_mt_clear_entries", args, MAX_SHORT_BYTES)?;
            }
        }
        for Register { name, .. } in &running.schema.registers {
            let args = vec![CONTEXT, Value::text(name)];
            self.call("bm_register_reset", args, MAX_SHORT_BYTES)?;
        }
        Ok(())
    }

    /// Fails if someone has reset the switch, after which its taps would count wrongly.
    fn check_constants(&mut self, running: &Running) -> Result<(), SwitchError> {
        // A reset empties every table, so one stands for all.
        let Some(name) = running.constant.first() else {
            return Ok(());
        };
        let args = vec![CONTEXT, Value::text(name)];
        let entries = self.call("bm_mt_get_entries", args, MAX_TABLE_BYTES)?;
        if entries.items().is_some_and(<[Value]>::is_empty) {
            return Err(SwitchError::Setup {
                problem: "its program has lost its constant entries, as `reset_state` makes it"
                    .into(),
                fix: "restart the switch, or load the program again if it has `--enable-swap`"
                    .into(),
            });
        }
        Ok(())
    }

    pub fn read_table(&mut self, name: &str) -> Result<Vec<Entry>, SwitchError> {
        let running = self.running()?;
        let table = running.schema.table(name)?;
        let decode = |entry| {
            let resolved = resolve(&running.schema, table, entry);
            resolved
                .ok_or_else(|| unexpected("a table entry"))?
                .to_entry()
        };
        self.list(&running, table)?.iter().map(decode).collect()
    }

    /// The `BmMtEntry` of each entry of `table`.
    pub fn list(&mut self, running: &Running, table: &Table) -> Result<Vec<Value>, SwitchError> {
        let args = vec![CONTEXT, Value::text(&table.name)];
        let found = self.call("bm_mt_get_entries", args, MAX_TABLE_BYTES);
        self.confirm(running)?;
        match found? {
            Value::List(_, entries) => Ok(entries),
            _ => Err(unexpected("a table")),
        }
    }

    pub fn update(&mut self, change: Change, entries: &[Entry]) -> Result<(), SwitchError> {
        let running = self.running()?;
        self.confirm(&running)?;
        if change == Change::Write {
            self.check_constants(&running)?;
        }
        for entry in entries {
            if change == Change::Delete {
                let (table, key) = running.schema.key(entry)?;
                if let Some(handle) = self.handle(table, &key)? {
                    let args = vec![CONTEXT, Value::text(&table.name), handle];
                    self.call("bm_mt_delete_entry", args, MAX_SHORT_BYTES)?;
                }
            } else {
                self.put(&running.schema.resolve(entry)?, change == Change::Write)?;
            }
        }
        Ok(())
    }

    fn put(&mut self, entry: &Resolved<'_>, may_insert: bool) -> Result<(), SwitchError> {
        let name = &entry.table.name;
        let args = |target: Value| {
            let data = entry.args.iter().cloned().map(Value::Bytes).collect();
            let (action, data) = (
                Value::text(&entry.action.name),
                Value::List(TType::String, data),
            );
            vec![CONTEXT, Value::text(name), target, action, data]
        };
        if may_insert {
            let mut args = args(match_key(&entry.key));
            args.push(Value::record([]));
            match self.attempt("bm_mt_add_entry", args)? {
                Err(DUPLICATE_ENTRY) => {}
                // A full table says so even of a key that it has.
                Err(TABLE_FULL) if self.handle(entry.table, &entry.key)?.is_some() => {}
                Err(TABLE_FULL) => return Err(SwitchError::Refused(format!("{name:?} is full"))),
                outcome => return accepted("bm_mt_add_entry", outcome).map(drop),
            }
        }
        let handle = self.handle(entry.table, &entry.key)?;
        let handle =
            handle.ok_or_else(|| SwitchError::Refused(format!("{name:?} has no such entry")))?;
        self.call("bm_mt_modify_entry", args(handle), MAX_SHORT_BYTES)
            .map(drop)
    }

    /// The handle of the entry with `key`, if there is one.
    fn handle(&mut self, table: &Table, key: &[Vec<u8>]) -> Result<Option<Value>, SwitchError> {
        let method = "bm_mt_get_entry_from_key";
        let args = vec![
            CONTEXT,
            Value::text(&table.name),
            match_key(key),
            Value::record([]),
        ];
        match self.attempt(method, args)? {
            Err(BAD_MATCH_KEY) => Ok(None),
            outcome => match accepted(method, outcome)?.field(3) {
                Some(handle @ Value::Int(_)) => Ok(Some(handle.clone())),
                _ => Err(unexpected("a table entry")),
            },
        }
    }

    /// Thrift gives a register only whole, which takes the switch many milliseconds. So callers that
    /// waited share a reading, if it began after they `asked`.
    pub fn read_registers(
        &mut self,
        spans: &[Span],
        asked: Instant,
    ) -> Result<Vec<Vec<u64>>, SwitchError> {
        let running = self.running()?;
        // It is put back only if the program turns out to be the same.
        let mut whole = std::mem::take(&mut self.last_read);
        whole.retain(|_, (began, _)| *began > asked);
        let read = |span: &Span| {
            let register = running.schema.register(span)?;
            if !whole.contains_key(&register.name) {
                let reading = (Instant::now(), self.read_all(register)?);
                whole.insert(register.name.clone(), reading);
            }
            Ok(whole[&register.name].1[span.start..][..span.len].to_vec())
        };
        let values = spans.iter().map(read).collect();
        self.confirm(&running)?;
        self.last_read = whole;
        values
    }

    fn read_all(&mut self, register: &Register) -> Result<Vec<u64>, SwitchError> {
        let limit = register.size.saturating_mul(8).min(MAX_REGISTER_BYTES) + MAX_SHORT_BYTES;
        let args = vec![CONTEXT, Value::text(&register.name)];
        match self.call("bm_register_read_all", args, limit)? {
            Value::Cells(cells) if cells.len() == register.size => Ok(cells),
            _ => Err(unexpected(&format!("the register {:?}", register.name))),
        }
    }
}

/// A `BmMatchParams` of exact fields.
fn match_key(key: &[Vec<u8>]) -> Value {
    let exact =
        |bytes: &Vec<u8>| Value::record([EXACT, Value::record([Value::Bytes(bytes.clone())])]);
    Value::List(TType::Struct, key.iter().map(exact).collect())
}

/// The key and action in a `BmMtEntry`.
fn resolve<'a>(schema: &'a Schema, table: &'a Table, entry: &Value) -> Option<Resolved<'a>> {
    let owned = |value: &Value| value.bytes().map(<[u8]>::to_vec);
    let key = entry.field(1)?.items()?.iter();
    let key = key.map(|param| owned(param.field(2)?.field(1)?));
    let call = entry.field(4)?;
    let name = call.field(2)?.bytes()?;
    let args = call.field(3).and_then(Value::items).unwrap_or_default();
    Some(Resolved {
        table,
        key: key.collect::<Option<_>>()?,
        action: schema
            .actions_of(table)
            .find(|action| action.name.as_bytes() == name)?,
        args: args.iter().map(owned).collect::<Option<_>>()?,
    })
}
