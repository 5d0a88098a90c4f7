//! The switches and links in the topology file of a Mininet runner.

use std::fmt::Write;
use std::path::Path;

use miette::{IntoDiagnostic, WrapErr, bail, miette};
use serde_json::Value;

/// The tutorials' runner gives this Thrift port to its first switch, and counts up.
const FIRST_THRIFT_PORT: u64 = 9090;

/// A switch and one of its ports.
type End = (String, u64);

/// What a config needs of a topology.
pub struct Topology {
    /// Each switch, with its Thrift port.
    switches: Vec<(String, u64)>,
    links: Vec<[End; 2]>,
    /// Whether anything in the file gives a host an IPv6 address.
    pub has_ipv6: bool,
}

impl Topology {
    /// Reads the `topology.json` of p4lang/tutorials, or the one that p4-utils writes when it runs.
    pub fn read(path: &Path) -> miette::Result<Self> {
        let read = || {
            let text = std::fs::read_to_string(path).into_diagnostic()?;
            let text = text.trim_start_matches('\u{feff}');
            Self::of(&serde_json::from_str(text).into_diagnostic()?)
        };
        read().wrap_err_with(|| format!("cannot read the topology {}", path.display()))
    }

    fn of(root: &Value) -> miette::Result<Self> {
        let (switches, ends) = match (root["switches"].as_object(), root["nodes"].as_array()) {
            (Some(switches), _) => of_tutorials(switches.keys(), root)?,
            (_, Some(nodes)) => of_p4_utils(nodes, root)?,
            _ if root["topology"].is_object() => bail!(
                help = "start it with `p4run`, and use the topology.json that this writes",
                "it is a p4app.json, which leaves the port numbers open"
            ),
            _ => bail!(
                help = "give the topology.json of p4lang/tutorials or of p4-utils",
                "it has neither `switches` nor `nodes`"
            ),
        };
        let is_switch = |(name, _): &End| switches.iter().any(|(switch, _)| switch == name);
        let links = Vec::from_iter(ends.into_iter().filter(|ends| ends.iter().all(is_switch)));
        if links.is_empty() {
            bail!(
                help = "run `dropsketch init` without it, and put taps on the ports of one switch",
                "it has no link between two P4 switches"
            );
        }
        Ok(Self {
            switches,
            links,
            has_ipv6: has_ipv6(root),
        })
    }

    /// The `switches` and `links` of a config.
    pub fn yaml(&self) -> String {
        let mut switches = String::new();
        for (name, port) in &self.switches {
            let name = scalar(name);
            let _ = writeln!(
                switches,
                "  {name}: {{address: \"thrift://127.0.0.1:{port}\"}}"
            );
        }
        let line = |[(a, from), (b, to)]: &[End; 2]| {
            format!("  - {}\n", scalar(&format!("{a}:{from} - {b}:{to}")))
        };
        let links: String = self.links.iter().map(line).collect();
        format!(
            include_str!("topology.yaml.in"),
            switches = switches,
            links = links
        )
    }
}

type Parts = (Vec<(String, u64)>, Vec<[End; 2]>);

/// Links are written `["s1-p3", "s2-p1"]`, and the switches start in the order of their names.
fn of_tutorials<'a>(
    names: impl Iterator<Item = &'a String>,
    root: &Value,
) -> miette::Result<Parts> {
    let mut names: Vec<String> = names.cloned().collect();
    names.sort_by_cached_key(|name| natural(name));
    let mut links = Vec::new();
    for link in list(&root["links"]) {
        let end = |side: usize| {
            let text = link[side].as_str().unwrap_or_default();
            let split = text.split_once("-p");
            let end = split.and_then(|(name, port)| Some((name.to_owned(), port.parse().ok()?)));
            match end {
                _ if !root["hosts"][text].is_null() => Ok(None),
                Some(end) if names.contains(&end.0) => Ok(Some(end)),
                _ => Err(miette!(
                    help = "write each end as a host, or as a switch and port such as \"s1-p3\"",
                    "the link {link} has an unknown end"
                )),
            }
        };
        if let (Some(a), Some(b)) = (end(0)?, end(1)?) {
            links.push([a, b]);
        }
    }
    Ok((names.into_iter().zip(FIRST_THRIFT_PORT..).collect(), links))
}

/// A graph as NetworkX writes it, whose newer versions call the links `edges`.
fn of_p4_utils(nodes: &[Value], root: &Value) -> miette::Result<Parts> {
    let pair = |object: &Value, name: &str, number: &str| {
        let pair = object[name].as_str().zip(object[number].as_u64());
        pair.map(|(name, number)| (name.to_owned(), number))
            .ok_or_else(|| miette!("`{name}` or `{number}` is missing from {object}"))
    };
    let switches = nodes.iter().filter(|node| node["isP4Switch"] == true);
    let switches = switches.map(|node| pair(node, "id", "thrift_port"));
    let links = list(&root["links"]).chain(list(&root["edges"]));
    let links =
        links.map(|link| Ok([pair(link, "node1", "port1")?, pair(link, "node2", "port2")?]));
    Ok((
        switches.collect::<miette::Result<_>>()?,
        links.collect::<miette::Result<_>>()?,
    ))
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Mininet's order of names, in which `s2` comes before `s10`.
fn natural(name: &str) -> Vec<Result<u64, String>> {
    let runs = name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let part = |run| {
        let text = String::from_utf8_lossy(run);
        text.parse().map_err(|_| text.into_owned())
    };
    runs.map(part).collect()
}

fn has_ipv6(value: &Value) -> bool {
    match value {
        Value::String(text) => {
            (text.split([' ', '/'])).any(|word| word.parse::<std::net::Ipv6Addr>().is_ok())
        }
        Value::Array(values) => values.iter().any(has_ipv6),
        Value::Object(values) => values.values().any(has_ipv6),
        _ => false,
    }
}

/// `text` as YAML, in quotes if it needs them.
fn scalar(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " :-_".contains(c);
    if text.starts_with(char::is_alphabetic) && text.chars().all(is_plain) && !text.contains(": ") {
        text.to_owned()
    } else {
        Value::from(text).to_string()
    }
}
