//! What the templates read for the flow cache.

use super::Program;
use crate::codegen::key::{FamilyView, SAMPLE_BITS};
use crate::sketch::Random;
use crate::target::flow_cache;

impl Program {
    pub(super) fn has_cache(&self) -> bool {
        self.flow_cache > 0
    }

    /// The lines of all banks.
    pub(super) fn lines(&self) -> usize {
        flow_cache::lines(self.flow_cache, self.max_taps)
    }

    /// The cells that come before a family's sketches.
    pub(super) fn cache_cells(&self, family: &FamilyView) -> usize {
        self.lines() * flow_cache::cells_a_line(family.key_bits)
    }

    /// The families share a variable, so the wider key sets its width.
    pub(super) fn entry_bits(&self) -> u32 {
        let widest = self.families.iter().map(|family| family.key_bits).max();
        widest.unwrap_or(0) + SAMPLE_BITS
    }

    pub(super) fn key_of(&self, family: &FamilyView) -> String {
        Vec::from_iter(family.fields.iter().map(ToString::to_string)).join(" ++ ")
    }

    /// A number that is as wide as an entry.
    pub(super) fn odd_factor(&self) -> String {
        let mut random = Random::new(self.params.seed);
        let byte = |_| format!("{:02x}", random.next_u32() as u8 | 1);
        format!(
            "0x{}",
            String::from_iter((0..self.entry_bits() / 8).map(byte))
        )
    }
}
