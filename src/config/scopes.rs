//! Giving each tap the scope of its segments.
//!
//! A tap whose segments have disjoint scopes becomes one tap for each scope, with registers and a
//! colour of its own. From here on, a tap has one scope.

use std::collections::BTreeMap;

use super::error::{Fault, quote};
use super::program::scope_entries;
use super::yaml::Node;
use super::{Config, Segment, TapConfig};
use crate::flow::Scope;
use crate::target::MAX_SHARES;

/// A segment as the config gives it.
pub(super) struct Declared<'a> {
    pub name: String,
    pub segment: Segment,
    pub scope: Scope,
    /// Where to point for a fault of its scope.
    pub place: &'a Node,
}

/// One scope of a tap.
struct Share<'a> {
    /// The first segment that has it.
    first: &'a Declared<'a>,
    /// Each segment that has it, by number, and the tap's place among that segment's taps.
    uses: Vec<(usize, usize)>,
}

/// Adds `pairs` and `segments` to `config`, which has their taps.
///
/// The pairs of hosts are too many to compare with each other, and are disjoint as they are made.
pub(super) fn add(
    config: &mut Config,
    pairs: &[Declared],
    segments: &[Declared],
) -> Result<(), Fault> {
    let all = || pairs.iter().chain(segments);
    let mut shares = BTreeMap::<&String, Vec<Share>>::new();
    for (number, new) in all().enumerate() {
        for (place, tap) in new.segment.taps().enumerate() {
            let shares = shares.entry(tap).or_default();
            let rivals = if number < pairs.len() {
                0
            } else {
                shares.len()
            };
            let is_same = |share: &Share| share.first.scope.is_same(&new.scope);
            if let Some(same) = shares[..rivals].iter().position(is_same) {
                shares[same].uses.push((number, place));
                continue;
            }
            (shares[..rivals].iter()).try_for_each(|other| check_apart(tap, other.first, new))?;
            shares.push(Share {
                first: new,
                uses: vec![(number, place)],
            });
        }
    }
    let mut renamed: Vec<_> = all().map(|declared| declared.segment.clone()).collect();
    for (name, shares) in shares {
        split(config, name, shares, &mut renamed)?;
    }
    for (Declared { name, place, .. }, segment) in all().zip(renamed) {
        if config.segments.insert(name.clone(), segment).is_some() {
            let problem = format!("two segments are called {}", quote(name));
            return Err(place.fault(problem, "rename this one"));
        }
    }
    check_room(config, pairs, segments)
}

/// Makes a tap of each share of the tap called `name`, and gives `segments` its name.
fn split(
    config: &mut Config,
    name: &String,
    mut shares: Vec<Share>,
    segments: &mut [Segment],
) -> Result<(), Fault> {
    shares.sort_by_key(|share| &share.first.name);
    let whole = config.taps.remove(name).expect("a segment has known taps");
    if whole.interface.is_none() && shares.len() > MAX_SHARES {
        return Err(shares[MAX_SHARES].first.place.fault(
            format!("tap {} has over {MAX_SHARES} scopes", quote(name)),
            "join some of its segments into one",
        ));
    }
    for (share, Share { first, uses }) in (0..).zip(&shares) {
        let mut part = name.clone();
        while shares.len() > 1 && (part == *name || config.taps.contains_key(&part)) {
            part = format!("{part}@{}", first.name);
        }
        for &(number, place) in uses {
            let segment = &mut segments[number];
            let mut taps = segment.upstream.iter_mut().chain(&mut segment.downstream);
            *taps.nth(place).expect("it was found there") = part.clone();
        }
        let tap = TapConfig {
            scope: first.scope.clone(),
            share,
            ..whole.clone()
        };
        config.taps.insert(part, tap);
    }
    Ok(())
}

fn check_apart(tap: &str, first: &Declared, second: &Declared) -> Result<(), Fault> {
    let Some(both) = first.scope.overlap(&second.scope) else {
        return Ok(());
    };
    let problem = format!(
        "segments {} and {} share tap {}, and their scopes overlap without being equal: both have {both}",
        quote(&first.name),
        quote(&second.name),
        quote(tap)
    );
    let fix = "give both the same `match` and `except`, or put the rules of one in the `except` of the other";
    Err(second.place.fault(problem, fix).and_at(first.place.span()))
}

/// Refuses scopes that take more table entries than a switch has.
///
/// Of the hosts that have only pairs, the one with the most rules stands for all.
fn check_room(config: &Config, pairs: &[Declared], segments: &[Declared]) -> Result<(), Fault> {
    let rules = |declared: &Declared| declared.scope.matches.count() + declared.scope.excepts.len();
    let mut senders = BTreeMap::new();
    for pair in pairs {
        let taps = &pair.segment.upstream;
        senders.entry(&taps[0]).or_insert((0, pair)).0 += taps.len() * pair.scope.matches.count();
    }
    let busiest = senders.into_values().max_by_key(|&(rules, _)| rules);
    let scoped = segments.iter().filter(|its| !its.scope.is_everything());
    let mut largest = BTreeMap::new();
    for declared in busiest.map(|(_, pair)| pair).into_iter().chain(scoped) {
        for tap in config.segments[&declared.name].taps() {
            let found = largest.entry(&config.taps[tap].switch).or_insert(declared);
            *found = std::cmp::max_by_key(*found, declared, |its| rules(its));
        }
    }
    for (switch, declared) in largest {
        if let Err(full) = scope_entries(config, switch, config.max_rules) {
            let problem = format!("on {}, {full}", quote(switch));
            let fix = match declared.scope.matches.ends() {
                Some(_) => {
                    "cover each host's addresses with fewer prefixes under `owns`, split the hosts \
                     over several configs, or raise `max_rules` if you have set it"
                }
                None => full.fix(),
            };
            return Err(declared.place.fault(problem, fix));
        }
    }
    Ok(())
}
