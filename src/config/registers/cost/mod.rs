//! What a sketch takes of a switch, and the refusal of one that cannot fit.
//!
//! The Tofino figures are a model. `tests/tofino` holds it to p4c's placements of `switch.p4`.

mod allowance;
mod nearest;
mod placement;

use std::fmt;

pub(in crate::config) use self::allowance::is_within_allowance;
use self::placement::{ALUS_A_STAGE, MAX_CELLS, SRAMS_A_STAGE, stages_of};
use super::{ranged_lanes, varying_slots};
use crate::config::{Config, Direction, Target};
use crate::flow::{Family, Profile};
use crate::sketch::{Coefficients, HashKind, crc};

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
        Demand::of(config).verdict()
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
    fn of(config: &Config) -> Self {
        Self {
            target: config.target,
            profile: config.profile.clone(),
            max_taps: config.max_taps,
            directions: tapped_directions(config).len(),
        }
    }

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

    /// The registers of cells on Tofino.
    fn registers(&self) -> usize {
        self.directions * self.profile.params.d * self.profile.params.k * self.fields()
    }

    /// The hashes of all directions. Every key also has a check hash and a sample hash.
    fn hashes(&self) -> usize {
        self.directions * (2 + ranged_lanes(&self.profile.params).len())
    }

    /// How often each limb is multiplied: once for each slot past the first, in each column.
    fn products(&self) -> usize {
        let params = &self.profile.params;
        (ranged_lanes(params).len() - params.d) * varying_slots(params).len()
    }

    fn has_ipv6(&self) -> bool {
        self.profile.families.contains(&Family::Ipv6)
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
            let registers = self.registers();
            cost.register_bytes = 4 * registers * self.register_cells();
            cost.stateful_alus = registers + self.directions;
            cost.sram_blocks = registers * self.register_blocks() + 2 * self.directions;
            cost.stages = self.most_stages();
        }
        cost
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
        let alus = stages_of(self.target) * ALUS_A_STAGE;
        let cells = self.register_cells();
        over("stateful ALUs", cost.stateful_alus, alus)
            .or(over("SRAM cells in a register", cells, MAX_CELLS))
            .or_else(|| self.stage_shortage())
            .or_else(|| self.container_shortage())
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
