//! The nearest settings that fit.

use super::bounds::{MAX_BMV2_CELLS, MAX_TABLE};
use super::demand::Demand;
use crate::flow::{Family, KeyKind};
use crate::sketch::{Columns, HashKind, Params, crc};
use crate::target::spec::Target;

impl Demand {
    /// Each single change that makes room, or else the mildest ones that do so together.
    pub(super) fn nearest(&self) -> String {
        let alone = |&change: &Change| {
            let mut steps = (1..).map_while(|step| self.changed(change, step));
            steps.find_map(|(text, demand)| demand.shortage().is_none().then_some(text))
        };
        let singles: Vec<_> = CHANGES.iter().filter_map(alone).collect();
        if !singles.is_empty() {
            return format!("it fits with {}", singles.join(", or with "));
        }
        // Start with every change in full, and take back as much as possible of the worst first.
        let mut steps = [usize::MAX; CHANGES.len()];
        if self.together(steps).is_none() {
            return "`dropsketch plan` picks parameters that fit".to_owned();
        }
        for index in (0..steps.len()).rev() {
            steps[index] = 0;
            while self.together(steps).is_none() {
                steps[index] += 1;
            }
        }
        format!("it fits with {}", self.together(steps).unwrap_or_default())
    }

    /// The settings after at most so many steps of each change, if they fit.
    fn together(&self, steps: [usize; CHANGES.len()]) -> Option<String> {
        let (mut demand, mut texts) = (self.clone(), Vec::new());
        for (change, most) in CHANGES.into_iter().zip(steps) {
            let steps = (1..=most).map_while(|step| demand.changed(change, step));
            if let Some((text, changed)) = steps.last() {
                texts.push(text);
                demand = changed;
            }
        }
        demand.shortage().is_none().then(|| texts.join(" and "))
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
            Change::Compact if tofino && params.k == 1 && !params.is_compact() && step == 1 => {
                *params = Params::compact(params.d, params.m);
                "`layout: compact`".to_owned()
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
                params.m = *self.smaller_sizes().get(step - 1)?;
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

    /// Each smaller m that just keeps within a limit on memory, largest first.
    fn smaller_sizes(&self) -> Vec<usize> {
        let params = &self.profile.params;
        let (limits, cells) = match self.target {
            Target::Bmv2 => (vec![MAX_BMV2_CELLS], self.register_bytes() / 4),
            _ => (self.register_sizes().collect(), self.register_cells()),
        };
        let by_table = match params.hash {
            HashKind::Crc if !self.is_compact() => MAX_TABLE / crc::ENTRIES_A_VALUE,
            _ => usize::MAX,
        };
        let largest = |limit: usize| (limit / (cells / params.m).max(1)).min(by_table);
        let mut sizes: Vec<_> = limits.into_iter().map(largest).collect();
        sizes.retain(|m| (1..params.m).contains(m));
        sizes.dedup();
        sizes
    }
}

/// A way to need less.
#[derive(Clone, Copy)]
enum Change {
    Arithmetic,
    OneDirection,
    Compact,
    Ipv4Only,
    FewerTaps,
    FewerBuckets,
    FewerSlots,
    FewerArrays,
    CoarserKey,
    Tofino2,
}

/// Those that give up least come first.
const CHANGES: [Change; 10] = [
    Change::Arithmetic,
    Change::OneDirection,
    Change::Compact,
    Change::Ipv4Only,
    Change::FewerTaps,
    Change::FewerBuckets,
    Change::FewerSlots,
    Change::FewerArrays,
    Change::CoarserKey,
    Change::Tofino2,
];
