//! What a program asks of its target: registers, hashes and products.

use crate::flow::{Family, Profile};
use crate::sketch::crc;
use crate::target::layout::{are_banks_apart, tna_register_cells};
use crate::target::shuffles::{ranged_lanes, varying_slots};
use crate::target::spec::{ProgramSpec, Target};

#[derive(Clone)]
pub(super) struct Demand {
    pub target: Target,
    pub profile: Profile,
    pub max_taps: usize,
    pub directions: usize,
    pub max_rules: usize,
}

/// A resource that runs out, and by how much.
pub(super) type Shortage = (&'static str, String);

impl Demand {
    pub fn of(spec: &ProgramSpec) -> Self {
        Self {
            target: spec.target,
            profile: spec.profile.clone(),
            max_taps: spec.max_taps,
            directions: spec.directions.len(),
            max_rules: spec.max_rules,
        }
    }

    pub fn is_compact(&self) -> bool {
        self.profile.params.is_compact()
    }

    pub fn family_fields(&self) -> impl Iterator<Item = usize> {
        let Profile { params, key, .. } = self.profile;
        (self.profile.families.iter()).map(move |&family| params.fields(key.bits(family)))
    }

    /// The families share registers on Tofino, so the wider key sets their number.
    pub fn fields(&self) -> usize {
        self.family_fields().max().unwrap_or(0)
    }

    pub fn register_cells(&self) -> usize {
        tna_register_cells(&self.profile, self.max_taps)
    }

    /// The registers of cells on Tofino.
    pub fn registers(&self) -> usize {
        let params = &self.profile.params;
        let of_a_bucket = match are_banks_apart(&self.profile, self.max_taps) {
            false if self.is_compact() => self.fields() / 2,
            _ => params.k * self.fields(),
        };
        self.directions * params.d * of_a_bucket
    }

    /// The registers of totals, and of the packets that come already marked.
    pub fn counters(&self) -> usize {
        self.directions * (1 + usize::from(self.max_rules > 0 && !self.is_compact()))
    }

    /// The 32-bit cells in each entry of a register.
    pub fn cells_an_entry(&self) -> usize {
        1 + usize::from(self.is_compact())
    }

    /// The hashes of all directions. Every key also has a check hash and a sample hash.
    pub fn hashes(&self) -> usize {
        self.directions * (2 + ranged_lanes(&self.profile.params).len())
    }

    /// Whether each bucket takes a second hash, which is added to the value of its table.
    pub fn adds_hashes(&self) -> bool {
        self.is_compact() && crc::compact_bits(self.profile.params.m).1 > 0
    }

    /// How often each limb is multiplied: once for each slot past the first, in each column.
    pub fn products(&self) -> usize {
        let params = &self.profile.params;
        (ranged_lanes(params).len() - params.d) * varying_slots(params).len()
    }

    pub fn has_ipv6(&self) -> bool {
        self.profile.families.contains(&Family::Ipv6)
    }

    /// Bytes of cells, for all taps and both banks.
    pub fn register_bytes(&self) -> usize {
        if self.target == Target::Bmv2 {
            let fields: usize = self.family_fields().sum();
            return 8 * self.max_taps * self.profile.params.slots() * fields;
        }
        4 * self.registers() * self.cells_an_entry() * self.register_cells()
    }
}
