//! How p4c places the program on a Tofino: its stages, its SRAM and its PHV containers.

use super::{Demand, Shortage};
use crate::config::Target;
use crate::flow::KeyKind;

pub(super) const ALUS_A_STAGE: usize = 4;
pub(super) const SRAMS_A_STAGE: usize = 80;
/// The index of a register has 16 bits.
pub(super) const MAX_CELLS: usize = 1 << 16;
/// 32-bit cells in a block of SRAM.
const CELLS_A_BLOCK: usize = 4096;
/// A register needs a map RAM for each of its blocks.
const MAP_RAMS_A_STAGE: usize = 48;
/// The stages that find the tap, the bank, the buckets and the limbs.
const FIRST_STAGES: usize = 3;
/// So many hashes fit in the first stages. Each further lot takes a stage.
const HASHES_AT_ONCE: usize = 9;

pub(super) fn stages_of(target: Target) -> usize {
    if target == Target::Tofino2 { 20 } else { 12 }
}

/// The most cells that a register can have if a stage is to hold one, two, three or four of them.
pub(super) fn register_sizes() -> impl Iterator<Item = usize> {
    let cells = |registers| (MAP_RAMS_A_STAGE / registers - 1) * CELLS_A_BLOCK;
    (1..=ALUS_A_STAGE).map(move |registers| cells(registers).min(MAX_CELLS))
}

impl Demand {
    /// The blocks of SRAM in each register, with the spare one that every register has.
    pub(super) fn register_blocks(&self) -> usize {
        1 + self.register_cells().div_ceil(CELLS_A_BLOCK)
    }

    fn registers_a_stage(&self) -> usize {
        (MAP_RAMS_A_STAGE / self.register_blocks()).clamp(1, ALUS_A_STAGE)
    }

    /// The stages that p4c gets by with when it has no more.
    fn needed_stages(&self) -> usize {
        FIRST_STAGES
            + usize::from(self.profile.families.len() > 1)
            + usize::from(self.has_ipv6() && self.profile.key == KeyKind::FiveTuple)
            + (self.hashes() - 1) / HASHES_AT_ONCE
            + self.registers().div_ceil(self.registers_a_stage())
    }

    /// p4c keeps the first placement that fits, which can be a stage longer than it must be.
    pub(super) fn most_stages(&self) -> usize {
        (self.needed_stages() + 1).min(stages_of(self.target))
    }

    pub(super) fn stage_shortage(&self) -> Option<Shortage> {
        let (needed, limit) = (self.needed_stages(), stages_of(self.target));
        (needed > limit).then(|| {
            let since = match self.registers_a_stage() {
                ALUS_A_STAGE => String::new(),
                few => format!(", since a stage has SRAM for only {few} registers of this size"),
            };
            let problem = format!("it needs {needed} stages{since}, and the limit is {limit}");
            ("stages", problem)
        })
    }

    /// An ALU reads only the containers of its own group, so all that is computed from one limb must
    /// lie in one group: the limb, its gap, its double, and an x and a gap for each product.
    pub(super) fn container_shortage(&self) -> Option<Shortage> {
        // On Tofino each limb takes one container more, and one direction gets only three groups.
        let (groups, size, more) = match (self.target, self.directions) {
            (Target::Tofino2, _) => (4, 12, 0),
            (_, 1) => (3, 16, 1),
            _ => (4, 16, 1),
        };
        let products = self.products();
        let each = 2 + usize::from(products > 0) + 2 * products + more;
        let limbs = self.directions * (self.fields() - 1);
        (limbs > groups * (size / each)).then(|| {
            let problem = format!(
                "each of its {limbs} limbs needs {each} 32-bit PHV containers in one group, and \
                 there are {groups} groups of {size}"
            );
            ("32-bit PHV containers", problem)
        })
    }
}
