//! Planning for a target, in one way for configs and for `dropsketch plan`.

use std::cell::RefCell;

use super::{Config, Target};
use crate::flow::{Family, KeyKind, Profile};
use crate::plan::{Plan, PlanError, Request};
use crate::sketch::{CellLayout, Params};
use crate::target::{
    Cost, ProgramSpec, expected_shortage, has_room_for_scopes, is_within_allowance, parse_limits,
};

/// The sketch that `sketch: {victims, success}` stands for in a config with these settings.
///
/// The key widths of `request` are replaced, and on Tofino so are its hash and coefficients. There
/// the sketch also fits the chip, with all taps in one direction and the default `max_taps`. For a
/// compact sketch that default is as many taps, from 8 down to 1, as cost no further stage.
pub fn plan(
    target: Target,
    key: KeyKind,
    families: &[Family],
    request: &Request,
) -> Result<Plan, PlanError> {
    let mut config = without_sketch(target, key, families);
    if request.layout == CellLayout::Compact {
        config.max_taps = 1;
    }
    plan_for(&config, request)
}

/// The config of `sketch: {…}` with these parameters, and with no taps.
#[doc(hidden)]
pub fn sized(target: Target, key: KeyKind, families: &[Family], params: Params) -> Config {
    let mut config = without_sketch(target, key, families);
    config.profile.params = params;
    shed_taps(&mut config, 1);
    shed_scopes(&mut config);
    config
}

/// Each Tofino of `config` with its own taps, or `config` itself if it has no switches.
fn each_chip(config: &Config) -> Vec<Config> {
    match config.switches.len() {
        _ if config.target == Target::Bmv2 => Vec::new(),
        0 => vec![config.clone()],
        _ => config.each_switch().map(|(_, alone)| alone).collect(),
    }
}

/// Lowers a default `max_taps` until spare taps cost a compact sketch no stage of its Tofino.
pub(super) fn shed_taps(config: &mut Config, needed: usize) {
    let stages = |chips: &mut [Config], max_taps| {
        let of = |chip: &mut Config| {
            chip.max_taps = max_taps;
            Cost::of(chip).ok().map(|cost| (cost.outlook, cost.stages))
        };
        chips.iter_mut().map(of).collect::<Vec<_>>()
    };
    if config.profile.params.is_compact() {
        let chips = &mut each_chip(config);
        let least = stages(chips, needed);
        let is_free = |&max_taps: &usize| stages(chips, max_taps) == least;
        let mut choices = (needed..=config.max_taps).rev();
        config.max_taps = choices.find(is_free).unwrap_or(needed);
    }
}

/// Leaves the scope tables out of a standard sketch that nearly fills its Tofino without them.
pub(super) fn shed_scopes(config: &mut Config) {
    if config.target == Target::Bmv2 || config.profile.params.is_compact() {
        return;
    }
    let is_crowded = |mut chip: Config| {
        let has_room = has_room_for_scopes(&chip.spec());
        chip.max_rules = 0;
        !has_room && Cost::of(&chip).is_ok()
    };
    // `generate` without `--switch` makes one program for the directions of all the taps.
    let mut programs = each_chip(config).into_iter().chain([config.clone()]);
    if programs.any(is_crowded) {
        config.max_rules = 0;
    }
}

/// A config whose sketch parameters are still to be set.
pub(super) fn without_sketch(target: Target, key: KeyKind, families: &[Family]) -> Config {
    let mut families = families.to_vec();
    families.sort();
    families.dedup();
    let (params, limits) = (Params::new(1, 1, 1), parse_limits(target, &families));
    Config::new(
        target,
        Profile {
            params,
            families,
            key,
            limits,
        },
    )
}

/// The plan for the target, flow keys and taps of `config`.
pub(super) fn plan_for(config: &Config, request: &Request) -> Result<Plan, PlanError> {
    let Profile { key, families, .. } = &config.profile;
    let mut request = request.clone();
    request.key_bits = families.iter().map(|&family| key.bits(family)).collect();
    if config.target == Target::Bmv2 {
        return request.plan();
    }
    let tofino = Request::tofino(request.victims, request.success);
    (request.hash, request.coefficients) = (tofino.hash, tofino.coefficients);
    // Scope tables never change a plan.
    let trial = RefCell::new(ProgramSpec {
        max_rules: 0,
        ..config.spec()
    });
    let plan = |frugal: bool| {
        request.plan_within(|&params| {
            let mut trial = trial.borrow_mut();
            trial.profile.params = params;
            expected_shortage(&trial).map_or(Ok(()), Err)?;
            if frugal && !is_within_allowance(&trial) {
                return Err("it is past the planner's allowance".to_owned());
            }
            Ok(())
        })
    };
    plan(true).or_else(|_| plan(false))
}
