//! The `match` and `except` of a segment.

use std::net::IpAddr;

use super::error::{Fault, quote};
use super::fields::{Fields, Item};
use super::yaml::Value;
use super::{Config, keys};
use crate::choice::letters;
use crate::flow::scope::{Field, Range, Rule, address_bits, address_of};
use crate::flow::{Family, Scope, protocol_name};

/// TCP, UDP and SCTP.
const WITH_PORTS: [u128; 3] = [6, 17, 132];

/// The scope that the keys of a segment give it.
pub(super) fn scope(segment: &Fields, config: &Config) -> Result<Scope, Fault> {
    let mut room = Scope::MAX_RULES;
    let mut excepts = Vec::new();
    for item in segment.get("except").map_or(Vec::new(), Item::list) {
        excepts.extend(rule(item, config, &mut room)?);
    }
    let is_left = |rules: &[Rule]| {
        let is_counted = |rule: &&Rule| config.profile.families.contains(&rule.family);
        let mut counted = rules.iter().filter(is_counted);
        counted.any(|rule| rule.part_outside(&excepts).is_some())
    };
    let Some(list) = segment.get("match") else {
        if !is_left(&Scope::everything()) {
            let problem = "`except` leaves no packet to count";
            return Err(segment.place("except").fault(problem, "narrow its rules"));
        }
        return Ok(Scope::new(Scope::everything(), excepts));
    };
    let mut matches = Vec::new();
    for item in list.list() {
        let rules = rule(item, config, &mut room)?;
        if !is_left(&rules) {
            return Err(item.value.fault(
                "this rule can match nothing, because `except` takes all of its packets",
                "remove the rule, or narrow `except`",
            ));
        }
        matches.extend(rules);
    }
    if matches.is_empty() {
        return Err(list.key.fault(
            "`match` has no rule, and so can match nothing",
            "add one, such as `{src: 10.1.0.0/16}`, or leave `match` out to count every packet",
        ));
    }
    Ok(Scope::new(matches, excepts))
}

/// One rule as it is written, which is a rule for each family and each choice from its lists.
fn rule(item: Item, config: &Config, room: &mut usize) -> Result<Vec<Rule>, Fault> {
    if let Value::Text(name) = &item.value.value {
        if letters(name) == "linklocal" {
            return Ok(Rule::link_local().into());
        }
        return Err(item.value.fault(
            format!("{} is not a rule", quote(name)),
            "write `link_local`, or keys and values such as `{dst: 10.2.0.0/16, proto: tcp}`",
        ));
    }
    let fields = item.fields(keys::RULE)?;
    check_ports(&fields)?;
    let mut rules = Scope::everything();
    for (values, field) in keys::RULE
        .iter()
        .filter_map(|key| fields.get(key).zip(Field::from_name(key)))
    {
        let choices = choices(field, values, config)?;
        let pairs = rules.iter().flat_map(|rule| {
            let narrowed = choices.iter().map(|choice| rule.and(choice));
            narrowed.flatten()
        });
        rules = pairs.take(*room + 1).collect();
        if rules.len() > *room {
            return Err(values.value.fault(
                format!(
                    "the lists of this segment multiply to over {} rules",
                    Scope::MAX_RULES
                ),
                "use shorter prefixes and ranges of ports in place of long lists",
            ));
        }
    }
    if rules.is_empty() {
        return Err(fields.place("dst").fault(
            "this rule can match nothing, because its `src` and `dst` are of different families",
            "give both IPv4 addresses, or both IPv6 ones",
        ));
    }
    let families = &config.profile.families;
    if !rules.iter().any(|rule| families.contains(&rule.family)) {
        let family = rules[0].family;
        return Err(item.value.fault(
            format!("this rule can match nothing, because {family} is not counted"),
            format!("add {family} to `families`, or remove the rule"),
        ));
    }
    *room -= rules.len();
    Ok(rules)
}

fn check_ports(fields: &Fields) -> Result<(), Fault> {
    let Some(ports) = fields.get("sport").or(fields.get("dport")) else {
        return Ok(());
    };
    let Some(protocols) = fields.get("proto") else {
        return Err(ports.key.fault(
            format!("`{}` needs a protocol that has ports", ports.name),
            "add `proto: tcp`, or a list such as `proto: [tcp, udp]`",
        ));
    };
    for item in protocols.list() {
        let (low, high) = range(Field::Proto, item)?;
        if low != high || !WITH_PORTS.contains(&low) {
            return Err(item.is_not(
                "a protocol that has ports",
                "only tcp, udp and sctp have them; give other protocols a rule of their own",
            ));
        }
    }
    Ok(())
}

