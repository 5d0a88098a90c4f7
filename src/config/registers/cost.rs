//! What a sketch takes of a switch, and the refusal of one that cannot fit.
//!
//! The Tofino figures are fitted to p4c's placements of the generated `switch.p4`, which
//! `tests/tofino` records.

use std::fmt;

use crate::config::{Config, Direction, Target};
use crate::flow::{Family, KeyKind, Profile};
use crate::sketch::{Coefficients, Columns, HashKind, Params, crc};

const ALUS_A_STAGE: usize = 4;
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
    /// Match-action stages.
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
            " a pipe, in {} of {stages} stages, {} of {} stateful ALUs and {} of {} SRAM blocks",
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

    /// The stages that find the tap, the bank, the buckets and the limbs.
    fn stages_before_cells(&self) -> usize {
        let Profile { key, families, .. } = &self.profile;
        3 + usize::from(key.has_ports() && families.contains(&Family::Ipv6))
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

    /// Each single change that makes room, or else the first few that do so together.
    fn nearest(&self) -> String {
        let fitting = |change: &Change| {
            let changed = (1..).map_while(|step| self.changed(*change, step));
            changed
                .into_iter()
                .find(|(_, demand)| demand.shortage().is_none())
        };
        let singles: Vec<_> = CHANGES
            .iter()
            .filter_map(fitting)
            .map(|(text, _)| text)
            .collect();
        if !singles.is_empty() {
            return format!("it fits with {}", singles.join(", or with "));
        }
        let (mut demand, mut texts) = (self.clone(), Vec::new());
        for change in CHANGES {
            let steps = (1..).map_while(|step| demand.changed(change, step));
            let mut steps: Vec<_> = steps.collect();
            let fits = steps
                .iter()
                .position(|(_, demand)| demand.shortage().is_none());
            steps.truncate(fits.map_or(usize::MAX, |index| index + 1));
            let Some((text, changed)) = steps.pop() else {
                continue;
            };
            // A change stays if it ends the search or eases what runs out now.
            if changed.shortage() != demand.shortage() {
                texts.push(text);
                demand = changed;
            }
            if fits.is_some() {
                return format!("it fits with {}", texts.join(" and "));
            }
        }
        "`dropsketch plan` picks parameters that fit".to_owned()
    }

    /// The demand after `step` steps of `change`, from 1, and the setting that says so.
    fn changed(&self, change: Change, step: usize) -> Option<(String, Self)> {
        let mut new = self.clone();
        let params = &mut new.profile.params;
        let tofino = self.target != Target::Bmv2;
        let text = match change {
            Change::Arithmetic if tofino && step == 1 => {
                let wanted = Params::tofino(params.d, params.m, params.k);
                if (params.hash, params.coefficients) == (wanted.hash, wanted.coefficients) {
                    return None;
                }
                *params = wanted;
                "`hash`, `coefficients`, `L` and `p` left at their defaults".to_owned()
            }
            Change::OneDirection if self.directions > 1 && tofino && step == 1 => {
                new.directions = 1;
                "all the taps of a switch in one direction".to_owned()
            }
            Change::Ipv4Only if self.profile.families.len() > 1 && step == 1 => {
                new.profile.families = vec![Family::Ipv4];
                "`families: [ipv4]`".to_owned()
            }
            Change::FewerTaps => {
                new.max_taps = self.max_taps.checked_sub(step).filter(|&taps| taps > 0)?;
                format!("`max_taps: {}`", new.max_taps)
            }
            Change::FewerBuckets => {
                params.m = self.largest_m().filter(|&m| m < params.m && step == 1)?;
                format!("`m: {}`", params.m)
            }
            Change::FewerSlots => {
                params.k = params.k.checked_sub(step).filter(|&k| k > 0)?;
                if tofino {
                    params.l = Params::tofino(params.d, params.m, params.k).l;
                }
                format!("`k: {}`", params.k)
            }
            Change::FewerArrays => {
                // Two arrays peel only with several slots, and a column for each array.
                let least = if params.k == 1 { 3 } else { 2 };
                params.d = params.d.checked_sub(step).filter(|&d| d >= least)?;
                if params.d == 2 {
                    params.columns = Columns::PerArray;
                }
                format!("`d: {}`", params.d)
            }
            Change::CoarserKey => {
                let bits = |key: KeyKind| key.bits(Family::Ipv4);
                let coarser = [KeyKind::HostPair, KeyKind::Destination].into_iter();
                new.profile.key = coarser
                    .filter(|&key| bits(key) < bits(self.profile.key))
                    .nth(step - 1)?;
                format!("`key: {}`", new.profile.key)
            }
            Change::Tofino2 if self.target == Target::Tofino && step == 1 => {
                new.target = Target::Tofino2;
                "`target: tofino2`".to_owned()
            }
            _ => return None,
        };
        Some((text, new))
    }

    /// The largest m that memory allows.
    fn largest_m(&self) -> Option<usize> {
        let params = &self.profile.params;
        let by_registers = match self.target {
            Target::Bmv2 => MAX_BMV2_CELLS / (self.cost().register_bytes / 4 / params.m).max(1),
            _ => BLOCKS_A_REGISTER * CELLS_A_BLOCK / (self.register_cells() / params.m).max(1),
        };
        let by_table = match params.hash {
            HashKind::Crc => MAX_TABLE / crc::ENTRIES_A_VALUE,
            HashKind::Murmur3 => usize::MAX,
        };
        Some(by_registers.min(by_table)).filter(|&m| m > 0)
    }
}

/// A way to need less.
#[derive(Clone, Copy)]
enum Change {
    Arithmetic,
    OneDirection,
    Ipv4Only,
    FewerTaps,
    FewerBuckets,
    FewerSlots,
    FewerArrays,
    CoarserKey,
    Tofino2,
}

/// Those that give up least come first.
const CHANGES: [Change; 9] = [
    Change::Arithmetic,
    Change::OneDirection,
    Change::Ipv4Only,
    Change::FewerTaps,
    Change::FewerBuckets,
    Change::FewerSlots,
    Change::FewerArrays,
    Change::CoarserKey,
    Change::Tofino2,
];
