//! The `sketch`, `families` and `key` settings.

use super::error::Fault;
use super::fields::{Fields, Item};
use super::{Config, Target, keys, sizing};
use crate::flow::{Family, KeyKind};
use crate::plan::{PlanError, Request};
use crate::sketch::{CellLayout, Coefficients, Columns, HashKind, Params, ParamsError};

/// The keys that ask for a plan.
const GOAL: &[&str] = &["victims", "success", "decode_time"];
/// The keys that a plan sets.
const SHAPE: &[&str] = &["d", "m", "k", "L", "columns"];

const DEFAULT_SUCCESS: f64 = 0.99;

/// Reads `target`, `families` and `key`, as a config whose sketch parameters are still to be set.
pub(super) fn start(top: &Fields) -> Result<Config, Fault> {
    let target = top.read("target", |item| item.choice(Target::ALL))?;
    let families = top.read("families", families)?;
    let key = top.read("key", |item| item.choice(KeyKind::ALL))?;
    Ok(sizing::without_sketch(
        target.unwrap_or(Target::Bmv2),
        key.unwrap_or(KeyKind::FiveTuple),
        families.as_deref().unwrap_or(Family::ALL),
    ))
}

fn sketch<'a>(top: &Fields<'a>) -> Result<Fields<'a>, Fault> {
    top.require("sketch", "{victims: 100, success: 0.999}")?
        .fields(keys::SKETCH)
}

/// Whether `sketch` asks for the compact layout.
pub(super) fn is_compact(top: &Fields) -> Result<bool, Fault> {
    let layout = sketch(top)?.read("layout", |item| item.choice(CellLayout::ALL))?;
    Ok(layout == Some(CellLayout::Compact))
}

/// Reads `sketch`. It comes last, because on Tofino the taps decide how large a plan can be.
pub(super) fn params(top: &Fields, config: &Config) -> Result<Params, Fault> {
    let sketch = sketch(top)?;
    let base = arithmetic(&sketch, config.target, is_compact(top)?)?;
    let first_of = |keys: &[&str]| keys.iter().find_map(|key| sketch.get(key));
    let params = match (first_of(GOAL), first_of(SHAPE)) {
        (Some(goal), Some(shape)) => {
            return Err(shape.key.fault(
                format!("`sketch` has both `{}` and `{}`", goal.name, shape.name),
                "give `victims` to have the size planned, or else `d`, `m` and `k`",
            ));
        }
        (None, Some(_)) => explicit(&sketch, base)?,
        (_, None) => {
            let plan = sizing::plan_for(config, &request(&sketch, base)?);
            plan.map_err(|error| unplanned(&sketch, error))?.params
        }
    };
    // Making the sketch would check as much, but its hash tables can take seconds to shuffle.
    params.validate().map_err(|error| blame(&sketch, error))?;
    let cells = |&family| {
        params
            .slots()
            .saturating_mul(params.fields(config.profile.key.bits(family)))
    };
    if config
        .profile
        .families
        .iter()
        .map(cells)
        .any(|cells| cells > Params::MAX_CELLS)
    {
        let problem = format!("m = {} makes a sketch of more than 1 GiB", params.m);
        return Err(sketch
            .place("m")
            .fault(problem, "use a smaller m, or a larger p"));
    }
    Ok(params)
}

fn blame(sketch: &Fields, error: ParamsError) -> Fault {
    sketch
        .place(error.parameter)
        .fault(error.problem, error.fix)
}

fn unplanned(sketch: &Fields, error: PlanError) -> Fault {
    if let PlanError::Invalid(error) = error {
        return blame(sketch, error);
    }
    let message = error.to_string();
    let (problem, fix) = message
        .rsplit_once("; ")
        .unwrap_or((&message, "plan for fewer victims"));
    sketch.place(error.parameter()).fault(problem, fix)
}

fn families(item: Item) -> Result<Vec<Family>, Fault> {
    let listed = item
        .list()
        .into_iter()
        .map(|member| member.choice(Family::ALL));
    let families = listed.collect::<Result<Vec<_>, _>>()?;
    if families.is_empty() {
        return Err(item
            .key
            .fault("no family is counted", "list ipv4, ipv6 or both"));
    }
    Ok(families)
}

/// The parameters that both forms of `sketch` take, in a sketch that has no size yet.
fn arithmetic(sketch: &Fields, target: Target, compact: bool) -> Result<Params, Fault> {
    let tofino = target != Target::Bmv2;
    let default = if compact {
        Params::compact(1, 1)
    } else if tofino {
        Params::tofino(1, 1, 1)
    } else {
        Params::new(1, 1, 1)
    };
    let params = Params {
        p: sketch
            .read("p", |item| item.number(2..=u32::MAX))?
            .unwrap_or(default.p),
        seed: sketch
            .read("seed", |item| item.number(0..=u64::MAX))?
            .unwrap_or(default.seed),
        check_bits: sketch
            .read("check_bits", |item| item.number(0..=32))?
            .unwrap_or(default.check_bits),
        hash: sketch
            .read("hash", |item| item.choice(HashKind::ALL))?
            .unwrap_or(default.hash),
        coefficients: sketch
            .read("coefficients", |item| item.choice(Coefficients::ALL))?
            .unwrap_or(default.coefficients),
        ..default
    };
    if params.is_compact() {
        params.validate().map_err(|error| blame(sketch, error))?;
    }
    if tofino && params.hash != default.hash {
        let problem = format!("{target} cannot compute {}: it has only CRCs", params.hash);
        return Err(sketch
            .place("hash")
            .fault(problem, "use `crc`, or leave `hash` out"));
    }
    if tofino && params.coefficients != default.coefficients {
        let problem = format!(
            "{target} cannot multiply by {}: it has no multiplier",
            params.coefficients
        );
        return Err(sketch
            .place("coefficients")
            .fault(problem, "use `rotations`, or leave `coefficients` out"));
    }
    Ok(params)
}

fn explicit(sketch: &Fields, base: Params) -> Result<Params, Fault> {
    let d = sketch.require("d", "3")?.number(1..=Params::MAX_D)?;
    let k = match sketch.get("k") {
        None if base.is_compact() => 1,
        _ => sketch.require("k", "2")?.number(1..=Params::MAX_K)?,
    };
    let m = sketch
        .require("m", "26")?
        .number(1..=Params::MAX_SLOTS / (d * k))?;
    let default = match base.coefficients {
        _ if base.is_compact() => base,
        Coefficients::Primes => Params::new(d, m, k),
        Coefficients::Rotations => Params::tofino(d, m, k),
    };
    Ok(Params {
        d,
        m,
        k,
        l: sketch
            .read("L", |item| item.number(1..=Params::MAX_L))?
            .unwrap_or(default.l),
        columns: sketch
            .read("columns", |item| item.choice(Columns::ALL))?
            .unwrap_or(default.columns),
        ..base
    })
}

fn request(sketch: &Fields, base: Params) -> Result<Request, Fault> {
    let victims = sketch
        .require("victims", "100")?
        .number(1..=Params::MAX_SLOTS as u64)?;
    let success = sketch
        .read("success", Item::probability)?
        .unwrap_or(DEFAULT_SUCCESS);
    Ok(Request {
        decode_time: sketch.read("decode_time", Item::duration)?,
        hash: base.hash,
        coefficients: base.coefficients,
        p: base.p,
        seed: base.seed,
        check_bits: base.check_bits,
        layout: base.layout,
        ..Request::new(victims, success)
    })
}