/// The packets that have each of the values of one key.
fn choices(field: Field, values: Item, config: &Config) -> Result<Vec<Rule>, Fault> {
    let values = match values.list() {
        list if list.is_empty() => {
            return Err(values.key.fault(
                format!("`{field}` has no value, so this rule can match nothing"),
                "give it one, or remove the key",
            ));
        }
        list => list.into_iter(),
    };
    if matches!(field, Field::Src | Field::Dst) {
        return values.map(|value| prefix(field, value)).collect();
    }
    let ranges: Vec<_> = values.map(|v| range(field, v)).collect::<Result<_, _>>()?;
    let mut rules = Vec::new();
    for &family in Family::ALL {
        let mut ranges = ranges.clone();
        if field == Field::Dscp && !config.colour.is_in_flag(family) {
            let values = ranges.iter().flat_map(|&(low, high)| low..=high);
            let both = values.flat_map(|dscp| [dscp, dscp ^ 1 << config.colour.dscp_bit]);
            ranges = both.map(|dscp| (dscp, dscp)).collect();
        }
        let ranges = joined(ranges).into_iter();
        rules.extend(ranges.map(|range| Rule::any(family).with(field, range)));
    }
    Ok(rules)
}

/// `ranges`, with those that touch made one.
fn joined(mut ranges: Vec<Range>) -> Vec<Range> {
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let touches = next.0 <= kept.1 + 1;
        if touches {
            kept.1 = kept.1.max(next.1);
        }
        touches
    });
    ranges
}

/// The packets whose `field` is an address, or is in a prefix.
pub(super) fn prefix(field: Field, item: Item) -> Result<Rule, Fault> {
    let text = item.text()?;
    let (address, length) = text
        .split_once('/')
        .map_or((text, None), |(a, b)| (a, Some(b)));
    let Ok(address) = address.trim().parse::<IpAddr>() else {
        let fix = "write it as 10.1.0.2, 10.1.0.0/16 or \"2001:db8::/32\"; a host name will not do";
        return Err(item.is_not("an address or a prefix", fix));
    };
    let (family, bits) = address_bits(address);
    let width = field.bits(family);
    let length = length.map_or(Some(width), |length| length.trim().parse().ok());
    let Some(length) = length.filter(|&length| length <= width) else {
        let fix = format!("after the slash, give a length from 0 to {width}");
        return Err(item.is_not("a prefix", fix));
    };
    let rule = Rule::of_prefix(field, address, length);
    match rule.range(field).0 {
        first if first == bits => Ok(rule),
        first => Err(item.is_not(
            "a prefix, because it has bits set after its length",
            format!(
                "write {}/{length} for the network, or {address} for the one address",
                address_of(family, first)
            ),
        )),
    }
}

/// A name, a number, or two numbers with a dash between them.
fn range(field: Field, item: Item) -> Result<Range, Fault> {
    let (text, most) = (item.text()?, field.any(Family::Ipv4).1);
    if let Some(value) = named(field, &letters(text)) {
        return Ok((value.into(), value.into()));
    }
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    let number = |text: &str| text.trim().parse().ok().filter(|&number| number <= most);
    match number(low).zip(number(high)) {
        Some((low, high)) if low <= high => Ok((low, high)),
        Some((low, high)) => Err(item.value.fault(
            format!("the range {low}-{high} is reversed, and so can match nothing"),
            format!("write {high}-{low}"),
        )),
        None => {
            let (kind, names) = match field {
                Field::Proto => ("an IP protocol", "tcp, udp, sctp, icmp, icmp6, gre, esp, "),
                Field::Dscp => ("a DSCP", "be, le, ef, af11 to af43, cs0 to cs7, "),
                _ => ("a port", ""),
            };
            let fix = format!("write {names}a number from 0 to {most}, or a range such as 8-15");
            Err(item.is_not(kind, fix))
        }
    }
}

/// The number of a protocol or a DSCP that is given by its name.
fn named(field: Field, name: &str) -> Option<u8> {
    match (field, name.as_bytes()) {
        (_, [] | [b'0'..=b'9', ..]) => None,
        (Field::Proto, b"icmpv6" | b"ipv6icmp") => Some(58),
        (Field::Proto, _) => (0..=u8::MAX).find(|&number| protocol_name(number) == name),
        (Field::Dscp, b"be" | b"df") => Some(0),
        (Field::Dscp, b"le") => Some(1),
        (Field::Dscp, b"va") => Some(44),
        (Field::Dscp, b"ef") => Some(46),
        (Field::Dscp, [b'c', b's', class @ b'0'..=b'7']) => Some(8 * (class - b'0')),
        (Field::Dscp, [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3']) => {
            Some(8 * (class - b'0') + 2 * (drop - b'0'))
        }
        _ => None,
    }
}
