//! The `taps` section.

use std::collections::{BTreeMap, BTreeSet};

use super::error::{Fault, quote};
use super::fields::{Fields, Item, suggest};
use super::switches::{self, LAST_BMV2_PORT};
use super::{Config, Direction, Protocol, TapConfig, keys};

/// The lowest port number that an interface gets. They end where BMv2's ports do.
const FIRST_INTERFACE_PORT: u32 = 256;
const INTERFACE_PORTS: u32 = LAST_BMV2_PORT + 1 - FIRST_INTERFACE_PORT;
const MAX_INTERFACES: usize = 250;

/// Reads the section, for a config that has its switches.
pub(super) fn read(section: Item, config: &Config) -> Result<BTreeMap<String, TapConfig>, Fault> {
    let mut taps = BTreeMap::new();
    let mut places = BTreeMap::new();
    let mut first_on = BTreeMap::new();
    let mut interfaces: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for item in section.named("A: {switch: s1, port: 1, direction: ingress}")? {
        let tap = tap(&item.fields(keys::TAP)?, config)?;
        let (name, switch) = (quote(item.name), quote(&tap.switch));
        let place = (
            tap.switch.clone(),
            tap.port,
            tap.interface.clone(),
            tap.direction,
        );
        if let Some(other) = places.insert(place, item.name) {
            let port = tap
                .interface
                .as_deref()
                .map_or(format!("port {}", tap.port), quote);
            return Err(item.key.fault(
                format!(
                    "taps {} and {name} both count {} on {port} of {switch}",
                    quote(other),
                    tap.direction
                ),
                "keep one of them: a tap can be in several segments",
            ));
        }
        let on_host = tap.interface.is_some();
        let (other, other_on_host) = *first_on
            .entry(tap.switch.clone())
            .or_insert((item.name, on_host));
        if on_host != other_on_host {
            return Err(item.key.fault(
                format!(
                    "taps {} and {name} give {switch} both a port and an interface",
                    quote(other)
                ),
                "use `port` for every tap of a switch, and `interface` for every tap of a host",
            ));
        }
        if let Some(interface) = &tap.interface {
            let names = interfaces.entry(tap.switch.clone()).or_default();
            names.insert(interface.clone());
            if names.len() > MAX_INTERFACES {
                return Err(item.key.fault(
                    format!("{switch} has taps on over {MAX_INTERFACES} interfaces"),
                    "run a second `dropsketch tap` on another TCP port, and list it as another switch",
                ));
            }
        }
        taps.insert(item.name.to_owned(), tap);
    }
    number_interfaces(&mut taps, config.cpu_port);
    Ok(taps)
}

/// Gives each tap on an interface its port.
pub(super) fn number_interfaces(taps: &mut BTreeMap<String, TapConfig>, cpu_port: u32) {
    let mut interfaces: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for tap in taps.values() {
        let names = interfaces.entry(tap.switch.clone()).or_default();
        names.extend(tap.interface.clone());
    }
    let ports: BTreeMap<_, _> = (interfaces.iter())
        .map(|(host, names)| (host, interface_ports(names, cpu_port)))
        .collect();
    for tap in taps.values_mut() {
        if let Some(interface) = &tap.interface {
            tap.port = ports[&tap.switch][interface];
        }
    }
}

fn tap(fields: &Fields, config: &Config) -> Result<TapConfig, Fault> {
    let switch = fields.require("switch", "s1")?.text()?;
    let Some(device) = config.switches.get(switch) else {
        let fix = suggest(
            switch,
            "switches",
            config.switches.keys().map(String::as_str),
        );
        return Err(fields
            .place("switch")
            .fault(format!("unknown switch {}", quote(switch)), fix));
    };
    let (port, interface) = match (fields.get("port"), fields.get("interface")) {
        (Some(port), None) => (switches::port(port, config)?, None),
        (None, Some(item)) => (0, Some(interface(item, device.address.protocol)?)),
        (_, interface) => {
            let has = if interface.is_some() {
                "both a port and"
            } else {
                "neither a port nor"
            };
            return Err(fields.place("interface").fault(
                format!("this tap has {has} an interface"),
                "give one: `port: 1` on a switch, or `interface: eth0` on a host",
            ));
        }
    };
    let direction = fields.require("direction", "ingress")?;
    let tap = TapConfig::new(switch, port, direction.choice(Direction::ALL)?);
    Ok(TapConfig {
        interface,
        clear_colour: fields.read("clear_colour", Item::flag)?.unwrap_or(false),
        ..tap
    })
}

pub(super) fn interface(item: Item, protocol: Protocol) -> Result<String, Fault> {
    if protocol != Protocol::P4Runtime {
        return Err(item.key.fault(
            format!("a {protocol}:// switch has ports, not interfaces"),
            "use `port`, or the p4runtime:// address of a host that runs `dropsketch tap`",
        ));
    }
    let name = item.text()?;
    if name.len() > 15 || name.contains(['/', ':']) || name.contains(char::is_whitespace) {
        let fix = "use a name from `ip link`: at most 15 bytes, with no space, slash or colon";
        return Err(item.is_not("a Linux interface", fix));
    }
    Ok(name.to_owned())
}

/// Numbers a host's interfaces by a hash of their names, taking the next free number on a clash.
///
/// A host and its collector each work this out, perhaps in different releases, so it never changes.
fn interface_ports(names: &BTreeSet<String>, cpu_port: u32) -> BTreeMap<&String, u32> {
    let mut taken = BTreeSet::from([cpu_port]);
    let mut ports = BTreeMap::new();
    for name in names {
        let mut offset = crc32fast::hash(name.as_bytes()) % INTERFACE_PORTS;
        while !taken.insert(FIRST_INTERFACE_PORT + offset) {
            offset = (offset + 1) % INTERFACE_PORTS;
        }
        ports.insert(name, FIRST_INTERFACE_PORT + offset);
    }
    ports
}
