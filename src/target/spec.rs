//! What a program is generated for.

use super::colour::Colour;
use crate::flow::Profile;

choice! {
    /// The kind of switch that the P4 is generated for.
    Target {
        /// The v1model architecture on BMv2.
        Bmv2 = "bmv2",
        /// TNA on Tofino.
        Tofino = "tofino",
        /// T2NA on Tofino 2.
        Tofino2 = "tofino2",
    }
}

choice! {
    /// Which packets of a port a tap counts.
    Direction {
        /// Those that arrive.
        Ingress = "ingress",
        /// Those that leave.
        Egress = "egress",
    }
}

/// All that decides a program's tables and registers, and so what it takes of a chip.
#[derive(Clone, Debug)]
pub(crate) struct ProgramSpec {
    pub target: Target,
    pub profile: Profile,
    /// How many taps it has registers for.
    pub max_taps: usize,
    /// How many entries each scope table holds. With 0 it has no scope tables.
    pub max_rules: usize,
    /// The lines of each bank's flow cache on BMv2.
    pub flow_cache: usize,
    pub colour: Colour,
    /// The directions that it counts on Tofino. Other devices count both.
    pub directions: Vec<Direction>,
}
