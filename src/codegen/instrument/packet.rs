//! The headers that a program parses and emits, from the BMv2 JSON that p4c made of it.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

use super::header::{Field, Header, OPTION_BYTES, Role};
use super::outline::Outline;
use crate::flow::Family;

const VLAN_TYPES: [u64; 3] = [0x8100, 0x88a8, 0x9100];
/// Each family's EtherType, the bytes of its header, and bits at which any definition cuts that.
const FAMILIES: [(Family, u64, u32, &[u32]); 2] = [
    (Family::Ipv4, 0x0800, 20, &[16, 32, 72, 80, 96, 128]),
    (Family::Ipv6, 0x86dd, 40, &[32, 48, 56, 64, 192]),
];

/// The parts of a BMv2 JSON that are read. The others can nest too deeply for a [`Value`].
#[derive(Deserialize)]
pub(super) struct Compiled {
    header_types: Value,
    headers: Value,
    parsers: Value,
    deparsers: Value,
}

pub(super) struct Packet {
    /// The headers, in the order in which the deparser emits them.
    pub headers: Vec<Header>,
    /// Whether the parser extracts nothing at all.
    pub is_unparsed: bool,
}

pub(super) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// The member of `values` that has this `name`.
fn named<'a>(values: &'a Value, name: &Value) -> &'a Value {
    let found = list(values).iter().find(|value| value["name"] == *name);
    found.unwrap_or(&Value::Null)
}

impl Packet {
    /// `headers` is the name of the program's struct of headers.
    pub fn read(json: &Compiled, outline: &Outline, headers: &str) -> Result<Self, String> {
        let order = list(&json.deparsers[0]["order"]);
        let header = |name| header(json, name, outline, headers);
        let mut packet = Self {
            headers: order.iter().map(header).collect::<Result<_, _>>()?,
            is_unparsed: false,
        };
        let states = &json.parsers[0]["parse_states"];
        let parser = Parser { order, states };
        packet.is_unparsed = list(states).iter().all(|s| parser.extracts(s).is_empty());
        for state in list(states) {
            packet.link(&parser, state);
        }
        for state in list(states) {
            packet.learn_roles(&parser, state)?;
        }
        let is_a_start = |header: &Header| header.role != Role::Other;
        if !packet.is_unparsed && !packet.headers.iter().any(is_a_start) {
            return Err("it emits no header that is Ethernet, IPv4 or IPv6".into());
        }
        Ok(packet)
    }

    /// Notes what can follow each header that `state` extracts.
    fn link(&mut self, parser: &Parser, state: &Value) {
        let mut extracts = parser.extracts(state);
        let targets = list(&state["transitions"]).iter();
        extracts.push(parser.first_extracts(targets.map(|to| &to["next_state"])));
        for pair in extracts.windows(2) {
            for &first in &pair[0] {
                let is_later = |next: &&usize| !pair[0].contains(next) || **next > first;
                let next = &mut self.headers[first].next;
                next.extend(pair[1].iter().filter(is_later));
                next.sort_unstable();
                next.dedup();
            }
        }
    }

    /// Where `state` selects on one field as on an EtherType, notes that, and what it leads to.
    fn learn_roles(&mut self, parser: &Parser, state: &Value) -> Result<(), String> {
        let [key] = list(&state["transition_key"]) else {
            return Ok(());
        };
        for transition in list(&state["transitions"]) {
            let digits = text(&transition["value"]).trim_start_matches("0x");
            let (Ok(value), 4) = (u64::from_str_radix(digits, 16), digits.len()) else {
                continue;
            };
            let target = named(parser.states, &transition["next_state"]);
            let next = parser.extracts(target).into_iter().next();
            let family = FAMILIES.iter().find(|family| family.1 == value);
            for index in next.unwrap_or_default() {
                let is_known = |family| self.headers.iter().any(|h| h.role == Role::Ip(family));
                let header = &self.headers[index];
                self.headers[index].role = match family {
                    Some(&(family, _, bytes, _)) if header.bytes() == bytes => Role::Ip(family),
                    Some(&(family, _, bytes, _)) if !is_known(family) => {
                        return Err(format!(
                            "its {family} header `{}` has {} bytes, and not all {bytes}",
                            header.path,
                            header.bytes()
                        ));
                    }
                    None if VLAN_TYPES.contains(&value) && header.bytes() == 4 => {
                        Role::Link(16..32)
                    }
                    _ => continue,
                };
            }
            for index in parser.positions(&key["value"][0]) {
                let header = &mut self.headers[index];
                let field = (header.spans()).find(|(field, _)| key["value"][1] == *field.name);
                if let (Some((_, bits)), Some(_), Role::Other) = (field, family, &header.role) {
                    header.role = Role::Link(bits);
                }
            }
        }
        Ok(())
    }

