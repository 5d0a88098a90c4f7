//! What a sketch takes of a switch, and the refusal of one that cannot fit.
//!
//! The Tofino figures are a model. `tests/tofino` holds it to p4c's placements of `switch.p4`.

mod nearest;

use std::fmt;

use super::{ranged_lanes, varying_slots};
use crate::config::{Config, Direction, Target};
use crate::flow::{Family, Profile};
use crate::sketch::{Coefficients, HashKind, crc};

const ALUS_A_STAGE: usize = 4;
/// The 32-bit PHV containers that arithmetic can use. Tofino 2 has 48 with an ALU. Tofino has 64,
/// but its headers take some of them.
const CONTAINERS: usize = 48;
const HASHES_A_STAGE: usize = 6;
const SRAMS_A_STAGE: usize = 80;
/// 32-bit cells in a block of SRAM.
const CELLS_A_BLOCK: usize = 4096;
/// A stage has 48 map RAMs, and a register needs one for each of its blocks and for a spare one.
const BLOCKS_A_REGISTER: usize = 48 / ALUS_A_STAGE - 1;
/// The largest shuffled table, which a hash of 16 bits indexes.
const MAX_TABLE: usize = 1 << 16;
/// BMv2 keeps an object for each cell, so this many take gigabytes.
const MAX_BMV2_CELLS: usize = 1 << 26;

/// What the generated program takes of its target. On BMv2 all but the bytes is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// The target.
    pub target: Target,
    /// Bytes of cells, for all taps and both banks. On Tofino each pipe has this many.
    pub register_bytes: usize,
    /// Match-action stages, at most.
    pub stages: usize,
    /// Stateful ALUs.
    pub stateful_alus: usize,
    /// Blocks of 16 KiB of SRAM that the registers take.
    pub sram_blocks: usize,
}

/// The target has no room for a sketch.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the sketch does not fit {target}: {problem}; {fix}")]
#[non_exhaustive]
pub struct DoesNotFit {
    /// The target.
    pub target: Target,
    /// The resource that runs out.
    pub resource: &'static str,
    /// How much of it is needed, and how much there is.
    pub problem: String,
    /// The nearest settings that fit.
    pub fix: String,
}

/// The cost of counting in one direction. For BMv2 it is never a refusal.
///
/// ```
/// use dropsketch::config::{Target, registers::cost};
/// use dropsketch::flow::{Family, Profile};
/// use dropsketch::sketch::Params;
///
/// let mut profile = Profile::new(Params::tofino(3, 26, 2));
/// assert!(cost(Target::Tofino, &profile, 8).unwrap_err().fix.contains("families: [ipv4]"));
/// profile.families = vec![Family::Ipv4];
/// assert_eq!(cost(Target::Tofino, &profile, 8).unwrap().stateful_alus, 31);
/// ```
pub fn cost(target: Target, profile: &Profile, max_taps: usize) -> Result<Cost, DoesNotFit> {
    let demand = Demand {
        target,
        profile: profile.clone(),
        max_taps,
        directions: 1,
    };
    match target {
        Target::Bmv2 => Ok(demand.cost()),
        _ => demand.verdict(),
    }
}

impl Cost {
    /// The cost of the program that is generated for `config`, with all the directions of its taps.
    pub fn of(config: &Config) -> Result<Self, DoesNotFit> {
        let demand = Demand {
            target: config.target,
            profile: config.profile.clone(),
            max_taps: config.max_taps,
            directions: tapped_directions(config).len(),
        };
        demand.verdict()
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes of registers", self.register_bytes)?;
        if self.target == Target::Bmv2 {
            return Ok(());
        }
        let stages = stages_of(self.target);
        write!(
            f,
            " a pipe, in up to {} of {stages} stages, {} of {} stateful ALUs and {} of {} SRAM blocks",
            self.stages,
            self.stateful_alus,
            stages * ALUS_A_STAGE,
            self.sram_blocks,
            stages * SRAMS_A_STAGE,
        )
    }
}

/// The directions that a Tofino program counts: those of the taps, or ingress if there are none.
pub(super) fn tapped_directions(config: &Config) -> Vec<Direction> {
    let on_switches = || config.taps.values().filter(|tap| tap.interface.is_none());
    let mut directions = Direction::ALL.to_vec();
    directions.retain(|&direction| on_switches().any(|tap| tap.direction == direction));
    if directions.is_empty() {
        directions.push(Direction::Ingress);
    }
    directions
}

