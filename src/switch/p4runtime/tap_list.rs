//! The entries of a software tap's tap table, packed as a `dropsketch.v1.TapList`.
//!
//! A host has two for each other host, and each is read and changed in every epoch. Packed, one
//! takes about a tenth of the bytes of a `TableEntry`.

use prost::Message;

use crate::switch::wire::dropsketch::v1::TapList;
use crate::switch::wire::google::rpc::Any;
use crate::switch::wire::p4::v1::{ExternEntry, entity::Entity};
use crate::target::{Direction, Entry, TAP_ACTION, TAP_ARGS, tap_table, tap_table_direction};

/// The name of the extern by which a software tap offers them.
pub(crate) const LIST_EXTERN: &str = "dropsketch.TapList";
/// Its type and instance ids.
pub(crate) const LIST_IDS: (u32, u32) = (0xd7, 0xd700_0001);
const TYPE_URL: &str = "type.googleapis.com/dropsketch.v1.TapList";

/// Whether `entry` has the form of every entry in a list.
pub(super) fn can_pack(entry: &Entry) -> bool {
    let names = entry.args.iter().map(|(name, _)| name);
    tap_table_direction(&entry.table).is_some()
        && entry.key.len() == 1
        && entry.action == TAP_ACTION
        && names.eq(TAP_ARGS.iter().map(|(name, _)| name))
}

/// Those of `entries` that are in the tap table of `direction`.
pub(crate) fn pack(direction: Direction, entries: &[Entry]) -> Entity {
    let mut list = TapList {
        egress: direction == Direction::Egress,
        values: Vec::new(),
    };
    for entry in entries.iter().filter(|it| it.table == tap_table(direction)) {
        list.values.push(entry.key[0]);
        list.values
            .extend(entry.args.iter().map(|&(_, value)| value));
    }
    Entity::ExternEntry(ExternEntry {
        extern_type_id: LIST_IDS.0,
        extern_id: LIST_IDS.1,
        entry: Some(Any {
            type_url: TYPE_URL.into(),
            value: list.encode_to_vec(),
        }),
    })
}

/// The direction and the entries of the list in `entry`, if it holds a whole one.
pub(crate) fn unpack(entry: &ExternEntry) -> Option<(Direction, Vec<Entry>)> {
    let any = entry
        .entry
        .as_ref()
        .filter(|any| any.type_url == TYPE_URL)?;
    let list = TapList::decode(&*any.value).ok()?;
    let direction = if list.egress {
        Direction::Egress
    } else {
        Direction::Ingress
    };
    let (rows, rest) = list.values.as_chunks::<{ 1 + TAP_ARGS.len() }>();
    let entry = |[key, values @ ..]: &[u64; 1 + TAP_ARGS.len()]| {
        let args: [_; TAP_ARGS.len()] = std::array::from_fn(|n| (TAP_ARGS[n].0, values[n]));
        Entry::new(tap_table(direction), &[*key], TAP_ACTION, &args)
    };
    rest.is_empty()
        .then(|| (direction, rows.iter().map(entry).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::target::TapState;

    #[test]
    fn a_list_keeps_the_entries_of_its_direction_and_must_be_whole() {
        let state = TapState {
            run: u32::MAX,
            index: 97,
            ..TapState::default()
        };
        let entries = [
            (Direction::Egress, 1),
            (Direction::Ingress, 2),
            (Direction::Egress, 513),
        ]
        .map(|(direction, key)| state.to_entry(direction, key));
        assert!(entries.iter().all(can_pack) && !can_pack(&Entry::forward(1, 2)));
        let Entity::ExternEntry(mut packed) = pack(Direction::Egress, &entries) else {
            unreachable!()
        };
        let kept = vec![entries[0].clone(), entries[2].clone()];
        assert_eq!(unpack(&packed), Some((Direction::Egress, kept)));
        assert_eq!(packed.entry.as_ref().unwrap().value.len(), 31);

        let cut = TapList {
            egress: true,
            values: vec![1; 10],
        };
        packed.entry.as_mut().unwrap().value = cut.encode_to_vec();
        assert_eq!(unpack(&packed), None);
    }
}
