//! The `sketch`, `families` and `key` settings.

use super::Target;
use super::error::Fault;
use super::fields::{Fields, Item};
use super::registers::parse_limits;
use crate::flow::{Family, KeyKind, Profile};
use crate::sketch::{Coefficients, Columns, HashKind, Params, ParamsError, Scheme};

pub(super) const KEYS: &[&str] = &[
    "d",
    "m",
    "k",
    "L",
    "p",
    "seed",
    "check_bits",
    "hash",
    "coefficients",
    "columns",
    "victims",
    "success",
];

pub(super) fn read(top: &Fields, target: Target) -> Result<Profile, Fault> {
    let families = top
        .read("families", families)?
        .unwrap_or(Family::ALL.to_vec());
    let key = top
        .read("key", |item| item.choice(KeyKind::ALL))?
        .unwrap_or(KeyKind::FiveTuple);
    let sketch = top
        .require("sketch", "{victims: 100, success: 0.999}")?
        .fields(KEYS)?;
    let params = explicit(&sketch, target)?;
    for &family in &families {
        Scheme::new(params, key.bits(family)).map_err(|error| blame(&sketch, error))?;
    }
    Ok(Profile {
        params,
        families,
        key,
        limits: parse_limits(target),
    })
}

fn blame(sketch: &Fields, error: ParamsError) -> Fault {
    sketch
        .place(error.parameter)
        .fault(error.problem, error.fix)
}

fn families(item: Item) -> Result<Vec<Family>, Fault> {
    let listed = item
        .list()
        .into_iter()
        .map(|member| member.choice(Family::ALL));
    let mut families = listed.collect::<Result<Vec<_>, _>>()?;
    if families.is_empty() {
        return Err(item
            .key
            .fault("no family is counted", "list ipv4, ipv6 or both"));
    }
    families.sort();
    families.dedup();
    Ok(families)
}

fn explicit(sketch: &Fields, target: Target) -> Result<Params, Fault> {
    let d = sketch.require("d", "3")?.number(1..=Params::MAX_D)?;
    let k = sketch.require("k", "2")?.number(1..=Params::MAX_K)?;
    let m = sketch
        .require("m", "26")?
        .number(1..=Params::MAX_SLOTS / (d * k))?;
    let hash = sketch.read("hash", |item| item.choice(HashKind::ALL))?;
    let coefficients = sketch.read("coefficients", |item| item.choice(Coefficients::ALL))?;
    let tofino = target != Target::Bmv2;
    if tofino && hash == Some(HashKind::Murmur3) {
        let problem = format!("{target} cannot compute murmur3: it has only CRCs");
        return Err(sketch
            .place("hash")
            .fault(problem, "use `crc`, or leave `hash` out"));
    }
    if tofino && coefficients == Some(Coefficients::Primes) {
        let problem = format!("{target} cannot multiply by primes: it has no multiplier");
        return Err(sketch
            .place("coefficients")
            .fault(problem, "use `rotations`, or leave `coefficients` out"));
    }
    let mut default = if tofino {
        Params::tofino(d, m, k)
    } else {
        Params::new(d, m, k)
    };
    if coefficients == Some(Coefficients::Rotations) {
        default.l = Params::tofino(d, m, k).l;
    }
    Ok(Params {
        l: sketch
            .read("L", |item| item.number(1..=Params::MAX_L))?
            .unwrap_or(default.l),
        p: sketch
            .read("p", |item| item.number(2..=u32::MAX))?
            .unwrap_or(default.p),
        seed: sketch
            .read("seed", |item| item.number(0..=u64::MAX))?
            .unwrap_or(default.seed),
        check_bits: sketch
            .read("check_bits", |item| item.number(0..=32))?
            .unwrap_or(default.check_bits),
        hash: hash.unwrap_or(default.hash),
        coefficients: coefficients.unwrap_or(default.coefficients),
        columns: sketch
            .read("columns", |item| item.choice(Columns::ALL))?
            .unwrap_or(default.columns),
        ..default
    })
}