    /// The headers that can lie between the IP header at `index` and the end of its options, or
    /// across that end.
    pub fn followers(&self, index: usize) -> Vec<&Header> {
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![(index, 0)]);
        while let Some((last, bytes)) = waiting.pop() {
            for &next in &self.headers[last].next {
                if bytes <= OPTION_BYTES && seen.insert((next, bytes)) {
                    waiting.push((next, bytes + self.headers[next].bytes()));
                }
            }
        }
        let positions: BTreeSet<_> = seen.into_iter().map(|(next, _)| next).collect();
        let others = positions.into_iter().filter(|&next| next != index);
        others.map(|next| &self.headers[next]).collect()
    }
}

/// The header that the JSON calls `name`, with the role that its shape gives it.
fn header(
    json: &Compiled,
    name: &Value,
    outline: &Outline,
    headers: &str,
) -> Result<Header, String> {
    let kind = &named(&json.headers, name)["header_type"];
    let (name, layout) = (text(name), named(&json.header_types, kind));
    let lost = || format!("the declaration of its header `{name}` was not found");
    let (whole, part) = name.split_at(name.find(['[', '.']).unwrap_or(name.len()));
    // Where structs nest, p4c numbers their fields.
    let path = (outline.leaves(headers).iter().enumerate()).find_map(|(number, leaf)| {
        let alias = leaf.alias.map(|alias| alias.trim_start_matches('.'));
        let flat = format!("_{}{number}", leaf.path.replace('.', "_"));
        (leaf.path == whole || flat == whole || alias == Some(whole)).then(|| leaf.path.clone())
    });
    let declared = outline.records.iter().find(|(name, record)| {
        let alias = outline.annotation(&record.item, "name");
        *kind == **name || alias.is_some_and(|alias| *kind == alias.trim_start_matches('.'))
    });
    let (kind, record) = declared.ok_or_else(lost)?;
    let mut header = Header::new(&(path.ok_or_else(lost)? + part), Role::Other, &[]);
    for (leaf, field) in outline
        .leaves(kind)
        .into_iter()
        .zip(list(&layout["fields"]))
    {
        let Some(bits) = field[1].as_u64() else {
            let most = layout["max_length"].as_u64().unwrap_or_default() as u32;
            header.varbit = Some((leaf.path, most.saturating_sub(header.bytes())));
            break;
        };
        header.fields.push(Field {
            name: leaf.path,
            bits: bits as u32,
            casts: outline.casts(leaf.kind),
        });
    }
    let is_like = |bytes, cuts| header.bytes() == bytes && header.is_cut_at(cuts);
    header.role = match FAMILIES.iter().find(|family| is_like(family.2, family.3)) {
        Some(family) => Role::Ip(family.0),
        None if is_like(14, &[48, 96]) => Role::Link(96..112),
        None if outline.annotation(&record.item, "controller_header") == Some("packet_out") => {
            Role::PacketOut
        }
        None => Role::Other,
    };
    Ok(header)
}

struct Parser<'a> {
    order: &'a [Value],
    states: &'a Value,
}

impl Parser<'_> {
    /// Where the header called `name` is emitted, or each header of that stack.
    fn positions(&self, name: &Value) -> Vec<usize> {
        let (stack, member) = match name {
            Value::Array(_) => (text(&name[0]), format!("].{}", text(&name[1]))),
            _ => (text(name), "]".to_owned()),
        };
        let is_it = |&index: &usize| {
            let rest = text(&self.order[index]).strip_prefix(stack);
            rest.is_some_and(|rest| {
                rest.is_empty() || rest.starts_with('[') && rest.ends_with(&member)
            })
        };
        (0..self.order.len()).filter(is_it).collect()
    }

    /// For each extraction of `state`, the headers that it may fill.
    fn extracts(&self, state: &Value) -> Vec<Vec<usize>> {
        let operations = list(&state["parser_ops"]).iter();
        let extracts = operations.filter(|operation| text(&operation["op"]).starts_with("extract"));
        let all = extracts.map(|extract| self.positions(&extract["parameters"][0]["value"]));
        all.filter(|positions| !positions.is_empty()).collect()
    }

    /// The headers that can be the first to be extracted from one of the states with these names.
    fn first_extracts<'a>(&'a self, names: impl Iterator<Item = &'a Value>) -> Vec<usize> {
        let (mut waiting, mut seen, mut found) = (Vec::from_iter(names), Vec::new(), Vec::new());
        while let Some(name) = waiting.pop() {
            let state = named(self.states, name);
            match self.extracts(state).into_iter().next() {
                Some(first) => found.extend(first),
                None if !seen.contains(&name) => {
                    seen.push(name);
                    let targets = list(&state["transitions"]).iter();
                    waiting.extend(targets.map(|to| &to["next_state"]));
                }
                None => {}
            }
        }
        found
    }
}
