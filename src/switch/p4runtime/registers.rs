//! Register reads by the Read call: `RegisterEntry`, or the ranges of a software tap.

use std::collections::{BTreeMap, BTreeSet};

use prost::Message;

use super::program::RANGE_TYPE_URL;
use crate::switch::SwitchError;
use crate::switch::schema::{Schema, number};
use crate::switch::wire::dropsketch::v1::RegisterRange;
use crate::switch::wire::google::rpc::Any;
use crate::switch::wire::p4::v1 as p4;
use crate::target::Span;

use p4::entity::Entity;

/// Room in a reply for one `RegisterEntry`, which takes at most 35 bytes.
const ENTRY_BYTES: usize = 64;
/// Room in a reply for a range without its values, and for each value.
const RANGE_BYTES: (usize, usize) = (256, 10);
/// Longer spans are read by a wildcard: Stratum syncs the whole register for each entity.
const MAX_INDEXED: usize = 2;

/// The entities to read, and the largest reply that they can fairly bring.
pub(super) type Query = (Vec<Entity>, usize);

pub(super) fn ask_entries(schema: &Schema, spans: &[Span]) -> Result<Query, SwitchError> {
    let (mut wanted, mut cells) = (BTreeSet::new(), 0_usize);
    for span in spans {
        let register = schema.register(span)?;
        if span.len <= MAX_INDEXED {
            wanted.extend((0..span.len).map(|n| (register.id, Some(span.start + n))));
            cells += span.len;
        } else if wanted.insert((register.id, None)) {
            cells = cells.saturating_add(register.size);
        }
    }
    let entity = |(register_id, index): (u32, Option<usize>)| {
        Entity::RegisterEntry(p4::RegisterEntry {
            register_id,
            index: index.map(|index| p4::Index {
                index: index as i64,
            }),
            data: None,
        })
    };
    let entities = wanted.into_iter().map(entity).collect();
    Ok((entities, cells.saturating_mul(ENTRY_BYTES)))
}

pub(super) fn from_entries(
    schema: &Schema,
    spans: &[Span],
    entities: Vec<Entity>,
) -> Result<Vec<Vec<u64>>, SwitchError> {
    let mut cells = BTreeMap::new();
    for entity in entities {
        if let Entity::RegisterEntry(entry) = entity {
            let index = entry.index.map_or(0, |index| index.index);
            cells.insert(
                (entry.register_id, index),
                entry.data.as_ref().and_then(value),
            );
        }
    }
    let read = |span: &Span| {
        let id = schema.register(span)?.id;
        let cell = |index: usize| {
            let value = cells.get(&(id, index as i64)).copied().flatten();
            let problem = || format!("it has no number for `{}[{index}]`", span.register);
            value.ok_or_else(|| SwitchError::BadReply(problem()))
        };
        (span.start..span.start + span.len).map(cell).collect()
    };
    spans.iter().map(read).collect()
}

/// The number in a cell, which a server may wrap in a struct of one member.
fn value(data: &p4::P4Data) -> Option<u64> {
    match data.data.as_ref()? {
        p4::p4_data::Data::Bitstring(bytes) => number(bytes),
        p4::p4_data::Data::Tuple(inner) | p4::p4_data::Data::Struct(inner) => {
            let [only] = &inner.members[..] else {
                return None;
            };
            value(only)
        }
    }
}

pub(super) fn ask_ranges(
    schema: &Schema,
    spans: &[Span],
    ids: (u32, u32),
    cookie: u64,
) -> Result<Query, SwitchError> {
    let (mut entities, mut bytes) = (Vec::new(), 0_usize);
    for span in spans {
        let range = RegisterRange {
            register_id: schema.register(span)?.id,
            start: span.start as u64,
            length: span.len as u64,
            cookie,
            values: Vec::new(),
        };
        entities.push(range_entity(ids, &range));
        bytes = bytes.saturating_add(RANGE_BYTES.0 + RANGE_BYTES.1 * span.len);
    }
    Ok((entities, bytes))
}

/// `range` as an entity of the extern with these type and instance ids.
pub(crate) fn range_entity(
    (extern_type_id, extern_id): (u32, u32),
    range: &RegisterRange,
) -> Entity {
    Entity::ExternEntry(p4::ExternEntry {
        extern_type_id,
        extern_id,
        entry: Some(Any {
            type_url: RANGE_TYPE_URL.into(),
            value: range.encode_to_vec(),
        }),
    })
}

/// The range in `entry`, if it holds one.
pub(crate) fn range_in(entry: &p4::ExternEntry) -> Option<RegisterRange> {
    let any = entry.entry.as_ref()?;
    let range = RegisterRange::decode(&*any.value).ok();
    range.filter(|_| any.type_url == RANGE_TYPE_URL)
}

pub(super) fn from_ranges(
    schema: &Schema,
    spans: &[Span],
    entities: Vec<Entity>,
) -> Result<Vec<Vec<u64>>, SwitchError> {
    let mut ranges = entities.iter().map(|entity| match entity {
        Entity::ExternEntry(entry) => range_in(entry),
        _ => None,
    });
    let read = |span: &Span| {
        let wanted = (schema.register(span)?.id, span.start as u64, span.len);
        match ranges.next().flatten() {
            Some(range) if (range.register_id, range.start, range.values.len()) == wanted => {
                Ok(range.values)
            }
            _ => Err(SwitchError::BadReply(format!(
                "it lacks cells of `{}`",
                span.register
            ))),
        }
    };
    spans.iter().map(read).collect()
}
