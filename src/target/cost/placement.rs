//! How p4c is expected to place the program on a Tofino: its stages and its PHV containers.

use super::bounds::{FIRST_STAGES, stages_of};
use super::demand::{Demand, Shortage};
use crate::flow::KeyKind;
use crate::target::spec::Target;

/// So many hashes fit in the first stages. Each further lot takes a stage.
const HASHES_AT_ONCE: usize = 9;
/// The 16-bit outputs of the hash units of a stage.
const HASHES_A_STAGE: usize = 6;

choice! {
    /// How likely p4c is to find room for a program that is not refused.
    Outlook {
        /// The model has room to spare.
        Fits = "fits",
        /// The model has room, but not a stage to spare.
        Tight = "tight",
        /// The model has no room, though only the compiler can tell for certain.
        Unlikely = "unlikely",
    }
}

impl Demand {
    /// What the model expects to run out, for certain or not.
    pub(super) fn shortage(&self) -> Option<Shortage> {
        self.past_bounds().or_else(|| self.past_estimates())
    }

    /// The stages that p4c gets by with when it has no more.
    fn needed_stages(&self) -> usize {
        let families = self.profile.families.len();
        if self.is_compact() {
            let hashing = self.early_hashes().div_ceil(HASHES_A_STAGE);
            return FIRST_STAGES - 1 + hashing.max(families) + self.register_stages();
        }
        let is_wide = self.has_ipv6() && self.profile.key == KeyKind::FiveTuple;
        let for_scopes = usize::from(self.max_rules > 0) * (1 + usize::from(is_wide));
        FIRST_STAGES
            + usize::from(families > 1)
            + usize::from(is_wide)
            + for_scopes
            + (self.hashes() - 1) / HASHES_AT_ONCE
            + self.register_stages()
    }

    /// The 16-bit hashes of a compact sketch that p4c places before the first register.
    fn early_hashes(&self) -> usize {
        // The sample and the parity of IPv4 and of IPv6.
        const OTHERS: usize = 5 + 9;
        let families = self.profile.families.len();
        let buckets = families * self.profile.params.d * (1 + usize::from(self.adds_hashes()));
        // There each family's hashes are in one branch, which p4c finishes first.
        let are_all_early = self.target == Target::Tofino2 && families > 1;
        self.directions * (buckets + usize::from(are_all_early) * OTHERS)
    }

    /// p4c keeps the first placement that fits, which can be a stage longer than it must be.
    pub(super) fn most_stages(&self) -> usize {
        (self.needed_stages() + 1).min(stages_of(self.target))
    }

    /// The first resource that is expected to run out.
    pub(super) fn past_estimates(&self) -> Option<Shortage> {
        if self.target == Target::Bmv2 {
            return None;
        }
        (self.stage_shortage(self.needed_stages())).or_else(|| self.container_shortage(0))
    }

    pub(super) fn outlook(&self) -> Outlook {
        match self.past_estimates() {
            Some(_) => Outlook::Unlikely,
            None if self.needed_stages() == stages_of(self.target) => Outlook::Tight,
            None => Outlook::Fits,
        }
    }

    pub(super) fn has_spare_containers(&self) -> bool {
        self.container_shortage(1).is_none()
    }

    /// An ALU reads only the containers of its own group, so all that is computed from one limb must
    /// lie in one group: the limb, its gap, its double, and an x and a gap for each product.
    /// There must be room for `spare` limbs more.
    fn container_shortage(&self, spare: usize) -> Option<Shortage> {
        // On Tofino each limb takes one container more, and one direction gets only three groups.
        let (groups, size, more) = match (self.target, self.directions) {
            (Target::Tofino2, _) => (4, 12, 0),
            (_, 1) => (3, 16, 1),
            _ => (4, 16, 1),
        };
        let products = self.products();
        let each = match self.is_compact() {
            true => 1,
            false => 2 + usize::from(products > 0) + 2 * products + more,
        };
        let limbs = self.directions * (self.fields() - 1);
        (limbs + spare > groups * (size / each)).then(|| {
            let problem = format!(
                "each of its {limbs} limbs needs {each} 32-bit PHV containers in one group, and \
                 there are {groups} groups of {size}"
            );
            ("32-bit PHV containers", problem)
        })
    }
}
