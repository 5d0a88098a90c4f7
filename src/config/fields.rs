//! Mappings and lists: known keys, names, repeats and merges.
//!
//! `serde-saphyr` parses the text, but `#[derive(Deserialize)]` cannot replace this file. A derived
//! struct matches keys letter for letter, where a config may spell them in any case and punctuation.
//! Its error for an unknown key cannot say in which other section the key belongs. And `Spanned`
//! loses its place inside an untagged enum, which each "one value or a list" would need, so errors
//! could no longer point at the value.

use std::collections::BTreeSet;

use super::error::{Fault, quote};
use super::keys::home_of;
use super::yaml::{Node, Value};
use crate::choice::letters;

/// The longest name of a switch, tap or segment, in bytes.
const MAX_NAME: usize = 128;

/// A value with the key that it stands under.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    /// What messages call it: a known key, or a name that the user chose.
    pub name: &'a str,
    pub key: &'a Node,
    pub value: &'a Node,
}

/// A mapping whose keys come from a fixed list.
pub(super) struct Fields<'a> {
    parent: Item<'a>,
    items: Vec<Item<'a>>,
}

impl<'a> Fields<'a> {
    pub fn get(&self, key: &str) -> Option<Item<'a>> {
        self.items.iter().copied().find(|item| item.name == key)
    }

    /// The value of `key` as `read` makes it, if the key is there.
    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(Item<'a>) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.get(key).map(read).transpose()
    }

    /// The item of `key`, which must be there. `example` is a value for the message.
    pub fn require(&self, key: &str, example: &str) -> Result<Item<'a>, Fault> {
        self.get(key).ok_or_else(|| {
            let problem = format!("{} has no `{key}`", quote(self.parent.name));
            self.parent
                .key
                .fault(problem, format!("add one, such as `{key}: {example}`"))
        })
    }

    /// Where to point for a fault in `key`: its value, or the mapping if a default is at fault.
    pub fn place(&self, key: &str) -> &'a Node {
        self.get(key).map_or(self.parent.key, |item| item.value)
    }
}

impl<'a> Item<'a> {
    /// This mapping, whose keys must be among `known`, in any letter case and punctuation.
    pub fn fields(self, known: &[&'static str]) -> Result<Fields<'a>, Fault> {
        let example = format!("{}: …", known[0]);
        let mut items = self.entries(&example, &spelling)?;
        for item in &mut items {
            let wanted = spelling(item.name);
            item.name = (known.iter().find(|key| letters(key) == wanted))
                .ok_or_else(|| self.unknown_key(*item, known))?;
        }
        Ok(Fields {
            parent: self,
            items,
        })
    }

    /// This mapping, whose keys the user chose. `example` is one entry, for a message.
    pub fn named(self, example: &str) -> Result<Vec<Item<'a>>, Fault> {
        let items = self.entries(example, &str::to_owned)?;
        match items.iter().find(|item| item.name.len() > MAX_NAME) {
            Some(item) => Err(item.key.fault(
                format!("the name {} is too long", quote(item.name)),
                format!("use at most {MAX_NAME} bytes"),
            )),
            None => Ok(items),
        }
    }

    /// The members of this list. One value alone is a list of one.
    pub fn list(self) -> Vec<Item<'a>> {
        match &self.value.value {
            Value::Empty => Vec::new(),
            Value::List(values) => values.iter().map(|value| Item { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    /// This mapping's entries, then those that `<<` merges in. Keys with one `identity` are the same.
    fn entries(
        self,
        example: &str,
        identity: &dyn Fn(&str) -> String,
    ) -> Result<Vec<Item<'a>>, Fault> {
        let pairs = match &self.value.value {
            Value::Map(pairs) => &pairs[..],
            Value::Empty => &[],
            _ => {
                return Err(self.value.fault(
                    format!("{} must be a mapping of keys to values", quote(self.name)),
                    format!(
                        "write `{{{example}}}`, or one `key: value` a line with no dash before it"
                    ),
                ));
            }
        };
        let (mut items, mut merged) = (Vec::new(), Vec::new());
        let mut seen = BTreeSet::new();
        for (key, value) in pairs {
            let Value::Text(name) = &key.value else {
                return Err(key.fault("this key is not a name", format!("write `{example}`")));
            };
            let item = Item { name, key, value };
            if item.name == "<<" {
                for source in item.list() {
                    merged.extend(source.entries(example, identity)?);
                }
            } else if seen.insert(identity(name)) {
                items.push(item);
            } else {
                let problem = format!("{} is in {} twice", quote(name), quote(self.name));
                return Err(key.fault(problem, "remove or rename one of them"));
            }
        }
        items.extend(
            merged
                .into_iter()
                .filter(|item| seen.insert(identity(item.name))),
        );
        Ok(items)
    }

    fn unknown_key(self, item: Item, known: &[&str]) -> Fault {
        let name = item.name;
        let fix = if name.starts_with(|c: char| c.is_ascii_digit()) {
            "a comma ends a value; write numbers as 10000 and 0.99".to_owned()
        } else if let Some((key, value)) = name.split_once([':', '=']) {
            format!(
                "write {}, with a colon and a space",
                quote(&format!("{}: {}", key.trim(), value.trim()))
            )
        } else if let Some(home) = home_of(&spelling(name)) {
            format!("it belongs {home}; check the indentation")
        } else {
            suggest(name, "keys", known.iter().copied())
        };
        item.key.fault(
            format!("unknown key {} in {}", quote(name), quote(self.name)),
            fix,
        )
    }
}

/// What is left of a key without letter case, punctuation or American spelling.
fn spelling(key: &str) -> String {
    if key.contains([':', '=']) {
        return key.to_owned();
    }
    letters(key).replace("color", "colour")
}

/// The fix for an unknown `word`: the nearest of `known`, or else a list of those `things`.
pub(super) fn suggest<'a>(
    word: &str,
    things: &str,
    known: impl Iterator<Item = &'a str>,
) -> String {
    const LISTED: usize = 16;
    let known: Vec<_> = known.collect();
    let wanted: String = letters(word).chars().take(MAX_NAME).collect();
    let nearest = (known.iter().rev())
        .map(|name| (strsim::jaro_winkler(&wanted, &letters(name)), name))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        None => format!("define it under `{things}`"),
        Some((likeness, name)) if likeness >= 0.8 => format!("did you mean {}?", quote(name)),
        Some(_) => {
            let names: Vec<_> = known.iter().take(LISTED).map(|name| quote(name)).collect();
            let more = if known.len() > LISTED { ", …" } else { "" };
            format!("the {things} are {}{more}", names.join(", "))
        }
    }
}
