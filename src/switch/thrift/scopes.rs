//! The ternary entries of the scope tables, through BMv2's service `standard`.

use thrift::protocol::TType;

use super::rpc::Value;
use super::standard::{CONTEXT, MAX_SHORT_BYTES, Standard, unexpected};
use crate::switch::SwitchError;
use crate::switch::p4runtime::program::TOP_PRIORITY;
use crate::switch::schema::{number, padded, wide_number};
use crate::target::{ScopeEntry, ScopeTable};

/// `BmMatchParamType`.
const TERNARY: Value = Value::Int(2);
/// The priority of rank 0. The lowest wins, and this is what BMv2 makes of P4Runtime's, so either
/// protocol can read what the other wrote.
const FIRST_PRIORITY: i32 = i32::MAX - TOP_PRIORITY;

impl Standard {
    pub fn read_scopes(&mut self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        let running = self.running()?;
        let found = self.list(&running, running.schema.scope_table(table)?.0)?;
        let decode = |entry| decode(table, entry).ok_or_else(|| unexpected("a table entry"));
        found.iter().map(decode).collect()
    }

    pub fn add_scopes(&mut self, entries: &[ScopeEntry]) -> Result<(), SwitchError> {
        let running = self.running()?;
        self.confirm(&running)?;
        for entry in entries {
            let (table, action) = running.schema.scope_table(entry.table)?;
            let data = Value::Bytes(padded(entry.tap.into(), action.params[0].bits));
            let args = vec![
                CONTEXT,
                Value::text(&table.name),
                match_key(entry),
                Value::text(&action.name),
                Value::List(TType::String, vec![data]),
                options(entry),
            ];
            self.call("bm_mt_add_entry", args, MAX_SHORT_BYTES)?;
        }
        Ok(())
    }

    pub fn delete_scopes(&mut self, entries: &[ScopeEntry]) -> Result<(), SwitchError> {
        let running = self.running()?;
        self.confirm(&running)?;
        for entry in entries {
            let name = Value::text(&running.schema.scope_table(entry.table)?.0.name);
            let args = vec![CONTEXT, name.clone(), match_key(entry), options(entry)];
            let found = self.call("bm_mt_get_entry_from_key", args, MAX_SHORT_BYTES)?;
            let handle = found.field(3).ok_or_else(|| unexpected("a table entry"))?;
            self.call(
                "bm_mt_delete_entry",
                vec![CONTEXT, name, handle.clone()],
                MAX_SHORT_BYTES,
            )?;
        }
        Ok(())
    }
}

/// A `BmMatchParams` of ternary fields.
fn match_key(entry: &ScopeEntry) -> Value {
    let field = |((value, mask), (_, bits))| {
        let pair = [value, mask].map(|number| Value::Bytes(padded(number, bits)));
        Value::Struct(vec![(1, TERNARY), (4, Value::record(pair))])
    };
    let fields = entry.key.into_iter().zip(entry.table.fields());
    Value::List(TType::Struct, fields.map(field).collect())
}

/// A `BmAddEntryOptions`.
fn options(entry: &ScopeEntry) -> Value {
    Value::record([Value::Int(FIRST_PRIORITY.wrapping_add(entry.rank))])
}

/// The entry in a `BmMtEntry`.
fn decode(table: ScopeTable, entry: &Value) -> Option<ScopeEntry> {
    let field = |param: &Value| {
        let part = |id| wide_number(param.field(4)?.field(id)?.bytes()?);
        part(1).zip(part(2))
    };
    let key: Vec<_> = entry
        .field(1)?
        .items()?
        .iter()
        .map(field)
        .collect::<Option<_>>()?;
    let &Value::Int(priority) = entry.field(2)?.field(1)? else {
        return None;
    };
    let tap = number(entry.field(4)?.field(3)?.items()?.first()?.bytes()?)?;
    Some(ScopeEntry {
        table,
        rank: priority.wrapping_sub(FIRST_PRIORITY),
        key: key.try_into().ok()?,
        tap: tap.try_into().ok()?,
    })
}