fn stages_of(target: Target) -> usize {
    if target == Target::Tofino2 { 20 } else { 12 }
}

#[derive(Clone)]
struct Demand {
    target: Target,
    profile: Profile,
    max_taps: usize,
    directions: usize,
}

/// A resource that runs out, and by how much.
type Shortage = (&'static str, String);

impl Demand {
    fn family_fields(&self) -> impl Iterator<Item = usize> {
        let Profile { params, key, .. } = self.profile;
        (self.profile.families.iter()).map(move |&family| params.fields(key.bits(family)))
    }

    /// The families share registers on Tofino, so the wider key sets their number.
    fn fields(&self) -> usize {
        self.family_fields().max().unwrap_or(0)
    }

    fn register_cells(&self) -> usize {
        2 * self.max_taps * self.profile.families.len() * self.profile.params.m
    }

    fn cost(&self) -> Cost {
        let params = &self.profile.params;
        let mut cost = Cost {
            target: self.target,
            register_bytes: 8
                * self.max_taps
                * params.slots()
                * self.family_fields().sum::<usize>(),
            stages: 0,
            stateful_alus: 0,
            sram_blocks: 0,
        };
        if self.target != Target::Bmv2 {
            let registers = self.directions * params.d * params.k * self.fields();
            let blocks = 1 + self.register_cells().div_ceil(CELLS_A_BLOCK);
            cost.register_bytes = 4 * registers * self.register_cells();
            cost.stateful_alus = registers + self.directions;
            cost.sram_blocks = registers * blocks + 2 * self.directions;
            cost.stages = self.stages_before_cells() + registers.div_ceil(ALUS_A_STAGE);
        }
        cost
    }

    /// The stages that find the tap, the bank, the buckets and the limbs. Three would do at best, but
    /// p4c spreads the hashes over two.
    fn stages_before_cells(&self) -> usize {
        let Profile {
            params, families, ..
        } = &self.profile;
        // Every key also has a check hash and a sample hash.
        let hashes = self.directions * (2 + ranged_lanes(params).len());
        let for_ipv6 = if families.contains(&Family::Ipv6) {
            3
        } else {
            0
        };
        3 + hashes.div_ceil(HASHES_A_STAGE) + for_ipv6
    }

    /// Each limb needs itself and its gap, and for rotations its double. Each product needs an x and
    /// a gap for every field.
    fn containers(&self) -> usize {
        let params = &self.profile.params;
        let columns = ranged_lanes(params).len() - params.d;
        let products = columns * varying_slots(params).len();
        let for_limbs = (self.fields() - 1) * (2 + usize::from(products > 0));
        self.directions * (for_limbs + 2 * products * self.fields())
    }

    fn shortage(&self) -> Option<Shortage> {
        let (params, cost) = (&self.profile.params, self.cost());
        let over = |resource, needed: usize, limit: usize| {
            let problem = || format!("it needs {needed} {resource}, and the limit is {limit}");
            (needed > limit).then(|| (resource, problem()))
        };
        let table = match params.hash {
            HashKind::Crc => crc::table_size(params.m.max(params.column_count() as usize)),
            HashKind::Murmur3 => 0,
        };
        let table = over("entries in a hash table", table, MAX_TABLE);
        if self.target == Target::Bmv2 {
            return table.or(over(
                "register cells",
                cost.register_bytes / 4,
                MAX_BMV2_CELLS,
            ));
        }
        if params.hash != HashKind::Crc {
            return Some(("hashes", format!("it cannot compute {}", params.hash)));
        }
        if params.coefficients != Coefficients::Rotations {
            let problem = format!("it has no multiplier for {}", params.coefficients);
            return Some(("multipliers", problem));
        }
        let stages = stages_of(self.target);
        let cells = BLOCKS_A_REGISTER * CELLS_A_BLOCK;
        over("stateful ALUs", cost.stateful_alus, stages * ALUS_A_STAGE)
            .or(over("stages", cost.stages, stages))
            .or(over("32-bit PHV containers", self.containers(), CONTAINERS))
            .or(over(
                "SRAM cells in a register",
                self.register_cells(),
                cells,
            ))
            .or(table)
    }

    fn verdict(&self) -> Result<Cost, DoesNotFit> {
        let Some((resource, problem)) = self.shortage() else {
            return Ok(self.cost());
        };
        Err(DoesNotFit {
            target: self.target,
            resource,
            problem,
            fix: self.nearest(),
        })
    }
}
