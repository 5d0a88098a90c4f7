//! The names, ids and widths in a program's `bfrt.json`.

use serde::Deserialize;

use crate::config::Direction;
use crate::config::registers::{SIGNATURE_PREFIX, tap_table};
use crate::switch::SwitchError;
use crate::switch::grpc::quote;

/// A program's tables. Its registers are tables too.
#[derive(Debug, Deserialize)]
pub(super) struct Info {
    tables: Vec<Table>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Table {
    pub name: String,
    pub id: u32,
    #[serde(default)]
    pub size: usize,
    #[serde(default)]
    pub key: Vec<Field>,
    #[serde(default, rename = "action_specs")]
    pub actions: Vec<Action>,
    #[serde(default)]
    data: Vec<Datum>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Action {
    pub name: String,
    pub id: u32,
    #[serde(default, rename = "data")]
    pub params: Vec<Field>,
}

#[derive(Debug, Deserialize)]
struct Datum {
    singleton: Option<Field>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Field {
    pub name: String,
    pub id: u32,
    #[serde(default, rename = "type")]
    kind: Kind,
}

#[derive(Debug, Default, Deserialize)]
struct Kind {
    #[serde(rename = "type")]
    name: String,
    width: Option<u32>,
}

/// The name in the P4 source: what follows the pipeline and the controls.
pub(super) fn source_name(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

impl Info {
    pub fn parse(json: &[u8]) -> Result<Self, String> {
        serde_json::from_slice(json).map_err(|error| quote(&error.to_string()))
    }

    /// The table or register that the P4 source calls `name`.
    pub fn table(&self, name: &str) -> Result<&Table, SwitchError> {
        let named = |table: &&Table| {
            (table.name.strip_suffix(name))
                .is_some_and(|stem| stem.is_empty() || stem.ends_with('.'))
        };
        let mut found = self.tables.iter().filter(named);
        match (found.next(), found.next()) {
            (Some(table), None) => Ok(table),
            (None, _) => Err(SwitchError::Missing(name.to_owned())),
            (Some(one), Some(other)) => Err(SwitchError::Setup {
                problem: format!(
                    "its program has both {} and {}",
                    quote(&one.name),
                    quote(&other.name)
                ),
                fix: "instantiate each dropsketch control once, in one pipeline".into(),
            }),
        }
    }

    /// The signature action, and a tap table that has it.
    pub fn signature(&self) -> Result<(&Table, &Action), SwitchError> {
        let is_signature =
            |action: &&Action| source_name(&action.name).starts_with(SIGNATURE_PREFIX);
        for &direction in Direction::ALL {
            match self.table(tap_table(direction)) {
                Ok(table) => {
                    if let Some(action) = table.actions.iter().find(is_signature) {
                        return Ok((table, action));
                    }
                }
                Err(SwitchError::Missing(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Err(SwitchError::Missing(
            tap_table(Direction::Ingress).to_owned(),
        ))
    }
}

impl Table {
    pub fn action(&self, name: &str) -> Result<&Action, SwitchError> {
        (self
            .actions
            .iter()
            .find(|action| source_name(&action.name) == name))
        .ok_or_else(|| SwitchError::Missing(name.to_owned()))
    }

    /// The cells of each entry, in the order of the P4 source. Only a register has any.
    pub fn register_cells(&self) -> impl Iterator<Item = &Field> {
        let is_register = matches!(&self.key[..], [index] if index.name == "$REGISTER_INDEX");
        let cells = self.data.iter().filter(move |_| is_register);
        cells.filter_map(|datum| datum.singleton.as_ref())
    }
}

impl Field {
    fn bits(&self) -> u32 {
        let named = || self.kind.name.strip_prefix("uint")?.parse().ok();
        self.kind.width.or_else(named).unwrap_or(0)
    }

    /// `value`, big-endian, in exactly the field's bytes: the driver takes no other length.
    pub fn encode(&self, value: u64) -> Result<Vec<u8>, SwitchError> {
        let bits = self.bits();
        if !(1..=u64::BITS).contains(&bits) || u64::BITS - value.leading_zeros() > bits {
            return Err(SwitchError::Setup {
                problem: format!(
                    "{value} does not suit {}, which has {bits} bits",
                    quote(&self.name)
                ),
                fix: "check the ports in the config, and that the program was generated from it"
                    .into(),
            });
        }
        Ok(value.to_be_bytes()[8 - bits.div_ceil(8) as usize..].to_vec())
    }

    /// The number in `bytes`, which must be there and within the field's width.
    pub fn decode(&self, bytes: Option<&[u8]>) -> Result<u64, SwitchError> {
        let push = |value: u64, &byte: &u8| Some(value.checked_mul(256)? | u64::from(byte));
        (bytes.filter(|bytes| !bytes.is_empty()))
            .and_then(|bytes| bytes.iter().try_fold(0, push))
            .filter(|value| u64::BITS - value.leading_zeros() <= self.bits())
            .ok_or_else(|| {
                SwitchError::BadReply(format!(
                    "it has no {}-bit value for {}",
                    self.bits(),
                    quote(&self.name)
                ))
            })
    }
}
