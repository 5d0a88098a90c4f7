//! A `match` or an `except` that keeps the traffic which passes both ends, and leaves out the rest.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::flow::scope::{Field, Rule, address_bits, list_text};
use crate::flow::{Family, KeyKind, Scope};

/// A source and a destination.
pub(super) type Pair = (IpAddr, IpAddr);

/// A longer list of addresses is widened to prefixes, as far as the other addresses allow.
const SHORT_LIST: usize = 4;
/// The most prefixes at either end of a `match`. Its entries are their product.
const LONGEST_LIST: usize = 12;

fn end(field: Field, pair: &Pair) -> IpAddr {
    if field == Field::Src { pair.0 } else { pair.1 }
}

fn has(field: Field, rule: &Rule, pair: &Pair) -> bool {
    rule.covers(&Rule::of_address(field, end(field, pair)))
}

/// The line for a segment of `scope` that keeps `passing` and leaves out `leaks`.
///
/// A `match` also leaves out hosts that leak later, but it is right only if `passing` `is_all`.
pub(super) fn scope_line(
    scope: &Scope,
    key: KeyKind,
    passing: &BTreeSet<Pair>,
    leaks: &BTreeSet<Pair>,
    is_all: bool,
) -> String {
    let fields = [
        (Field::Src, key.has_source()),
        (Field::Dst, key.has_destination()),
    ];
    let fields: Vec<_> = fields
        .iter()
        .filter(|field| field.1)
        .map(|field| field.0)
        .collect();
    let rule_of = |pair: &Pair| {
        let ends = fields
            .iter()
            .map(|&field| Rule::of_address(field, end(field, pair)));
        ends.reduce(|a, b| a.and(&b).unwrap_or(a))
            .expect("a key has an address")
    };
    let is_link_local = |pair: &&Pair| {
        Rule::link_local()
            .iter()
            .any(|rule| rule.covers(&rule_of(pair)))
    };
    let (local, mut others): (Vec<&Pair>, Vec<&Pair>) = leaks.iter().partition(is_link_local);
    if is_all
        && !others.is_empty()
        && *scope.matches == Scope::everything()
        && let Some(line) = match_line(&fields, passing, leaks)
    {
        return line;
    }

    let mut excepts = scope.excepts.to_vec();
    excepts.extend(Rule::link_local().into_iter().filter(|_| !local.is_empty()));
    for &field in fields.iter().rev() {
        let taken: BTreeSet<_> = passing.iter().map(|pair| end(field, pair)).collect();
        let free = others
            .iter()
            .map(|pair| end(field, pair))
            .filter(|address| !taken.contains(address));
        // A sample does not show every address that a prefix would take in.
        let rules = prefixes(
            field,
            &free.collect(),
            &taken,
            if is_all { SHORT_LIST } else { usize::MAX },
        );
        others.retain(|pair| !rules.iter().any(|rule| has(field, rule, pair)));
        excepts.extend(rules);
    }
    excepts.extend(others.into_iter().map(rule_of));
    format!("except: [{}]", list_text(&excepts))
}

/// The first few of `addresses`, as `owns` lists them.
pub(super) fn owned_text(addresses: &BTreeSet<IpAddr>) -> String {
    let text = |&address| Rule::of_address(Field::Src, address).text(Field::Src);
    let mut texts = Vec::from_iter(addresses.iter().take(SHORT_LIST).map(text));
    if addresses.len() > SHORT_LIST {
        texts.push(format!("{} more", addresses.len() - SHORT_LIST));
    }
    texts.join(", ")
}

