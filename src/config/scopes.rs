//! Giving each tap the scope of its segments.
//!
//! A tap whose segments have disjoint scopes becomes one tap for each scope, with registers and a
//! colour of its own. From here on, a tap has one scope.

use std::collections::BTreeMap;

use super::error::{Fault, quote};
use super::registers::{MAX_SHARES, scope_entries};
use super::yaml::Node;
use super::{Config, Segment, TapConfig};
use crate::flow::Scope;

/// A segment as the config gives it.
pub(super) struct Declared<'a> {
    pub name: String,
    pub segment: Segment,
    pub scope: Scope,
    /// Where to point for a fault of its scope.
    pub place: &'a Node,
}

/// Adds `segments` to `config`, which has their taps.
pub(super) fn add(config: &mut Config, segments: &[Declared]) -> Result<(), Fault> {
    // For each tap, the first segment of each of its scopes.
    let mut users = BTreeMap::<&String, Vec<&Declared>>::new();
    for new in segments {
        for tap in new.segment.taps() {
            let others = users.entry(tap).or_default();
            if !others.iter().any(|other| other.scope.is_same(&new.scope)) {
                others
                    .iter()
                    .try_for_each(|other| check_apart(tap, other, new))?;
                others.push(new);
            }
        }
    }
    let mut parts = BTreeMap::<&String, Vec<String>>::new();
    for (name, mut users) in users {
        users.sort_by_key(|user| &user.name);
        let whole = config.taps.remove(name).expect("a segment has known taps");
        if whole.interface.is_none() && users.len() > MAX_SHARES {
            return Err(users[MAX_SHARES].place.fault(
                format!("tap {} has over {MAX_SHARES} scopes", quote(name)),
                "join some of its segments into one",
            ));
        }
        for (share, user) in (0..).zip(&users) {
            let mut part = name.clone();
            while users.len() > 1 && (part == *name || config.taps.contains_key(&part)) {
                part = format!("{part}@{}", user.name);
            }
            let (scope, tap) = (user.scope.clone(), whole.clone());
            config.taps.insert(
                part.clone(),
                TapConfig {
                    scope,
                    share,
                    ..tap
                },
            );
            parts.entry(name).or_default().push(part);
        }
    }
    for Declared {
        name,
        segment,
        scope,
        ..
    } in segments
    {
        let is_ours = |part: &&String| config.taps[*part].scope.is_same(scope);
        let side = |taps: &[String]| {
            let ours = taps
                .iter()
                .filter_map(|tap| parts[tap].iter().find(is_ours));
            ours.cloned().collect()
        };
        let segment = Segment {
            upstream: side(&segment.upstream),
            downstream: side(&segment.downstream),
        };
        config.segments.insert(name.clone(), segment);
    }
    check_room(config, segments)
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
fn check_room(config: &Config, segments: &[Declared]) -> Result<(), Fault> {
    let rules = |declared: &&Declared| declared.scope.matches.len() + declared.scope.excepts.len();
    for switch in config.switches.keys() {
        let is_here = |tap: &String| config.taps[tap].switch == *switch;
        let scoped = segments.iter().filter(|declared| {
            !declared.scope.is_everything() && config.segments[&declared.name].taps().any(is_here)
        });
        if let Some(largest) = scoped.max_by_key(rules)
            && let Err(full) = scope_entries(config, switch, config.max_rules)
        {
            let problem = format!("on {}, {full}", quote(switch));
            return Err(largest.place.fault(problem, full.fix()));
        }
    }
    Ok(())
}
