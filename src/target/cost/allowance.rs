//! How much of a Tofino the planner takes while it has a choice.
//!
//! It is a little less than what fits. A config must resolve to the same parameters in every release,
//! so these numbers never change, even when the model of the compiler does.

use super::demand::Demand;
use crate::target::spec::{ProgramSpec, Target};

const CONTAINERS: usize = 48;
const CELLS: usize = 45_056;

/// Whether the planner may choose the sketch of `spec`, whose target is a Tofino.
pub(crate) fn is_within_allowance(spec: &ProgramSpec) -> bool {
    let demand = Demand::of(spec);
    if demand.is_compact() {
        // A fourth array can save a little SRAM, but it takes stateful ALUs, which are scarcer.
        return spec.profile.params.d == 3;
    }
    let (fields, products) = (demand.fields(), demand.products());
    let stages = 3
        + 3 * usize::from(demand.has_ipv6())
        + demand.hashes().div_ceil(6)
        + demand.registers().div_ceil(4);
    let for_limbs = (fields - 1) * (2 + usize::from(products > 0));
    let containers = demand.directions * (for_limbs + 2 * products * fields);
    let most_stages = match demand.target {
        Target::Tofino2 => 20,
        _ => 12,
    };
    stages <= most_stages && containers <= CONTAINERS && demand.register_cells() <= CELLS
}
