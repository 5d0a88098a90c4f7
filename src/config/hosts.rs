//! The `hosts` section: Linux hosts, with a segment for each ordered pair.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use super::error::{Fault, quote};
use super::fields::{Fields, Item};
use super::scopes::Declared;
use super::yaml::Node;
use super::{Config, Direction, Protocol, Segment, TapConfig, keys, rules, switches, taps};
use crate::flow::Scope;
use crate::flow::scope::{Field, Matches, Rule};

const MAX_HOSTS: usize = 1024;
const MAX_INTERFACES: usize = 4;
/// The most prefixes of a host. A pair has a rule for each two, which must fit in a scope.
const MAX_PREFIXES: usize = 60;

/// A host as the config gives it.
pub(super) struct Host<'a> {
    name: &'a str,
    place: &'a Node,
    interfaces: Vec<String>,
    /// Its prefixes, as rules for the source address.
    owns: Arc<[Rule]>,
    /// Where the config gives each of those.
    places: Vec<&'a Node>,
}

impl Host<'_> {
    /// The name and interface of each of its taps in `direction`.
    fn taps(&self, direction: Direction) -> impl Iterator<Item = (String, &String)> {
        let way = match direction {
            Direction::Ingress => "in",
            Direction::Egress => "out",
        };
        let named = move |interface| match self.interfaces.len() {
            1 => (format!("{}:{way}", self.name), interface),
            _ => (format!("{}:{interface}:{way}", self.name), interface),
        };
        self.interfaces.iter().map(named)
    }

    /// The rules for the packets that it sends to `other`.
    fn rules_to(&self, other: &Self) -> Matches {
        Matches::between(&self.owns, &other.owns)
    }
}

/// Reads the section, and adds each host to the switches of `config`. Paths start at `folder`.
pub(super) fn read<'a>(
    section: Item<'a>,
    config: &mut Config,
    folder: &Path,
) -> Result<Vec<Host<'a>>, Fault> {
    let items = section.named("a: {address: \"p4runtime://10.1.0.2:9559\", interface: eth0}")?;
    if let Some(extra) = items.get(MAX_HOSTS) {
        let problem = format!("there are over {MAX_HOSTS} hosts");
        return Err(extra.key.fault(problem, "split them over several configs"));
    }
    let devices = config.switches.iter();
    let mut devices = devices
        .map(|(name, switch)| (switches::identity(switch), name.clone()))
        .collect();
    let mut hosts = Vec::new();
    for item in items {
        let name = quote(item.name);
        if item.name.contains("->") {
            let problem = format!("the host {name} has `->` in its name, as only pairs may");
            return Err(item.key.fault(problem, "rename it"));
        }
        let fields = item.fields(keys::HOST)?;
        let switch = switches::switch(&fields, config, folder)?;
        if switch.address.protocol != Protocol::P4Runtime {
            return Err(fields.place("address").fault(
                format!("a host does not speak {}://", switch.address.protocol),
                "give the p4runtime:// address that its `dropsketch tap` serves",
            ));
        }
        switches::check_distinct(&mut devices, item.name, &switch, &fields)?;
        let interfaces = interfaces(&fields)?;
        let owned = owns(&fields, switch.address.host.parse().ok(), config)?;
        let (owns, places): (Vec<_>, _) = owned.into_iter().unzip();
        hosts.push(Host {
            name: item.name,
            place: item.key,
            interfaces,
            owns: owns.into(),
            places,
        });
        if config.switches.insert(item.name.into(), switch).is_some() {
            let problem = format!("{name} is both a switch and a host");
            return Err(item.key.fault(problem, "rename or remove one of them"));
        }
    }
    check_owners(&hosts)?;
    check_peers(&hosts)?;
    Ok(hosts)
}

fn interfaces(fields: &Fields) -> Result<Vec<String>, Fault> {
    let list = fields.require("interface", "eth0")?;
    let mut names = Vec::new();
    for item in list.list() {
        let name = taps::interface(item, Protocol::P4Runtime)?;
        if names.contains(&name) {
            let problem = format!("{} would count each packet twice", quote(&name));
            return Err(item.value.fault(problem, "list it once"));
        }
        names.push(name);
    }
    if !(1..=MAX_INTERFACES).contains(&names.len()) {
        return Err(list.key.fault(
            format!("a host has 1 to {MAX_INTERFACES} interfaces"),
            "name those by which it reaches the other hosts; of a bond, name the bond",
        ));
    }
    Ok(names)
}

