//! The tables and registers of a four-pipe chip, laid out by a `bfrt.json`.
//!
//! It shares no code with the client. The crate in `interop/` compiles it too.

use std::collections::BTreeMap;

use serde_json::Value;
use tonic::Status;

pub const PIPES: usize = 4;

#[derive(Clone)]
pub struct Field {
    pub id: u32,
    pub name: String,
    pub bits: u32,
    /// A ternary field has two numbers in a key: its value, and then its mask.
    pub is_ternary: bool,
}

pub struct Action {
    pub id: u32,
    pub name: String,
    pub params: Vec<Field>,
    pub default_only: bool,
}

/// An action's id and its arguments.
pub type Call = (u32, Vec<u64>);

pub struct Table {
    pub id: u32,
    pub name: String,
    pub size: usize,
    pub key: Vec<Field>,
    pub actions: Vec<Action>,
    pub entries: BTreeMap<Vec<u64>, Call>,
    pub register: Option<Register>,
}

pub struct Register {
    /// One field, or the two of a pair.
    pub values: Vec<Field>,
    /// What packets change, by index and then by field.
    pub cells: Vec<[u32; PIPES]>,
    /// The driver's copy, which changes only when it is told to look.
    pub copy: Vec<[u32; PIPES]>,
}

pub struct Program {
    pub name: String,
    pub json: Vec<u8>,
    pub tables: Vec<Table>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Insert,
    Modify,
    Delete,
}

fn list<T>(value: &Value, each: impl Fn(&Value) -> T) -> Vec<T> {
    value.as_array().into_iter().flatten().map(each).collect()
}

fn id_and_name(value: &Value) -> (u32, String) {
    (
        value["id"].as_u64().unwrap() as u32,
        value["name"].as_str().unwrap().to_owned(),
    )
}

fn field(value: &Value) -> Field {
    let (id, name) = id_and_name(value);
    Field {
        id,
        name,
        bits: value["type"]["width"].as_u64().unwrap_or(32) as u32,
        is_ternary: value["match_type"] == "Ternary",
    }
}

fn table(value: &Value) -> Table {
    let (id, name) = id_and_name(value);
    let size = value["size"].as_u64().unwrap() as usize;
    let action = |value: &Value| {
        let (id, name) = id_and_name(value);
        Action {
            id,
            name,
            params: list(&value["data"], field),
            default_only: value["action_scope"] == "DefaultOnly",
        }
    };
    Table {
        id,
        name,
        size,
        key: list(&value["key"], field),
        actions: list(&value["action_specs"], action),
        entries: BTreeMap::new(),
        register: (value["table_type"] == "Register").then(|| {
            let values = list(&value["data"], |datum| field(&datum["singleton"]));
            Register {
                cells: vec![[0; PIPES]; size * values.len()],
                copy: vec![[0; PIPES]; size * values.len()],
                values,
            }
        }),
    }
}

impl Program {
    pub fn new(name: &str, json: &[u8]) -> Self {
        let root: Value = serde_json::from_slice(json).unwrap();
        Self {
            name: name.to_owned(),
            json: json.to_vec(),
            tables: list(&root["tables"], table),
        }
    }

    pub fn by_id(&mut self, id: u32) -> Result<&mut Table, Status> {
        let found = self.tables.iter_mut().find(|table| table.id == id);
        found.ok_or_else(|| Status::not_found(format!("Table not found for id {id}")))
    }

    /// The table that the P4 source calls `name`.
    pub fn named(&mut self, name: &str) -> &mut Table {
        let ending = format!(".{name}");
        self.tables
            .iter_mut()
            .find(|table| table.name.ends_with(&ending))
            .expect(name)
    }

    /// Each pipe's value of one cell on the chip. A cell of a pair is named `REGISTER.FIELD`.
    pub fn cell(&mut self, name: &str, index: usize) -> &mut [u32; PIPES] {
        let (table, field) = name.split_once('.').unwrap_or((name, "f1"));
        let Register { values, cells, .. } = self.named(table).register.as_mut().expect(name);
        let ending = format!(".{field}");
        let field = values
            .iter()
            .position(|value| value.name.ends_with(&ending));
        &mut cells[index * values.len() + field.expect(name)]
    }
}

impl Table {
    pub fn action(&self, id: u32) -> Result<&Action, Status> {
        let found = self
            .actions
            .iter()
            .find(|action| action.id == id && !action.default_only);
        found.ok_or_else(|| Status::invalid_argument(format!("action {id} is not for entries")))
    }

    pub fn change(
        &mut self,
        change: Change,
        key: Vec<u64>,
        call: Option<Call>,
    ) -> Result<(), Status> {
        let says = |what| format!("Table {what} table:{}", self.name);
        match (change, self.entries.contains_key(&key), call) {
            (Change::Insert, true, _) => return Err(Status::already_exists(says("Add failed"))),
            (Change::Insert, ..) if self.entries.len() == self.size => {
                return Err(Status::resource_exhausted(says("Add failed")));
            }
            (Change::Modify | Change::Delete, false, _) => {
                return Err(Status::not_found(says("Entry not found")));
            }
            (Change::Delete, ..) => self.entries.remove(&key),
            (_, _, Some(call)) => self.entries.insert(key, call),
            (_, _, None) => return Err(Status::invalid_argument(says("data cannot be empty"))),
        };
        Ok(())
    }
}

impl Field {
    /// `value` in exactly this field's bytes.
    pub fn bytes(&self, value: u64) -> Vec<u8> {
        value.to_be_bytes()[8 - self.bits.div_ceil(8) as usize..].to_vec()
    }
}

pub fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}
