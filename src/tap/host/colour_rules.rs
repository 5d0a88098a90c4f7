//! The nftables rules that colour the packets which a host's taps have in scope.

use crate::config::registers::{Bank, Mode, ScopeEntry, TapState, port_of};
use crate::config::{Colour, Direction};
use crate::flow::Family;
use crate::flow::scope::address_of;
use crate::tap::counter::Tables;

/// The colour that `tap` gives its packets, if it changes them.
pub(super) fn paint_of(tap: &TapState) -> Option<Bank> {
    match tap.mode {
        Mode::Mark(bank) => Some(bank),
        _ => tap.clear.then_some(Bank::Zero),
    }
}

/// The name of a tap's chain, and of its counter of packets that had the bit already.
pub(super) fn tap_name(direction: Direction, key: u32) -> String {
    format!("tap_{direction}_{key}")
}

pub(super) fn paint_name(bank: Bank) -> String {
    format!("paint_{}", bank.index())
}

/// The word that starts an expression about a header of `family`.
fn header(family: Family) -> &'static str {
    if family == Family::Ipv4 { "ip" } else { "ip6" }
}

/// The rules that send each packet of a port to the chain of its tap, as the scope tables do.
pub(super) fn of_port(
    tables: &Tables,
    families: &[Family],
    direction: Direction,
    port: u32,
) -> Vec<String> {
    let paints = |key| {
        tables
            .taps
            .get(&(direction, key))
            .and_then(paint_of)
            .is_some()
    };
    let verdict = |key| match paints(key) {
        true => format!("goto {}", tap_name(direction, key)),
        false => "accept".to_owned(),
    };
    let mut keys = tables
        .taps
        .keys()
        .filter(|key| key.0 == direction)
        .map(|key| key.1);
    if !keys.any(|key| port_of(key) == port && paints(key)) {
        return Vec::new();
    }
    let is_ours = |entry: &&ScopeEntry| {
        entry.table.direction == direction && entry.port().is_none_or(|its| its == port)
    };
    let scoped = tables.scopes.iter().filter(is_ours).flat_map(|entry| {
        let verdict = verdict(entry.tap);
        conditions(entry)
            .into_iter()
            .map(move |words| format!("{words} {verdict}"))
    });
    let rest = |&family| format!("meta protocol {} {}", header(family), verdict(port));
    scoped.chain(families.iter().map(rest)).collect()
}

/// The ways in which a packet can match `entry`, whose masks are all of leading bits.
fn conditions(entry: &ScopeEntry) -> Vec<String> {
    let family = entry.table.family;
    let (ip, [_, src, dst, proto, ports, tos]) = (header(family), entry.key);
    let range = |name: &str, (value, mask): (u128, u128), shift: u32, all: u128| {
        let (low, mask) = (value >> shift & all, mask >> shift & all);
        match mask {
            0 => String::new(),
            _ if mask == all => format!(" {name} {low}"),
            _ => format!(" {name} {low}-{}", low | all & !mask),
        }
    };
    let mut words = format!("meta protocol {ip}");
    for (name, (value, mask)) in [("saddr", src), ("daddr", dst)] {
        if mask != 0 {
            words += &format!(
                " {ip} {name} {}/{}",
                address_of(family, value),
                mask.count_ones()
            );
        }
    }
    words += &range("meta l4proto", proto, 0, 0xff);
    words += &range(&format!("{ip} dscp"), tos, 2, 0x3f);
    if ports.1 == 0 {
        return vec![words];
    }
    // Every fragment has the ports 0, though nftables can see those of the first.
    let (whole, fragment) = match family {
        Family::Ipv4 => ("ip frag-off & 0x3fff == 0", "ip frag-off & 0x3fff != 0"),
        Family::Ipv6 => ("exthdr frag missing", "exthdr frag exists"),
    };
    let tests = range("th sport", ports, 16, 0xffff) + &range("th dport", ports, 0, 0xffff);
    let fragments = (ports.0 == 0).then(|| format!("{words} {fragment}"));
    [format!("{words} {whole}{tests}")]
        .into_iter()
        .chain(fragments)
        .collect()
}

/// The rules of the chain of a tap that gives its packets the colour of `bank`.
pub(super) fn of_tap(name: &str, tap: &TapState, bank: Bank, colour: Colour) -> Vec<String> {
    let with_bit = (0..64).filter(|dscp| dscp >> colour.dscp_bit & 1 == 1);
    let with_bit = Vec::from_iter(with_bit.map(|dscp| dscp.to_string())).join(", ");
    let count = |&family| match colour.is_in_flag(family) {
        true => format!("ip frag-off & 0x8000 != 0 counter name {name}"),
        false => format!(
            "{} dscp {{ {with_bit} }} counter name {name}",
            header(family)
        ),
    };
    let counted = Family::ALL
        .iter()
        .filter(|_| matches!(tap.mode, Mode::Mark(_)));
    counted
        .map(count)
        .chain([format!("goto {}", paint_name(bank))])
        .collect()
}

/// The rules that give every packet the colour of `bank`.
///
/// Each DSCP that has to change has its own: nft 1.0.6 cannot set a single bit of that field.
pub(super) fn of_paint(colour: Colour, bank: Bank) -> Vec<String> {
    let bit = 1_u8 << colour.dscp_bit;
    let mut rules = Vec::new();
    if colour.is_in_flag(Family::Ipv4) {
        let change = if bank == Bank::One {
            "| 0x8000"
        } else {
            "& 0x7fff"
        };
        rules.push(format!("ip frag-off set ip frag-off {change} accept"));
    }
    for dscp in 0..64 {
        let wanted = dscp & !bit | if bank == Bank::One { bit } else { 0 };
        for &family in Family::ALL
            .iter()
            .filter(|&&family| !colour.is_in_flag(family))
        {
            let ip = header(family);
            if wanted != dscp {
                rules.push(format!("{ip} dscp {dscp} {ip} dscp set {wanted} accept"));
            } else if dscp == 0 {
                // Most packets have this one, and need not try the rest.
                rules.push(format!("{ip} dscp 0 accept"));
            }
        }
    }
    rules
}
