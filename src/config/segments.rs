//! The `segments` section.

use std::collections::BTreeMap;

use super::error::{Fault, quote};
use super::fields::{Fields, Item, suggest};
use super::scopes::Declared;
use super::{Config, Segment, keys, rules};

/// Reads the section, for a config that has its taps.
pub(super) fn read<'a>(section: Item<'a>, config: &Config) -> Result<Vec<Declared<'a>>, Fault> {
    let declare = |item: Item<'a>| {
        let fields = item.fields(keys::SEGMENT)?;
        Ok(Declared {
            name: item.name.to_owned(),
            segment: segment(item, &fields, config)?,
            scope: rules::scope(&fields, config)?,
            place: fields
                .get("match")
                .or(fields.get("except"))
                .unwrap_or(item)
                .key,
        })
    };
    let items = section.named("core: {upstream: [A], downstream: [B]}")?;
    items.into_iter().map(declare).collect()
}

fn segment(item: Item, fields: &Fields, config: &Config) -> Result<Segment, Fault> {
    let segment = quote(item.name);
    let mut sides = BTreeMap::new();
    let mut read_side = |side: &'static str| {
        let list = fields.require(side, "[A, B]")?;
        let mut names = Vec::new();
        for member in list.list() {
            let name = member.text()?;
            let fault = |says: String, fix: &str| {
                Err(member
                    .value
                    .fault(format!("tap {} {says}", quote(name)), fix))
            };
            let Some(tap) = config.taps.get(name) else {
                let fix = if name.contains(',') {
                    format!("put a list in brackets: {}", quote(&format!("[{name}]")))
                } else {
                    suggest(name, "taps", config.taps.keys().map(String::as_str))
                };
                return Err(member.value.fault(
                    format!("unknown tap {} in segment {segment}", quote(name)),
                    fix,
                ));
            };
            match sides.insert(name, side) {
                Some(first) if first == side => {
                    return fault(
                        format!("is {side} in {segment} twice, and would count each packet twice"),
                        "list it once",
                    );
                }
                Some(_) => {
                    return fault(
                        format!("is on both sides of {segment}, and would cancel itself"),
                        "keep it on one side",
                    );
                }
                None if side == "upstream" && tap.clear_colour => {
                    return fault(
                        format!("clears the colour, which the taps after it in {segment} need"),
                        "move `clear_colour` to the last tap on the path",
                    );
                }
                None => names.push(name.to_owned()),
            }
        }
        if names.is_empty() {
            return Err(list.key.fault(
                format!("segment {segment} has no {side} tap"),
                "list at least one",
            ));
        }
        Ok(names)
    };
    Ok(Segment {
        upstream: read_side("upstream")?,
        downstream: read_side("downstream")?,
    })
}
