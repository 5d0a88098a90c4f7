//! The usual shapes of a packet, whose flow takes no search.

use super::header::{Header, Role};
use crate::flow::Family;

/// An IP header with the ports straight after it.
pub(super) struct Shortcut<'a> {
    pub family: Family,
    pub ip: &'a Header,
    pub ports: &'a Header,
    /// The headers that would be a packet's outer IP header, or lie before its ports.
    others: Vec<&'a Header>,
}

impl<'a> Shortcut<'a> {
    /// Those from the first header of `family` in `wire`, which ends with the added word.
    /// `parsed` has the program's own headers.
    pub fn all(family: Family, wire: &[&'a Header], parsed: &[Header]) -> Vec<Self> {
        let Some(first) = wire.iter().position(|h| h.role == Role::Ip(family)) else {
            return Vec::new();
        };
        let ip = wire[first];
        let follows = |header: &Header| ip.next.iter().any(|&n| parsed[n].path == header.path);
        let has_ports = |&at: &usize| {
            let is_next = at == wire.len() - 1 || follows(wire[at]);
            is_next && wire[at].role == Role::Other && wire[at].last_ports().is_some()
        };
        let outer = wire[..first]
            .iter()
            .filter(|h| matches!(h.role, Role::Ip(_)));
        let shortcut = |at: usize| Self {
            family,
            ip,
            ports: wire[at],
            others: outer.clone().chain(&wire[first + 1..at]).copied().collect(),
        };
        (first + 1..wire.len())
            .filter(has_ports)
            .map(shortcut)
            .collect()
    }

    /// What holds of a packet that has this shape.
    pub fn conditions(&self) -> Vec<String> {
        let valid = |header: &Header| format!("ds_hdr.{}.isValid()", header.path);
        let bits = |range| self.ip.read("ds_hdr", range);
        let mut all = vec![valid(self.ip), valid(self.ports)];
        all.extend(self.others.iter().map(|other| format!("!{}", valid(other))));
        all.extend(match self.family {
            Family::Ipv4 => vec![
                format!("{} == 4 && {} == 5", bits(0..4), bits(4..8)),
                format!("{} == 0 && {} == 0", bits(50..51), bits(51..64)),
                format!("DS_HAS_PORTS({})", bits(72..80)),
            ],
            Family::Ipv6 => vec![format!(
                "{} == 6 && DS_HAS_PORTS({})",
                bits(0..4),
                bits(48..56)
            )],
        });
        all
    }
}