/// The prefixes of the families that are counted, with none inside another.
fn owns<'a>(
    fields: &Fields<'a>,
    address: Option<IpAddr>,
    config: &Config,
) -> Result<Vec<(Rule, &'a Node)>, Fault> {
    let place = fields.get("owns").or(fields.get("address"));
    let place = place.expect("a host has an address").value;
    let mut owns = Vec::new();
    match (fields.get("owns"), address) {
        (Some(list), _) => {
            for item in list.list() {
                owns.push((rules::prefix(Field::Src, item)?, item.value));
            }
        }
        (None, Some(ip)) => owns.push((Rule::of_address(Field::Src, ip.to_canonical()), place)),
        (None, None) => {
            return Err(place.fault(
                "this host is reached by name, which does not say what addresses its packets have",
                "list them, as in `owns: [10.1.0.2, \"fd00:1::2\"]`",
            ));
        }
    }
    for (prefix, place) in &owns {
        let as_target = Rule::any(prefix.family).with(Field::Dst, prefix.range(Field::Src));
        if as_target.part_outside(&Rule::link_local()).is_none() {
            return Err(place.fault(
                "link-local and multicast addresses are never counted between hosts",
                "under `owns`, list the addresses by which the other hosts reach this one",
            ));
        }
    }
    owns.retain(|(prefix, _)| config.profile.families.contains(&prefix.family));
    owns.sort_by_key(|(prefix, _)| order(prefix));
    owns.dedup_by(|next, kept| kept.0.covers(&next.0));
    match owns.len() {
        0 => Err(place.fault(
            "this host owns no address of a family that is counted",
            "list one under `owns`, or add its family to `families`",
        )),
        1..=MAX_PREFIXES => Ok(owns),
        _ => Err(place.fault(
            format!("this host owns over {MAX_PREFIXES} prefixes"),
            "cover them with shorter ones",
        )),
    }
}

/// Sorts a prefix just before those that it covers.
fn order(prefix: &Rule) -> impl Ord + use<> {
    let (first, last) = prefix.range(Field::Src);
    (prefix.family, first, !last)
}

/// Refuses an address that two hosts own.
fn check_owners(hosts: &[Host]) -> Result<(), Fault> {
    let mut all = Vec::new();
    for host in hosts {
        let owned = host.owns.iter().zip(&host.places);
        all.extend(owned.map(|(&rule, &at)| (rule, at, host.name)));
    }
    all.sort_by_key(|(prefix, ..)| order(prefix));
    let Some([wide, narrow]) = all.windows(2).find(|two| two[0].0.covers(&two[1].0)) else {
        return Ok(());
    };
    let (first, second) = (quote(wide.2), quote(narrow.2));
    let problem = format!("hosts {first} and {second} both own {}", narrow.0);
    let fix = "give each address to one host, under `owns`; leave out one that moves between hosts";
    Err(narrow.1.fault(problem, fix).and_at(wide.1.span()))
}

/// Refuses a host that would be in no pair.
fn check_peers(hosts: &[Host]) -> Result<(), Fault> {
    for host in hosts {
        let mut others = hosts.iter().filter(|other| other.name != host.name);
        if !others.any(|other| host.rules_to(other).count() > 0) {
            let fix = match hosts.len() {
                1 => "add a second host",
                _ => "under `owns`, give it an address of a family that another host has",
            };
            let problem = format!("the host {} is in no pair", quote(host.name));
            return Err(host.place.fault(problem, fix));
        }
    }
    Ok(())
}

/// Adds the taps of `hosts` to those of `config`, and makes room for their pairs.
///
/// The room is rounded up, so that most new hosts need no restart of the running taps.
pub(super) fn add_taps(hosts: &[Host], config: &mut Config) -> Result<(), Fault> {
    let written = config.taps.clone();
    let prefixes: usize = hosts.iter().map(|host| host.owns.len()).sum();
    for host in hosts {
        for &direction in Direction::ALL {
            for (name, interface) in host.taps(direction) {
                let mut tap = TapConfig::new(host.name, 0, direction);
                tap.interface = Some(interface.clone());
                check_free(host, &name, &tap, &written)?;
                if config.taps.insert(name.clone(), tap).is_some() {
                    let problem = format!("this host's tap {} is there already", quote(&name));
                    return Err(host.place.fault(problem, "rename the host or that tap"));
                }
            }
        }
        let taps = 2 * host.interfaces.len() * (hosts.len() - 1);
        let rules = host.interfaces.len() * host.owns.len() * prefixes + 2 * hosts.len() + 64;
        config.max_taps = config.max_taps.max(taps.next_power_of_two());
        config.max_rules = config.max_rules.max(rules.next_power_of_two());
    }
    taps::number_interfaces(&mut config.taps, config.cpu_port);
    Ok(())
}

