//! What the test driver does for one update or one read.

use tonic::Status;

use super::chip::{Call, Change, Field, PIPES, Program, Table, number};
use super::wire::{self, entity::Entity, update::Type};

/// The value of each of `fields`, from pairs of an id and exactly that field's bytes.
fn values(fields: &[Field], given: Vec<(u32, Option<Vec<u8>>)>) -> Result<Vec<u64>, Status> {
    let value = |field: &Field| {
        let bytes = given
            .iter()
            .find(|(id, _)| *id == field.id)
            .and_then(|(_, bytes)| bytes.as_deref());
        let exact = bytes
            .filter(|bytes| bytes.len() as u32 == field.bits.div_ceil(8))
            .map(number);
        (exact.filter(|value| value >> field.bits == 0)).ok_or_else(|| {
            Status::invalid_argument(format!("{} is not {} bits", field.name, field.bits))
        })
    };
    fields.iter().map(value).collect()
}

fn key(table: &Table, key: wire::TableKey) -> Result<Vec<u64>, Status> {
    let mut numbers = Vec::new();
    for field in &table.key {
        let given = key.fields.iter().find(|given| given.field_id == field.id);
        let given = given.cloned().unwrap_or_default();
        let parts = match given.ternary.filter(|_| field.is_ternary) {
            Some(ternary) => vec![Some(ternary.value), Some(ternary.mask)],
            None => vec![
                given
                    .exact
                    .filter(|_| !field.is_ternary)
                    .map(|exact| exact.value),
            ],
        };
        for bytes in parts {
            numbers.extend(values(
                std::slice::from_ref(field),
                vec![(field.id, bytes)],
            )?);
        }
    }
    Ok(numbers)
}

fn call(table: &Table, data: wire::TableData) -> Result<Call, Status> {
    let given = data
        .fields
        .into_iter()
        .map(|field| (field.field_id, field.stream));
    Ok((
        data.action_id,
        values(&table.action(data.action_id)?.params, given.collect())?,
    ))
}

pub fn write(program: &mut Program, update: wire::Update) -> Result<(), Status> {
    let change = match update.r#type() {
        Type::Insert => Change::Insert,
        Type::Modify => Change::Modify,
        Type::Delete => Change::Delete,
        Type::Unspecified => return Err(Status::invalid_argument("Unspecified update type")),
    };
    match update.entity.and_then(|entity| entity.entity) {
        Some(Entity::TableEntry(entry)) => {
            let table = program.by_id(entry.table_id)?;
            let call = entry.data.map(|data| call(table, data)).transpose()?;
            match entry.key {
                Some(given) => table.change(change, key(table, given)?, call)?,
                None if change == Change::Delete => table.entries.clear(),
                None => return Err(Status::invalid_argument("Table key cannot be empty")),
            }
        }
        Some(Entity::TableOperation(sync))
            if ["Sync", "SyncRegisters"].contains(&&*sync.table_operations_type) =>
        {
            let register = program.by_id(sync.table_id)?.register.as_mut();
            let register = register.ok_or_else(|| Status::invalid_argument("Invalid operation"))?;
            register.copy = register.cells.clone();
        }
        _ => return Err(Status::unimplemented("Invalid update")),
    }
    Ok(())
}

pub fn read(program: &mut Program, wanted: wire::Entity) -> Result<Vec<wire::Entity>, Status> {
    let found = match wanted.entity {
        Some(Entity::TableEntry(entry)) => entries(program.by_id(entry.table_id)?, entry)?
            .into_iter()
            .map(Entity::TableEntry)
            .collect(),
        Some(Entity::ObjectId(mut object)) => {
            let names = object.table_object.clone().unwrap_or_default();
            let table = program
                .tables
                .iter()
                .find(|table| table.name == names.table_name);
            let name = names.action_name.unwrap_or_default().action;
            let action =
                table.and_then(|table| table.actions.iter().find(|action| action.name == name));
            object.id = action
                .ok_or_else(|| Status::not_found("Object not found"))?
                .id;
            vec![Entity::ObjectId(object)]
        }
        _ => return Err(Status::invalid_argument("Invalid Read entity received")),
    };
    Ok(found
        .into_iter()
        .map(|entity| wire::Entity {
            entity: Some(entity),
        })
        .collect())
}

fn entries(table: &mut Table, wanted: wire::TableEntry) -> Result<Vec<wire::TableEntry>, Status> {
    let from_hw = wanted
        .table_flags
        .iter()
        .chain(&wanted.table_read_flag)
        .any(|flags| flags.from_hw);
    let wildcard = wanted.key.is_none();
    let keys = match wanted.key {
        Some(given) => vec![key(table, given)?],
        None if table.register.is_some() => {
            (0..table.size as u64).map(|index| vec![index]).collect()
        }
        None => table.entries.keys().cloned().collect(),
    };
    let mut found = keys
        .iter()
        .map(|key| entry(table, key, from_hw))
        .collect::<Result<Vec<_>, _>>()?;
    // A wildcard brings the default entry too, last and without a key.
    if let Some(default) = table
        .actions
        .iter()
        .find(|action| wildcard && action.default_only)
    {
        found.push(wire::TableEntry {
            table_id: table.id,
            data: Some(wire::TableData {
                action_id: default.id,
                fields: Vec::new(),
            }),
            is_default_entry: true,
            ..Default::default()
        });
    }
    Ok(found)
}

fn entry(table: &mut Table, key: &[u64], from_hw: bool) -> Result<wire::TableEntry, Status> {
    let datum = |field: &Field, value| wire::DataField {
        field_id: field.id,
        stream: Some(field.bytes(value)),
    };
    let not_found = || Status::not_found("Entry not found");
    let data = if let Some(register) = &mut table.register {
        let width = register.values.len();
        let cells = key[0] as usize * width..(key[0] as usize + 1) * width;
        let copy = register.copy.get_mut(cells.clone()).ok_or_else(not_found)?;
        if from_hw {
            copy.copy_from_slice(&register.cells[cells]);
        }
        let by_pipe =
            |(field, pipes): (_, &[u32; PIPES])| pipes.map(|value| datum(field, value.into()));
        wire::TableData {
            action_id: 0,
            fields: register
                .values
                .iter()
                .zip(&*copy)
                .flat_map(by_pipe)
                .collect(),
        }
    } else {
        let (action_id, args) = table.entries.get(key).ok_or_else(not_found)?;
        let fields = table.action(*action_id)?.params.iter().zip(args);
        wire::TableData {
            action_id: *action_id,
            fields: fields.map(|(field, &value)| datum(field, value)).collect(),
        }
    };
    let mut numbers = key.iter();
    let matched = |field: &Field| {
        let mut next = || field.bytes(*numbers.next().unwrap());
        wire::KeyField {
            field_id: field.id,
            exact: (!field.is_ternary).then(|| wire::key_field::Exact { value: next() }),
            ternary: field.is_ternary.then(|| wire::key_field::Ternary {
                value: next(),
                mask: next(),
            }),
        }
    };
    Ok(wire::TableEntry {
        table_id: table.id,
        key: Some(wire::TableKey {
            fields: table.key.iter().map(matched).collect(),
        }),
        data: Some(data),
        ..Default::default()
    })
}
