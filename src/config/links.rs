//! The `links` section: four taps and two segments for each link between switches.

use std::collections::BTreeMap;

use super::error::{Fault, quote};
use super::fields::{Item, suggest};
use super::scopes::Declared;
use super::yaml::Value;
use super::{Config, Direction, Segment, TapConfig, switches};
use crate::flow::Scope;
use crate::flow::scope::Rule;

/// A switch and one of its ports.
type End<'a> = (&'a str, u32);

/// The segments of the links, and the taps that were made for their far ends.
#[derive(Default)]
pub(super) struct Links<'a> {
    segments: Vec<Declared<'a>>,
    arrivals: Vec<String>,
}

/// Reads the section, and adds to `config` the taps that it does not have yet.
pub(super) fn read<'a>(section: Item<'a>, config: &mut Config) -> Result<Links<'a>, Fault> {
    let mut used = BTreeMap::new();
    let mut all = Vec::new();
    for item in section.list() {
        let ends = ends(item, config)?;
        for (switch, port) in ends {
            if let Some(first) = used.insert((switch, port), item.value) {
                let problem = format!("port {port} of {} is the end of two links", quote(switch));
                let fault = item.value.fault(problem, "list each link once");
                return Err(fault.and_at(first.span()));
            }
        }
        all.push((item, ends));
    }
    let mut links = Links::default();
    for &(item, [a, b]) in &all {
        let is_beside =
            |(_, [c, d]): &&(Item, [End; 2])| [c.0, d.0] == [a.0, b.0] || [d.0, c.0] == [a.0, b.0];
        let needs_ports = a.0 == b.0 || all.iter().filter(is_beside).count() > 1;
        for (from, to) in [(a, b), (b, a)] {
            let name = if needs_ports {
                format!("{}:{}->{}:{}", from.0, from.1, to.0, to.1)
            } else {
                format!("{}->{}", from.0, to.0)
            };
            let (upstream, _) = tap(item, from, Direction::Egress, config)?;
            let (downstream, is_new) = tap(item, to, Direction::Ingress, config)?;
            links.arrivals.extend(is_new.then(|| downstream.clone()));
            links.segments.push(Declared {
                name,
                segment: Segment::new(&[&upstream], &[&downstream]),
                scope: Scope::new(Scope::everything(), Rule::link_local().into()),
                place: item.value,
            });
        }
    }
    Ok(links)
}

impl<'a> Links<'a> {
    /// Adds the links' segments to `segments`.
    ///
    /// The colour ends with its link, so that neither the next switch's program nor a host sees it,
    /// unless one of `segments` carries on from there.
    pub fn join(self, segments: &mut Vec<Declared<'a>>, config: &mut Config) -> Result<(), Fault> {
        for name in &self.arrivals {
            let goes_on = |other: &Declared| other.segment.upstream.contains(name);
            if let Some(tap) = config.taps.get_mut(name) {
                tap.clear_colour = !segments.iter().any(goes_on);
            }
        }
        for link in self.segments {
            if let Some(other) = segments.iter().find(|other| other.name == link.name) {
                let problem = format!("there is another segment called {}", quote(&link.name));
                let fault = link.place.fault(problem, "rename that one, or remove it");
                return Err(fault.and_at(other.place.span()));
            }
            segments.push(link);
        }
        Ok(())
    }
}

fn ends<'a>(item: Item<'a>, config: &Config) -> Result<[End<'a>; 2], Fault> {
    let malformed = || {
        let fix = "write each link as `s1:3 - s2:1`, with no space after a colon";
        item.value.fault("this is not a link", fix)
    };
    let Value::Text(text) = &item.value.value else {
        return Err(malformed());
    };
    // A switch's name may have hyphens, so the first end stops at the digits after a colon.
    let split = |(colon, _): (usize, &str)| {
        let (port, rest) = text[colon + 1..].split_once('-')?;
        let (other, other_port) = rest.rsplit_once(':')?;
        let number = |text: &str| text.trim().parse::<u64>().ok();
        Some([
            (text[..colon].trim(), number(port)?),
            (other.trim(), number(other_port)?),
        ])
    };
    let written = text.match_indices(':').find_map(split);
    let end = |(switch, port): (&'a str, u64)| {
        if !config.switches.contains_key(switch) {
            let known = config.switches.keys().map(String::as_str);
            let fix = suggest(switch, "switches", known);
            let problem = format!("unknown switch {}", quote(switch));
            return Err(item.value.fault(problem, fix));
        }
        if (config.taps_of(switch)).any(|(_, tap)| tap.interface.is_some()) {
            let problem = format!("{} is a host, which has no numbered ports", quote(switch));
            let fix = "give its link a tap at each end, and a segment";
            return Err(item.value.fault(problem, fix));
        }
        let mut value = item.value.clone();
        value.value = Value::Text(port.to_string().into());
        let port = Item {
            name: "port",
            key: item.value,
            value: &value,
        };
        Ok((switch, switches::port(port, config)?))
    };
    let [a, b] = written.ok_or_else(malformed)?;
    if a == b {
        let fix = "give the switch and port at the other end";
        return Err(item.value.fault("this link has the same end twice", fix));
    }
    Ok([end(a)?, end(b)?])
}

/// The name of the tap at a place, and whether it had to be made.
fn tap(
    link: Item,
    (switch, port): End,
    direction: Direction,
    config: &mut Config,
) -> Result<(String, bool), Fault> {
    let is_there = |(_, tap): &(_, &TapConfig)| tap.port == port && tap.direction == direction;
    if let Some((name, tap)) = config.taps_of(switch).find(is_there) {
        if direction == Direction::Egress && tap.clear_colour {
            let problem = format!("tap {} clears the colour that this link needs", quote(name));
            return Err(link.value.fault(problem, "remove its `clear_colour`"));
        }
        return Ok((name.clone(), false));
    }
    let way = match direction {
        Direction::Ingress => "in",
        Direction::Egress => "out",
    };
    let name = format!("{switch}-p{port}-{way}");
    let tap = TapConfig::new(switch, port, direction);
    if config.taps.insert(name.clone(), tap).is_some() {
        let problem = format!("this link needs the name {} for a tap", quote(&name));
        return Err(link.value.fault(problem, "rename the tap that has it"));
    }
    Ok((name, true))
}
