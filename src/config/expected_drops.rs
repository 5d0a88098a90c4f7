//! The `expected_drops` section: packets that hosts are meant to drop, such as those to a closed port.

use std::collections::BTreeSet;

use super::error::{Fault, quote};
use super::fields::{Fields, Item, suggest};
use super::model::{Config, DROP_CAUSES, ExpectedDrop};
use super::{keys, rules};
use crate::flow::Scope;
use crate::flow::scope::{Field, Rule};

const EXAMPLE: &str = "{host: b, cause: firewall, match: {proto: tcp, dport: 23}}";

/// Reads the section, for a config that has its taps.
pub(super) fn read(section: Item, config: &Config) -> Result<Vec<ExpectedDrop>, Fault> {
    let on_hosts = config.taps.values().filter(|tap| tap.interface.is_some());
    let known: BTreeSet<_> = on_hosts.map(|tap| tap.switch.as_str()).collect();
    let entry = |item: Item| {
        let fields = item.fields(keys::EXPECTED_DROP)?;
        if keys::EXPECTED_DROP
            .iter()
            .all(|key| fields.get(key).is_none())
        {
            let problem = "this entry is empty, so every drop of every host would be expected";
            let fix = format!("say which drops are meant, as in `{EXAMPLE}`");
            return Err(item.value.fault(problem, fix));
        }
        Ok(ExpectedDrop {
            hosts: values(&fields, "host", |item| host(item, &known, config))?,
            causes: values(&fields, "cause", |item| item.choice(DROP_CAUSES))?,
            packets: packets(&fields, config)?,
        })
    };
    section.list().into_iter().map(entry).collect()
}

/// The values of `key`, or none if it is left out. An empty list is refused, since it would mean all.
fn values<T>(
    fields: &Fields,
    key: &str,
    read: impl Fn(Item) -> Result<T, Fault>,
) -> Result<Vec<T>, Fault> {
    match fields.get(key).map(|item| (item, item.list())) {
        None => Ok(Vec::new()),
        Some((item, list)) if list.is_empty() => Err(item.key.fault(
            format!("`{key}` has no value, so this entry can match nothing"),
            format!("give it one, or remove the key to match every {key}"),
        )),
        Some((_, list)) => list.into_iter().map(read).collect(),
    }
}

fn host(item: Item, known: &BTreeSet<&str>, config: &Config) -> Result<String, Fault> {
    let name = item.text()?;
    if known.contains(name) {
        return Ok(name.to_owned());
    }
    Err(match config.switches.contains_key(name) {
        true => item.value.fault(
            format!("{} has no tap on an interface, so it reports no drops", quote(name)),
            "name a Linux host; to leave packets out of a segment's loss, use the segment's `except`",
        ),
        false => item.value.fault(
            format!("unknown host {}", quote(name)),
            suggest(name, "hosts", known.iter().copied()),
        ),
    })
}

fn packets(fields: &Fields, config: &Config) -> Result<Scope, Fault> {
    let scope = rules::scope(fields, config)?;
    let tests_dscp = |rule: &Rule| rule.range(Field::Dscp) != Field::Dscp.any(rule.family);
    for (key, rules) in [("match", &*scope.matches), ("except", &*scope.excepts)] {
        if rules.iter().any(tests_dscp) {
            return Err(fields.place(key).fault(
                "hosts do not report the DSCP of the packets that they drop",
                "remove `dscp`, and tell the packets by their addresses and ports",
            ));
        }
    }
    Ok(scope)
}
