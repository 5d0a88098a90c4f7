//! A P4Info, and table entries in its ids.

use super::tap_list::LIST_EXTERN;
use crate::switch::SwitchError;
use crate::switch::drops::DROPS_EXTERN;
use crate::switch::schema::{
    Action, Field, Register, Resolved, Schema, Table, canonical, number, wide_number,
};
use crate::switch::survey::SURVEY_EXTERN;
use crate::switch::wire::p4::config::v1::{P4Info, Preamble};
use crate::switch::wire::p4::v1 as p4;
use crate::target::{Entry, ScopeEntry, ScopeTable};

/// The name of the extern by which a software tap offers `dropsketch.v1.RegisterRange` reads.
pub(crate) const RANGE_EXTERN: &str = "dropsketch.RegisterRange";
/// The type of the message in such a read.
pub(crate) const RANGE_TYPE_URL: &str = "type.googleapis.com/dropsketch.v1.RegisterRange";

/// The priority of a scope entry of rank 0. The highest wins, and Stratum takes none above this.
pub(crate) const TOP_PRIORITY: i32 = 0xff_ffff;

/// What a P4Info says.
#[derive(Debug, PartialEq)]
pub(crate) struct Program {
    pub schema: Schema,
    /// The header that the server takes off the front of a PacketIn.
    pub packet_in: Vec<Field>,
    /// The header that it puts in front of a PacketOut.
    pub packet_out: Vec<Field>,
    /// The type and instance ids of [`RANGE_EXTERN`], on a software tap.
    pub ranges: Option<(u32, u32)>,
    /// Whether it is a host that logs what its kernel drops.
    pub has_drops: bool,
    /// Whether it is a software tap that offers [`LIST_EXTERN`].
    pub has_lists: bool,
    /// Whether it is a host that offers [`SURVEY_EXTERN`].
    pub has_survey: bool,
}

fn named(preamble: &Option<Preamble>) -> (u32, String) {
    let Preamble { id, name, .. } = preamble.clone().unwrap_or_default();
    (id, name)
}

fn field(id: u32, name: &str, bits: i32) -> Field {
    Field {
        id,
        name: name.to_owned(),
        bits: bits.try_into().unwrap_or(0),
    }
}

impl Program {
    pub fn new(info: &P4Info) -> Self {
        let mut schema = Schema::default();
        for table in &info.tables {
            let (id, name) = named(&table.preamble);
            let keys = table.match_fields.iter();
            schema.tables.push(Table {
                id,
                name,
                keys: keys.map(|f| field(f.id, &f.name, f.bitwidth)).collect(),
                action_ids: table.action_refs.iter().map(|action| action.id).collect(),
            });
        }
        for action in &info.actions {
            let (id, name) = named(&action.preamble);
            let params = action.params.iter();
            let params = params.map(|f| field(f.id, &f.name, f.bitwidth)).collect();
            schema.actions.push(Action { id, name, params });
        }
        for register in &info.registers {
            let (id, name) = named(&register.preamble);
            let size = register.size.try_into().unwrap_or(0);
            schema.registers.push(Register { id, name, size });
        }
        let header = |name: &str| {
            let headers = info.controller_packet_metadata.iter();
            headers
                .filter(|header| named(&header.preamble).1 == name)
                .flat_map(|header| &header.metadata)
                .map(|f| field(f.id, &f.name, f.bitwidth))
                .collect()
        };
        let offers = |name| (info.externs.iter()).any(|kind| kind.extern_type_name == name);
        let mut externs = info.externs.iter();
        let ranges = externs.find(|kind| kind.extern_type_name == RANGE_EXTERN);
        Self {
            schema,
            packet_in: header("packet_in"),
            packet_out: header("packet_out"),
            has_drops: offers(DROPS_EXTERN),
            has_lists: offers(LIST_EXTERN),
            has_survey: offers(SURVEY_EXTERN),
            ranges: ranges.and_then(|kind| {
                let (id, _) = named(&kind.instances.first()?.preamble);
                Some((kind.extern_type_id, id))
            }),
        }
    }

    /// The table and key of `entry`, without an action.
    pub fn encode_key(&self, entry: &Entry) -> Result<p4::TableEntry, SwitchError> {
        let (table, key) = self.schema.key(entry)?;
        Ok(keyed(table, &key))
    }

    pub fn encode(&self, entry: &Entry) -> Result<p4::TableEntry, SwitchError> {
        let resolved = self.schema.resolve(entry)?;
        let params = resolved.action.params.iter().zip(&resolved.args);
        let params = params.map(|(param, value)| p4::action::Param {
            param_id: param.id,
            value: canonical(value).to_vec(),
        });
        let action = Some(p4::Action {
            action_id: resolved.action.id,
            params: params.collect(),
        });
        Ok(p4::TableEntry {
            action: Some(p4::TableAction { action }),
            ..keyed(resolved.table, &resolved.key)
        })
    }

