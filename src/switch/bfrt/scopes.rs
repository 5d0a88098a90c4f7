//! The ternary entries of the scope tables, to the wire and back.

use super::entries::values_of;
use super::info::{Action, Field, Info, Table};
use super::wire;
use crate::config::registers::{SCOPE_ACTION, ScopeEntry, ScopeTable};
use crate::switch::SwitchError;
use crate::switch::schema::{padded, wide_number};

/// The key field that orders entries. The lowest wins.
const PRIORITY: &str = "$MATCH_PRIORITY";

/// A scope table, with the parts that its entries name.
pub(super) struct Form<'a> {
    ours: ScopeTable,
    pub table: &'a Table,
    fields: Vec<&'a Field>,
    priority: &'a Field,
    action: &'a Action,
    param: &'a Field,
}

impl<'a> Form<'a> {
    pub fn of(info: &'a Info, ours: ScopeTable) -> Result<Self, SwitchError> {
        let table = info.table(&ours.name())?;
        let missing = |name: &str| SwitchError::Missing(format!("{} with {name}", ours.name()));
        let field = |name: &str| {
            table
                .key
                .iter()
                .find(|field| field.name == name)
                .ok_or_else(|| missing(name))
        };
        let action = table.action(SCOPE_ACTION)?;
        Ok(Self {
            ours,
            table,
            fields: ours
                .fields()
                .iter()
                .map(|(name, _)| field(name))
                .collect::<Result<_, _>>()?,
            priority: field(PRIORITY)?,
            action,
            param: action
                .params
                .first()
                .ok_or_else(|| missing("a parameter"))?,
        })
    }

    pub fn encode(&self, entry: &ScopeEntry) -> Result<wire::TableEntry, SwitchError> {
        let parts = self.fields.iter().zip(entry.key).zip(self.ours.fields());
        let ternary = parts.map(|((field, (value, mask)), (_, bits))| wire::KeyField {
            field_id: field.id,
            exact: None,
            ternary: Some(wire::key_field::Ternary {
                value: padded(value, bits),
                mask: padded(mask, bits),
            }),
        });
        let priority = wire::KeyField {
            field_id: self.priority.id,
            exact: Some(wire::key_field::Exact {
                value: entry.rank.to_be_bytes().into(),
            }),
            ternary: None,
        };
        let tap = wire::DataField {
            field_id: self.param.id,
            stream: Some(self.param.encode(entry.tap.into())?),
        };
        Ok(wire::TableEntry {
            table_id: self.table.id,
            key: Some(wire::TableKey {
                fields: ternary.chain([priority]).collect(),
            }),
            data: Some(wire::TableData {
                action_id: self.action.id,
                fields: vec![tap],
            }),
            ..Default::default()
        })
    }

    pub fn decode(&self, entry: &wire::TableEntry) -> Result<ScopeEntry, SwitchError> {
        let given = entry.key.as_ref().map_or(&[][..], |key| &key.fields);
        let find = |field: &Field| given.iter().find(|given| given.field_id == field.id);
        let pair = |field: &&Field| {
            let ternary = find(field)?.ternary.as_ref()?;
            wide_number(&ternary.value).zip(wide_number(&ternary.mask))
        };
        let key: Option<Vec<_>> = self.fields.iter().map(pair).collect();
        let bad = || {
            SwitchError::BadReply(format!(
                "an entry of {} lacks its ternary key",
                self.ours.name()
            ))
        };
        let priority = find(self.priority).and_then(|found| Some(&found.exact.as_ref()?.value[..]));
        let tap = values_of(self.param, entry).next();
        Ok(ScopeEntry {
            table: self.ours,
            rank: self.priority.decode(priority)? as i32,
            key: key.and_then(|key| key.try_into().ok()).ok_or_else(bad)?,
            tap: tap.unwrap_or_else(|| self.param.decode(None))? as u32,
        })
    }
}
