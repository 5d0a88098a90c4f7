//! The tables that turn CRCs into buckets and coefficients, which the control plane fills.
//!
//! They have up to 65,536 entries each, which is far more than p4c takes in good time as constants.

use super::entry::Entry;
use super::layout::{Arch, Layout};
use super::spec::Direction;
use crate::sketch::{Coefficients, Columns, Hashes, Lane, Params, Scheme};

/// The lanes that pick a bucket or a column, each with its name in P4.
pub(crate) fn ranged_lanes(params: &Params) -> Vec<(Lane, String)> {
    let columns = match params.columns {
        _ if params.column_count() == 1 => 0,
        Columns::PerFlow => 1,
        Columns::PerArray => params.d,
    };
    let buckets = (0..params.d).map(|array| (Lane::Bucket(array), format!("bucket{array}")));
    let columns = (0..columns).map(|array| (Lane::Column(array), format!("column{array}")));
    buckets.chain(columns).collect()
}

/// Each slot whose coefficient is not always 1, and the number of its first coefficient in P4.
pub(crate) fn varying_slots(params: &Params) -> Vec<(usize, usize)> {
    match params.coefficients {
        Coefficients::Rotations => (1..params.k).map(|slot| (slot, 0)).collect(),
        Coefficients::Primes => (0..params.k).map(|slot| (slot, slot * params.l)).collect(),
    }
}

impl Layout {
    /// The entries that the program needs before any tap counts, in all its directions.
    pub fn fixed_entries(&self) -> Vec<Entry> {
        let of = |&direction| self.fixed_entries_of(direction);
        self.directions().iter().flat_map(of).collect()
    }

    /// The entries that must all be written before the first tap of `direction`.
    ///
    /// They are the shuffled tables of CRC hashes. MurmurHash3 has none, and nor has a host.
    pub fn fixed_entries_of(&self, direction: Direction) -> Vec<Entry> {
        // The families have the same tables.
        match self.empty().families().next() {
            Some((_, sketch)) if self.arch != Arch::Host => entries(sketch.scheme(), direction),
            _ => Vec::new(),
        }
    }
}

fn entries(scheme: &Scheme, direction: Direction) -> Vec<Entry> {
    let Hashes::Crc(crcs) = scheme.hashes() else {
        return Vec::new();
    };
    let params = scheme.params();
    let slots = varying_slots(params);
    let mut entries = Vec::new();
    for (lane, name) in ranged_lanes(params) {
        let args = |value: usize| match lane {
            Lane::Bucket(_) => vec![("bucket".to_owned(), value as u64)],
            _ => {
                let choice = |&(slot, first): &(usize, usize)| {
                    let digit = value / params.l.pow((params.k - 1 - slot) as u32) % params.l;
                    (format!("slot{slot}"), (first + digit) as u64)
                };
                slots.iter().map(choice).collect()
            }
        };
        let values = crcs[scheme.lane_index(lane)].table();
        entries.extend((0..).zip(values).map(|(crc, &value)| Entry {
            table: format!("ds_{direction}_{name}"),
            key: vec![crc],
            action: format!("ds_set_{name}"),
            args: args(value as usize),
        }));
    }
    entries
}
