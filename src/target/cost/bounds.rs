//! The limits of a target that no compiler can get around.

use super::demand::{Demand, Shortage};
use crate::sketch::{Coefficients, HashKind, crc};
use crate::target::layout::most_pairs;
use crate::target::spec::Target;

pub(super) const ALUS_A_STAGE: usize = 4;
pub(super) const SRAMS_A_STAGE: usize = 80;
/// The largest shuffled table, which a hash of 16 bits indexes.
pub(super) const MAX_TABLE: usize = 1 << 16;
/// BMv2 keeps an object for each cell, so this many take gigabytes.
pub(super) const MAX_BMV2_CELLS: usize = 1 << 26;
/// In the standard layout the index of a register has 16 bits.
const MAX_CELLS: usize = 1 << 16;
/// 32-bit cells in a block of SRAM.
const CELLS_A_BLOCK: usize = 4096;
/// A register needs a map RAM for each of its blocks.
const MAP_RAMS_A_STAGE: usize = 48;
/// The stages that find the tap, the bank and the buckets, each from what the last one found.
pub(super) const FIRST_STAGES: usize = 3;

pub(super) fn stages_of(target: Target) -> usize {
    if target == Target::Tofino2 { 20 } else { 12 }
}

fn over(resource: &'static str, needed: usize, limit: usize) -> Option<Shortage> {
    let problem = || format!("it needs {needed} {resource}, and the limit is {limit}");
    (needed > limit).then(|| (resource, problem()))
}

impl Demand {
    fn most_register_cells(&self) -> usize {
        if self.is_compact() {
            most_pairs(self.target)
        } else {
            MAX_CELLS
        }
    }

    /// The largest register of which a stage holds one, two, three or four.
    pub(super) fn register_sizes(&self) -> impl Iterator<Item = usize> {
        let blocks = |registers| MAP_RAMS_A_STAGE / registers - 1;
        let size = move |n| blocks(n) * CELLS_A_BLOCK / self.cells_an_entry();
        (1..=ALUS_A_STAGE).map(move |n| size(n).min(self.most_register_cells()))
    }

    /// The blocks of SRAM in each register, with the spare one that every register has.
    pub(super) fn register_blocks(&self) -> usize {
        1 + (self.register_cells() * self.cells_an_entry()).div_ceil(CELLS_A_BLOCK)
    }

    pub(super) fn registers_a_stage(&self) -> usize {
        (MAP_RAMS_A_STAGE / self.register_blocks()).clamp(1, ALUS_A_STAGE)
    }

    /// The stages that the registers of cells fill.
    pub(super) fn register_stages(&self) -> usize {
        self.registers().div_ceil(self.registers_a_stage())
    }

    pub(super) fn stage_shortage(&self, needed: usize) -> Option<Shortage> {
        let limit = stages_of(self.target);
        (needed > limit).then(|| {
            let since = match self.registers_a_stage() {
                ALUS_A_STAGE => String::new(),
                few => format!(", since a stage has SRAM for only {few} registers of this size"),
            };
            let problem = format!("it needs {needed} stages{since}, and the limit is {limit}");
            ("stages", problem)
        })
    }

    /// The first resource that certainly runs out.
    pub(super) fn past_bounds(&self) -> Option<Shortage> {
        let params = &self.profile.params;
        let table = match params.hash {
            HashKind::Crc if !self.is_compact() => {
                crc::table_size(params.m.max(params.column_count() as usize))
            }
            _ => 0,
        };
        let table = over("entries in a hash table", table, MAX_TABLE);
        if self.target == Target::Bmv2 {
            let cells = self.register_bytes() / 4;
            return table.or(over("register cells", cells, MAX_BMV2_CELLS));
        }
        if params.hash != HashKind::Crc {
            return Some(("hashes", format!("it cannot compute {}", params.hash)));
        }
        if params.coefficients != Coefficients::Rotations {
            let problem = format!("it has no multiplier for {}", params.coefficients);
            return Some(("multipliers", problem));
        }
        let alus = stages_of(self.target) * ALUS_A_STAGE;
        let (cells, most) = (self.register_cells(), self.most_register_cells());
        over("stateful ALUs", self.registers() + self.directions, alus)
            .or(over("SRAM cells in a register", cells, most))
            .or_else(|| self.stage_shortage(FIRST_STAGES + self.register_stages()))
            .or(table)
    }
}
