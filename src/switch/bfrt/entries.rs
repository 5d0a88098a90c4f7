//! Table entries to the wire and back.

use super::info::{Field, Table, source_name};
use super::wire;
use crate::config::registers::Entry;
use crate::switch::SwitchError;

/// The entry of `table` with `key`, and no data.
pub(super) fn keyed(table: &Table, key: &[u64]) -> Result<wire::TableEntry, SwitchError> {
    // A delete with no key would empty the table.
    if key.is_empty() || key.len() != table.key.len() {
        let name = source_name(&table.name);
        return Err(SwitchError::Missing(format!(
            "{name} with {} key fields",
            key.len()
        )));
    }
    let exact = |(field, &value): (&Field, &u64)| {
        Ok(wire::KeyField {
            field_id: field.id,
            exact: Some(wire::key_field::Exact {
                value: field.encode(value)?,
            }),
            ternary: None,
        })
    };
    let fields = table
        .key
        .iter()
        .zip(key)
        .map(exact)
        .collect::<Result<_, SwitchError>>()?;
    Ok(wire::TableEntry {
        table_id: table.id,
        key: Some(wire::TableKey { fields }),
        ..Default::default()
    })
}

pub(super) fn encode(table: &Table, entry: &Entry) -> Result<wire::TableEntry, SwitchError> {
    let action = table.action(&entry.action)?;
    let other_action = || {
        let names: Vec<_> = entry.args.iter().map(|(name, _)| name.as_str()).collect();
        SwitchError::Missing(format!("{}({})", entry.action, names.join(", ")))
    };
    if action.params.len() != entry.args.len() {
        return Err(other_action());
    }
    let argument = |param: &Field| {
        let value = entry.arg(&param.name).ok_or_else(other_action)?;
        Ok(wire::DataField {
            field_id: param.id,
            stream: Some(param.encode(value)?),
        })
    };
    let fields = action
        .params
        .iter()
        .map(argument)
        .collect::<Result<_, SwitchError>>()?;
    Ok(wire::TableEntry {
        data: Some(wire::TableData {
            action_id: action.id,
            fields,
        }),
        ..keyed(table, &entry.key)?
    })
}

/// The key of an entry that was read, in the table's order.
pub(super) fn key_of(table: &Table, entry: &wire::TableEntry) -> Result<Vec<u64>, SwitchError> {
    if entry.table_id != table.id {
        return Err(SwitchError::BadReply(
            "it answered with an entry of another table".into(),
        ));
    }
    let given = entry.key.as_ref().map_or(&[][..], |key| &key.fields);
    let value = |field: &Field| {
        let found = given.iter().find(|given| given.field_id == field.id);
        field.decode(found.and_then(|found| Some(&found.exact.as_ref()?.value[..])))
    };
    table.key.iter().map(value).collect()
}

/// Each occurrence of `field` in the entry's data.
pub(super) fn values_of<'a>(
    field: &'a Field,
    entry: &'a wire::TableEntry,
) -> impl Iterator<Item = Result<u64, SwitchError>> {
    (entry.data.iter().flat_map(|data| &data.fields))
        .filter(|given| given.field_id == field.id)
        .map(|given| field.decode(given.stream.as_deref()))
}

/// The entry that was read from the table that the P4 source calls `name`.
pub(super) fn decode(
    name: &str,
    table: &Table,
    entry: &wire::TableEntry,
) -> Result<Entry, SwitchError> {
    let id = entry.data.as_ref().map_or(0, |data| data.action_id);
    let Some(action) = table.actions.iter().find(|action| action.id == id) else {
        return Err(SwitchError::BadReply(format!(
            "an entry of {name} has the unknown action {id}"
        )));
    };
    let argument = |param: &Field| {
        let value = values_of(param, entry)
            .next()
            .unwrap_or_else(|| param.decode(None))?;
        Ok((param.name.clone(), value))
    };
    Ok(Entry {
        table: name.to_owned(),
        key: key_of(table, entry)?,
        action: source_name(&action.name).to_owned(),
        args: action
            .params
            .iter()
            .map(argument)
            .collect::<Result<_, SwitchError>>()?,
    })
}
