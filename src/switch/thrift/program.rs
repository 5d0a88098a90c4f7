//! The names and widths in a BMv2 JSON program.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::switch::schema::{self, Field, Schema};

#[derive(Deserialize)]
struct Program {
    header_types: Vec<HeaderType>,
    headers: Vec<Header>,
    actions: Vec<Action>,
    pipelines: Vec<Control>,
    #[serde(default)]
    register_arrays: Vec<Register>,
}

#[derive(Deserialize)]
struct HeaderType {
    name: String,
    /// A name, then a width or "*", then perhaps a sign.
    fields: Vec<Vec<Value>>,
}

#[derive(Deserialize)]
struct Header {
    name: String,
    header_type: String,
}

#[derive(Deserialize)]
struct Action {
    id: u32,
    name: String,
    runtime_data: Vec<Param>,
}

#[derive(Deserialize)]
struct Param {
    name: String,
    bitwidth: u32,
}

#[derive(Deserialize)]
struct Control {
    tables: Vec<Table>,
}

#[derive(Deserialize)]
struct Table {
    id: u32,
    name: String,
    key: Vec<Key>,
    #[serde(default)]
    action_ids: Vec<u32>,
    #[serde(default)]
    entries: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
struct Key {
    /// A header and one of its fields.
    target: Value,
}

#[derive(Deserialize)]
struct Register {
    id: u32,
    name: String,
    size: usize,
}

impl Program {
    fn width(&self, target: &Value) -> Option<u32> {
        let header = self
            .headers
            .iter()
            .find(|header| target[0] == *header.name)?;
        let kind = self
            .header_types
            .iter()
            .find(|kind| kind.name == header.header_type)?;
        let field = kind
            .fields
            .iter()
            .find(|field| field.first() == Some(&target[1]))?;
        field.get(1)?.as_u64()?.try_into().ok()
    }
}

/// The schema, and the names of the tables whose entries are part of the program.
pub(super) fn parse(json: &[u8]) -> serde_json::Result<(Schema, Vec<String>)> {
    let program: Program = serde_json::from_slice(json)?;
    let (mut schema, mut constant) = (Schema::default(), Vec::new());
    for table in program.pipelines.iter().flat_map(|control| &control.tables) {
        let key = |(id, key): (u32, &Key)| Field {
            id,
            name: key.target[1].as_str().unwrap_or_default().to_owned(),
            // A test of validity has no declared width.
            bits: program.width(&key.target).unwrap_or(1),
        };
        if !table.entries.is_empty() {
            constant.push(table.name.clone());
        }
        schema.tables.push(schema::Table {
            id: table.id,
            name: table.name.clone(),
            keys: (1..).zip(&table.key).map(key).collect(),
            action_ids: table.action_ids.clone(),
        });
    }
    for Action {
        id,
        name,
        runtime_data,
    } in program.actions
    {
        let param = |(id, param): (u32, Param)| Field {
            id,
            name: param.name,
            bits: param.bitwidth,
        };
        let params = (1..).zip(runtime_data).map(param).collect();
        schema.actions.push(schema::Action { id, name, params });
    }
    for Register { id, name, size } in program.register_arrays {
        schema.registers.push(schema::Register { id, name, size });
    }
    Ok((schema, constant))
}