    /// The table of `entry`, and its key in the table's order.
    pub fn decode_key(
        &self,
        entry: &p4::TableEntry,
    ) -> Result<(&Table, Vec<Vec<u8>>), SwitchError> {
        let mut tables = self.schema.tables.iter();
        let table = tables.find(|table| table.id == entry.table_id);
        let table = table.ok_or_else(|| bad("is of an unknown table"))?;
        let values = entry.r#match.iter().map(|found| {
            let exact = found.exact.as_ref();
            (found.field_id, exact.map(|exact| &exact.value))
        });
        let key = in_order(&table.keys, values).ok_or_else(|| bad("lacks its exact key"))?;
        Ok((table, key))
    }

    pub fn decode(&self, entry: &p4::TableEntry) -> Result<Entry, SwitchError> {
        let (table, key) = self.decode_key(entry)?;
        let call = entry.action.as_ref().and_then(|call| call.action.as_ref());
        let call = call.ok_or_else(|| bad("has no action"))?;
        let mut actions = self.schema.actions_of(table);
        let action = actions.find(|action| action.id == call.action_id);
        let action = action.ok_or_else(|| bad("has an action that its table lacks"))?;
        let values = call.params.iter();
        let args = in_order(&action.params, values.map(|p| (p.param_id, Some(&p.value))));
        let args = args.ok_or_else(|| bad("has other parameters than its action"))?;
        Resolved {
            table,
            key,
            action,
            args,
        }
        .to_entry()
    }

    pub fn encode_scope(&self, entry: &ScopeEntry) -> Result<p4::TableEntry, SwitchError> {
        let (table, action) = self.schema.scope_table(entry.table)?;
        let bytes = |value: u128| canonical(&value.to_be_bytes()).to_vec();
        // A field that matches anything must be left out.
        let fields = table
            .keys
            .iter()
            .zip(entry.key)
            .filter(|(_, (_, mask))| *mask != 0);
        let fields = fields.map(|(field, (value, mask))| p4::FieldMatch {
            field_id: field.id,
            exact: None,
            ternary: Some(p4::field_match::Ternary {
                value: bytes(value),
                mask: bytes(mask),
            }),
        });
        let params = vec![p4::action::Param {
            param_id: action.params[0].id,
            value: bytes(entry.tap.into()),
        }];
        let action = Some(p4::Action {
            action_id: action.id,
            params,
        });
        Ok(p4::TableEntry {
            table_id: table.id,
            r#match: fields.collect(),
            action: Some(p4::TableAction { action }),
            priority: TOP_PRIORITY.wrapping_sub(entry.rank),
            is_default_action: false,
        })
    }

    /// An entry of `table`. Without an action, as in a delete, its tap is 0.
    pub fn decode_scope(
        &self,
        table: ScopeTable,
        entry: &p4::TableEntry,
    ) -> Result<ScopeEntry, SwitchError> {
        let (ours, _) = self.schema.scope_table(table)?;
        let mut key = [(0, 0); 6];
        for found in &entry.r#match {
            let at = ours
                .keys
                .iter()
                .position(|field| field.id == found.field_id);
            let pair = found
                .ternary
                .as_ref()
                .and_then(|ternary| wide_number(&ternary.value).zip(wide_number(&ternary.mask)));
            let (at, pair) = at.zip(pair).ok_or_else(|| bad("lacks its ternary key"))?;
            key[at] = pair;
        }
        let tap = match entry.action.as_ref().and_then(|call| call.action.as_ref()) {
            None => Some(0),
            Some(call) => call
                .params
                .first()
                .and_then(|param| number(&param.value)?.try_into().ok()),
        };
        Ok(ScopeEntry {
            table,
            rank: TOP_PRIORITY.wrapping_sub(entry.priority),
            key,
            tap: tap.ok_or_else(|| bad("has other parameters than its action"))?,
        })
    }
}

fn bad(problem: &str) -> SwitchError {
    SwitchError::BadReply(format!("a table entry {problem}"))
}

fn keyed(table: &Table, key: &[Vec<u8>]) -> p4::TableEntry {
    let exact = |(field, value): (&Field, &Vec<u8>)| p4::FieldMatch {
        field_id: field.id,
        exact: Some(p4::field_match::Exact {
            value: canonical(value).to_vec(),
        }),
        ternary: None,
    };
    p4::TableEntry {
        table_id: table.id,
        r#match: table.keys.iter().zip(key).map(exact).collect(),
        ..Default::default()
    }
}

/// The value of each of `fields`, if `values` has just those.
fn in_order<'a>(
    fields: &[Field],
    values: impl ExactSizeIterator<Item = (u32, Option<&'a Vec<u8>>)> + Clone,
) -> Option<Vec<Vec<u8>>> {
    if values.len() != fields.len() {
        return None;
    }
    let value = |field: &Field| values.clone().find(|&(id, _)| id == field.id)?.1.cloned();
    fields.iter().map(value).collect()
}
