//! The names, ids and widths in a running program, whichever protocol told them.

use crate::switch::SwitchError;
use crate::target::{Entry, SCOPE_ACTION, SIGNATURE_PREFIX, ScopeTable, Span};

/// A key field, a parameter or a field of a controller header.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Field {
    pub id: u32,
    pub name: String,
    pub bits: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Action {
    pub id: u32,
    pub name: String,
    pub params: Vec<Field>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Table {
    pub id: u32,
    pub name: String,
    pub keys: Vec<Field>,
    pub action_ids: Vec<u32>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Register {
    pub id: u32,
    pub name: String,
    pub size: usize,
}

/// Names here are whole, with the prefix of their control.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Schema {
    pub tables: Vec<Table>,
    pub actions: Vec<Action>,
    pub registers: Vec<Register>,
}

/// An entry that has been checked against the program. Values are big-endian and of full width.
pub(crate) struct Resolved<'a> {
    pub table: &'a Table,
    pub key: Vec<Vec<u8>>,
    pub action: &'a Action,
    pub args: Vec<Vec<u8>>,
}

impl Schema {
    /// The name of the signature action, without its control's prefix.
    pub fn signature(&self) -> Result<String, SwitchError> {
        let mut names = self.actions.iter().map(|action| short(&action.name));
        let signature = names.find(|name| name.starts_with(SIGNATURE_PREFIX));
        signature
            .map(str::to_owned)
            .ok_or_else(|| SwitchError::Missing(format!("{SIGNATURE_PREFIX}…")))
    }

    pub fn table(&self, name: &str) -> Result<&Table, SwitchError> {
        only(self.tables.iter(), name, |table| &table.name)
    }

    /// The register that holds all of `span`.
    pub fn register(&self, span: &Span) -> Result<&Register, SwitchError> {
        let register = only(self.registers.iter(), &span.register, |found| &found.name)?;
        match span.start.saturating_add(span.len) {
            end if end <= register.size => Ok(register),
            end => Err(SwitchError::Missing(format!(
                "{}[{}]",
                span.register,
                end - 1
            ))),
        }
    }

    pub fn actions_of<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = &'a Action> {
        let actions = self.actions.iter();
        actions.filter(|action| table.action_ids.contains(&action.id))
    }

    /// The table and key of `entry`, which is all that a delete needs.
    pub fn key(&self, entry: &Entry) -> Result<(&Table, Vec<Vec<u8>>), SwitchError> {
        let table = self.table(&entry.table)?;
        if table.keys.len() != entry.key.len() {
            return Err(SwitchError::Refused(format!(
                "`{}` has {} key fields, not {}",
                entry.table,
                table.keys.len(),
                entry.key.len()
            )));
        }
        let fields = table.keys.iter().zip(&entry.key);
        let key = fields.map(|(field, &value)| field.encode(value));
        Ok((table, key.collect::<Result<_, _>>()?))
    }

    /// A scope table and its action, if they have the form that their entries need.
    pub fn scope_table(&self, wanted: ScopeTable) -> Result<(&Table, &Action), SwitchError> {
        let table = self.table(&wanted.name())?;
        let action = only(self.actions_of(table), SCOPE_ACTION, |found| &found.name)?;
        let widths = table.keys.iter().map(|field| field.bits);
        if widths.eq(wanted.fields().map(|(_, bits)| bits)) && action.params.len() == 1 {
            return Ok((table, action));
        }
        Err(SwitchError::Missing(format!(
            "{} of the generated form",
            wanted.name()
        )))
    }

    pub fn resolve(&self, entry: &Entry) -> Result<Resolved<'_>, SwitchError> {
        let (table, key) = self.key(entry)?;
        let action = only(self.actions_of(table), &entry.action, |found| &found.name)?;
        let known = |name: &str| action.params.iter().any(|param| param.name == name);
        if let Some((name, _)) = entry.args.iter().find(|(name, _)| !known(name)) {
            return Err(SwitchError::Missing(format!("{}({name})", entry.action)));
        }
        let args = action.params.iter().map(|param| {
            let problem = || format!("`{}` needs the parameter `{}`", entry.action, param.name);
            let value = entry.arg(&param.name);
            param.encode(value.ok_or_else(|| SwitchError::Refused(problem()))?)
        });
        Ok(Resolved {
            table,
            key,
            action,
            args: args.collect::<Result<_, _>>()?,
        })
    }
}

impl Resolved<'_> {
    /// The entry, with names as the P4 source has them.
    pub fn to_entry(&self) -> Result<Entry, SwitchError> {
        let decode = |fields: &[Field], values: &[Vec<u8>]| {
            if fields.len() != values.len() {
                let table = short(&self.table.name);
                return Err(SwitchError::BadReply(format!(
                    "an entry of `{table}` has {} values for {} fields",
                    values.len(),
                    fields.len()
                )));
            }
            let pairs = fields.iter().zip(values);
            pairs.map(|(field, bytes)| field.decode(bytes)).collect()
        };
        let args: Vec<u64> = decode(&self.action.params, &self.args)?;
        let names = self.action.params.iter().map(|param| param.name.clone());
        Ok(Entry {
            table: short(&self.table.name).to_owned(),
            key: decode(&self.table.keys, &self.key)?,
            action: short(&self.action.name).to_owned(),
            args: names.zip(args).collect(),
        })
    }
}