/// A rule for each family with the sources and destinations of `passing`, if that has no leak.
fn match_line(
    fields: &[Field],
    passing: &BTreeSet<Pair>,
    leaks: &BTreeSet<Pair>,
) -> Option<String> {
    let mut rules = Vec::new();
    for &family in Family::ALL {
        let ends = |pairs: &BTreeSet<Pair>, field| {
            let addresses = pairs.iter().map(|pair| end(field, pair));
            addresses
                .filter(|&address| address_bits(address).0 == family)
                .collect::<BTreeSet<_>>()
        };
        let list = |&field: &Field| {
            let ours = ends(passing, field);
            (
                field,
                prefixes(field, &ours, &(&ends(leaks, field) - &ours), SHORT_LIST),
            )
        };
        let lists: Vec<_> = fields.iter().map(list).collect();
        let is_matched = |pair| {
            lists
                .iter()
                .all(|(field, list)| list.iter().any(|rule| has(*field, rule, pair)))
        };
        if lists.iter().any(|(_, list)| list.len() > LONGEST_LIST) || leaks.iter().any(is_matched) {
            return None;
        }
        let key = |(field, list): &(Field, Vec<Rule>)| match &Vec::from_iter(
            list.iter().map(|rule| rule.text(*field)),
        )[..]
        {
            [only] => format!("{field}: {only}"),
            texts => format!("{field}: [{}]", texts.join(", ")),
        };
        if !lists[0].1.is_empty() {
            rules.push(format!(
                "{{{}}}",
                Vec::from_iter(lists.iter().map(key)).join(", ")
            ));
        }
    }
    (!rules.is_empty()).then(|| format!("match: [{}]", rules.join(", ")))
}

/// Prefixes that have all of `wanted` and none of `unwanted`. The closest are joined until there are
/// at most `enough`, or no more can be.
fn prefixes(
    field: Field,
    wanted: &BTreeSet<IpAddr>,
    unwanted: &BTreeSet<IpAddr>,
    enough: usize,
) -> Vec<Rule> {
    let mut prefixes: Vec<_> = wanted
        .iter()
        .map(|&address| (address, Rule::of_address(field, address)))
        .collect();
    while prefixes.len() > enough {
        let join = |two: &[(IpAddr, Rule)]| {
            let [(address, first), (_, second)] = two else {
                return None;
            };
            let differing = first.range(field).0 ^ second.range(field).1;
            let length = differing
                .leading_zeros()
                .checked_sub(128 - field.bits(first.family))?;
            let rule = Rule::of_prefix(field, *address, length);
            let is_clear = !unwanted
                .iter()
                .any(|&other| rule.covers(&Rule::of_address(field, other)));
            (first.family == second.family && is_clear).then_some((length, *address, rule))
        };
        let Some((_, address, joined)) = prefixes.windows(2).filter_map(join).max() else {
            break;
        };
        prefixes.retain(|(_, rule)| !joined.covers(rule));
        prefixes.push((address, joined));
        prefixes.sort();
    }
    prefixes.into_iter().map(|(_, rule)| rule).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(passing: &str, leaks: &str) -> String {
        let pair = |text: &str| {
            let (src, dst) = text.split_once('>').unwrap();
            (src.parse().unwrap(), dst.parse().unwrap())
        };
        let [passing, leaks] = [passing, leaks].map(|text| text.split(' ').map(pair).collect());
        scope_line(
            &Scope::default(),
            KeyKind::FiveTuple,
            &passing,
            &leaks,
            true,
        )
    }

    #[test]
    fn the_line_is_the_plainest_that_tells_the_traffic_apart() {
        assert_eq!(
            line("10.1.0.2>10.2.0.2", "fe80::1>ff02::2"),
            "except: [link_local]"
        );
        assert_eq!(
            line(
                "10.1.0.2>10.2.0.2 fd01::2>fd02::2",
                "10.1.0.2>10.3.0.2 fe80::1>ff02::2"
            ),
            "match: [{src: 10.1.0.2, dst: 10.2.0.2}, {src: \"fd01::2\", dst: \"fd02::2\"}]"
        );
        assert_eq!(
            line(
                "10.1.0.1>10.2.0.1 10.1.0.2>10.2.0.2",
                "10.1.0.1>10.2.0.2 10.1.0.1>10.3.0.1"
            ),
            "except: [{dst: 10.3.0.1}, {src: 10.1.0.1, dst: 10.2.0.2}]"
        );
        let many: Vec<_> = (1..9)
            .flat_map(|n| [2, 4, 6, 8].map(|net| format!("10.1.0.2>10.{net}.0.{n}")))
            .collect();
        assert_eq!(
            line(&many.join(" "), "10.1.0.2>10.3.0.1"),
            "match: [{src: 10.1.0.2, dst: [10.2.0.0/28, 10.4.0.0/28, 10.6.0.0/28, 10.8.0.0/28]}]"
        );
    }
}