/// Has each host clear the colour of what arrives, so that no program sees it or, like ping, echoes it.
///
/// A tap from which a segment goes on leaves the colour alone. The taps are split by scope by now, so
/// that holds only for the packets of such a segment.
pub(super) fn end_colour_on_arrival(hosts: &[Host], written: &[Declared], config: &mut Config) {
    let goes_on: BTreeSet<_> = (written.iter())
        .flat_map(|declared| &config.segments[&declared.name].upstream)
        .collect();
    let interfaces: BTreeMap<_, _> = (hosts.iter())
        .map(|host| (host.name, &host.interfaces))
        .collect();
    for (name, tap) in &mut config.taps {
        let place = interfaces.get(&*tap.switch).zip(tap.interface.as_ref());
        if tap.direction == Direction::Ingress && place.is_some_and(|(all, its)| all.contains(its))
        {
            tap.clear_colour = !goes_on.contains(name);
        }
    }
}

/// The hosts that have other taps than their own, or whose taps are in one of the `written` segments.
pub(super) fn with_more_than_pairs<'a>(
    hosts: &[Host<'a>],
    written: &[Declared],
    config: &Config,
) -> BTreeSet<&'a str> {
    let mut own = BTreeSet::new();
    for host in hosts {
        let taps = Direction::ALL
            .iter()
            .flat_map(|&direction| host.taps(direction));
        own.extend(taps.map(|(name, _)| name));
    }
    let others = config.taps.keys().filter(|name| !own.contains(*name));
    let used = written.iter().flat_map(|declared| declared.segment.taps());
    let switches = BTreeSet::from_iter(others.chain(used).map(|tap| &*config.taps[tap].switch));
    let names = hosts.iter().map(|host| host.name);
    names.filter(|name| switches.contains(name)).collect()
}

/// Refuses a tap under `taps` that cannot stand beside `tap`, which `host` calls `name`.
fn check_free<'a>(
    host: &Host,
    name: &str,
    tap: &TapConfig,
    written: impl IntoIterator<Item = (&'a String, &'a TapConfig)>,
) -> Result<(), Fault> {
    for (other, its) in written {
        let fix = match &its.interface {
            _ if its.switch != tap.switch => continue,
            None => "give it an `interface` in place of its `port`".to_owned(),
            Some(_) if (&its.interface, its.direction) == (&tap.interface, tap.direction) => {
                format!("remove it, and use {} in its segments", quote(name))
            }
            Some(_) => continue,
        };
        let (other, name) = (quote(other), quote(name));
        let problem = format!("tap {other} cannot stand beside this host's own tap {name}");
        return Err(host.place.fault(problem, fix));
    }
    Ok(())
}

/// A segment for each ordered pair that has a family in common, and a host that `is_wanted`.
///
/// No two have a packet in common.
pub(super) fn pairs<'a>(hosts: &[Host<'a>], is_wanted: impl Fn(&str) -> bool) -> Vec<Declared<'a>> {
    let blank = Scope::new(Vec::new(), Rule::link_local().into());
    let names = |host: &Host, direction| host.taps(direction).map(|(name, _)| name).collect();
    let mut pairs = Vec::new();
    for from in hosts {
        for to in hosts.iter().filter(|to| to.name != from.name) {
            if !is_wanted(from.name) && !is_wanted(to.name) {
                continue;
            }
            let matches = from.rules_to(to);
            if matches.count() > 0 {
                pairs.push(Declared {
                    name: format!("{}->{}", from.name, to.name),
                    segment: Segment {
                        upstream: names(from, Direction::Egress),
                        downstream: names(to, Direction::Ingress),
                    },
                    scope: Scope {
                        matches,
                        ..blank.clone()
                    },
                    place: from.place,
                });
            }
        }
    }
    pairs
}