impl Field {
    /// The widest field that is written. No table of ours comes near it.
    const MAX_BITS: u32 = 1024;

    fn holds(&self, value: u64) -> bool {
        u64::BITS - value.leading_zeros() <= self.bits
    }

    fn encode(&self, value: u64) -> Result<Vec<u8>, SwitchError> {
        if !self.holds(value) || self.bits > Self::MAX_BITS {
            return Err(SwitchError::Refused(format!(
                "{value} does not fit the {} bits of `{}`",
                self.bits, self.name
            )));
        }
        let byte = |place: u32| value.checked_shr(8 * place).unwrap_or(0) as u8;
        Ok((0..self.bits.div_ceil(8)).rev().map(byte).collect())
    }

    fn decode(&self, bytes: &[u8]) -> Result<u64, SwitchError> {
        let problem = || format!("a value does not fit the field `{}`", self.name);
        let value = number(bytes).filter(|&value| self.holds(value));
        value.ok_or_else(|| SwitchError::BadReply(problem()))
    }
}

/// The big-endian number in `bytes`, unless they are empty or it needs more than 64 bits.
pub(crate) fn number(bytes: &[u8]) -> Option<u64> {
    wide_number(bytes)?.try_into().ok()
}

/// The same, for up to 128 bits.
pub(crate) fn wide_number(bytes: &[u8]) -> Option<u128> {
    let digits = canonical(bytes);
    let value = || {
        digits
            .iter()
            .fold(0, |all, &byte| all << 8 | u128::from(byte))
    };
    (1..=16).contains(&digits.len()).then(value)
}

/// `value`, big-endian, in the bytes of a field of `bits` bits.
pub(crate) fn padded(value: u128, bits: u32) -> Vec<u8> {
    value.to_be_bytes()[16 - bits.div_ceil(8).min(16) as usize..].to_vec()
}

/// P4Runtime's form of a number: no leading zero bytes, but at least one byte.
pub(crate) fn canonical(mut bytes: &[u8]) -> &[u8] {
    while let [0, _, ..] = bytes {
        bytes = &bytes[1..];
    }
    bytes
}

/// `name` without the prefix of its control.
pub(crate) fn short(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// The one item that is called `wanted`, with or without a prefix.
fn only<'a, T>(
    items: impl Iterator<Item = &'a T>,
    wanted: &str,
    name: impl Fn(&T) -> &String,
) -> Result<&'a T, SwitchError> {
    let mut found = items.filter(|item| short(name(item)) == wanted);
    let first = found
        .next()
        .ok_or_else(|| SwitchError::Missing(wanted.to_owned()))?;
    match found.find(|other| name(other) != name(first)) {
        None => Ok(first),
        Some(other) => Err(SwitchError::Setup {
            problem: format!(
                "its program has both {:?} and {:?}",
                name(first),
                name(other)
            ),
            fix: "instantiate each dropsketch control once".into(),
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schema(register_names: &[&str]) -> Schema {
        let field = |name: &str, bits| Field {
            id: 1,
            name: name.into(),
            bits,
        };
        let register = |name: &&str| Register {
            id: 1,
            name: name.to_string(),
            size: 4,
        };
        Schema {
            tables: vec![Table {
                id: 1,
                name: "In.ds_forward".into(),
                keys: vec![field("in_port", 9)],
                action_ids: vec![2],
            }],
            actions: vec![Action {
                id: 2,
                name: "In.ds_send".into(),
                params: vec![field("port", 9)],
            }],
            registers: register_names.iter().map(register).collect(),
        }
    }

    #[test]
    fn an_entry_survives_its_bytes_and_a_wide_value_is_refused() {
        let schema = schema(&[]);
        let resolved = schema.resolve(&Entry::forward(0, 511)).unwrap();
        assert_eq!(resolved.key, [[0, 0]]);
        assert_eq!(resolved.args, [[1, 255]]);
        assert_eq!(resolved.to_entry(), Ok(Entry::forward(0, 511)));
        let error = schema.resolve(&Entry::forward(512, 1)).err().unwrap();
        assert!(error.to_string().contains("512 does not fit the 9 bits"));
    }

    #[test]
    fn a_name_matches_whole_words_and_only_once() {
        let find = |names: &[&str], len| {
            let register = "ds_totals".to_owned();
            let span = Span {
                register,
                start: 2,
                len,
            };
            schema(names)
                .register(&span)
                .map(|found| found.name.clone())
        };
        let missing = |name: &str| Err(SwitchError::Missing(name.into()));
        assert_eq!(find(&["a.b.ds_totals"], 2).unwrap(), "a.b.ds_totals");
        assert_eq!(find(&["ds_totals"], 3), missing("ds_totals[4]"));
        assert_eq!(find(&["odds_totals"], 2), missing("ds_totals"));
        let twice = find(&["a.ds_totals", "b.ds_totals"], 2);
        assert!(matches!(twice, Err(SwitchError::Setup { .. })));
    }

    #[test]
    fn numbers_may_have_any_padding() {
        assert_eq!(canonical(&[0, 0]), [0]);
        assert_eq!(number(&[0, 0, 0, 0, 0, 0, 0, 0, 1, 2]), Some(258));
        assert_eq!(number(&[1; 9]), None);
        assert_eq!(number(&[]), None);
    }
}
