//! Planning for a target, in one way for configs and for `dropsketch plan`.

use std::cell::RefCell;

use super::registers::{Cost, is_within_allowance, parse_limits};
use super::{Config, Target};
use crate::flow::{Family, KeyKind, Profile};
use crate::plan::{Plan, PlanError, Request};
use crate::sketch::Params;

/// The sketch that `sketch: {victims, success}` stands for in a config with these settings.
///
/// The key widths of `request` are replaced, and on Tofino so are its hash and coefficients. There
/// the sketch also fits the chip, with the default `max_taps` and all taps in one direction.
pub fn plan(
    target: Target,
    key: KeyKind,
    families: &[Family],
    request: &Request,
) -> Result<Plan, PlanError> {
    plan_for(&without_sketch(target, key, families), request)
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
    let trial = RefCell::new(config.clone());
    let plan = |frugal: bool| {
        request.plan_within(|&params| {
            let mut trial = trial.borrow_mut();
            trial.profile.params = params;
            Cost::of(&trial).map_err(|refusal| refusal.problem)?;
            if frugal && !is_within_allowance(&trial) {
                return Err("it is past the planner's allowance".to_owned());
            }
            Ok(())
        })
    };
    plan(true).or_else(|_| plan(false))
}

/// Reads a probability above 0 and below 1, written as `0.999` or `99.9%`.
///
/// ```
/// use dropsketch::config::parse_probability;
///
/// assert_eq!(parse_probability("99.9%"), Some(0.999));
/// assert_eq!(parse_probability("99.9"), None);
/// ```
pub fn parse_probability(text: &str) -> Option<f64> {
    // Dividing by 100 would round twice, and 99.9% would not be 0.999.
    let share: f64 = match text.trim().strip_suffix('%') {
        Some(percent) => format!("{}e-2", percent.trim_end()).parse().ok()?,
        None => text.trim().parse().ok()?,
    };
    (share > 0.0 && share < 1.0).then_some(share)
}
