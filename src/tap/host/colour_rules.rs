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

/// What a rule starts with to reach the IP header behind a VLAN tag that is still in the frame.
fn behind_tag(family: Family) -> [String; 2] {
    ["8021q", "8021ad"].map(|tag| format!("ether type {tag} vlan type {} ", header(family)))
}

/// `rules` about a header of `family`, and then the same for each place that the header can have.
fn anywhere(family: Family, rules: &[String]) -> Vec<String> {
    let starts = [String::new()].into_iter().chain(behind_tag(family));
    let all = starts.flat_map(|start| rules.iter().map(move |rule| format!("{start}{rule}")));
    all.collect()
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
    let scoped = tables.scopes.iter().filter(is_ours);
    let scoped = scoped.map(|entry| (entry.table.family, entry.key, entry.tap));
    let rest = families.iter().map(|&family| (family, [(0, 0); 6], port));
    let entries: Vec<_> = scoped.chain(rest).collect();
    let mut rules = Vec::new();
    for tag in [None, Some(0), Some(1)] {
        for &(family, key, tap) in &entries {
            let start = tag.map_or(String::new(), |tag| behind_tag(family)[tag].clone());
            let ways = conditions(family, key, tag.is_some());
            rules.extend(
                ways.iter()
                    .map(|way| format!("{start}{way} {}", verdict(tap))),
            );
        }
    }
    rules
}

/// The ways in which a packet can match the `key` of an entry, whose masks are all of leading bits.
///
/// Behind a tag Linux does not find the transport header, so it must follow the plain IP header.
fn conditions(family: Family, key: [(u128, u128); 6], is_behind_tag: bool) -> Vec<String> {
    let (ip, [_, src, dst, proto, ports, tos]) = (header(family), key);
    let range = |name: &str, (value, mask): (u128, u128), shift: u32, all: u128| {
        let (low, mask) = (value >> shift & all, mask >> shift & all);
        match mask {
            0 => String::new(),
            _ if mask == all => format!(" {name} {low}"),
            _ => format!(" {name} {low}-{}", low | all & !mask),
        }
    };
    let [protocol, sport, dport] = match (is_behind_tag, family) {
        (false, _) => ["meta l4proto", "th sport", "th dport"],
        (true, Family::Ipv4) => [
            "ip protocol",
            "ip hdrlength 5 @nh,160,16",
            "ip hdrlength 5 @nh,176,16",
        ],
        (true, Family::Ipv6) => ["ip6 nexthdr", "@nh,320,16", "@nh,336,16"],
    };
    let mut words = format!(
        "{ip} version {}",
        if family == Family::Ipv4 { 4 } else { 6 }
    );
    for (name, (value, mask)) in [("saddr", src), ("daddr", dst)] {
        if mask != 0 {
            words += &format!(
                " {ip} {name} {}/{}",
                address_of(family, value),
                mask.count_ones()
            );
        }
    }
    words += &range(protocol, proto, 0, 0xff);
    words += &range(&format!("{ip} dscp"), tos, 2, 0x3f);
    if ports.1 == 0 {
        return vec![words];
    }
    // Every fragment has the ports 0, though nftables can see those of the first.
    let (whole, fragment) = match family {
        Family::Ipv4 => ("ip frag-off & 0x3fff == 0", "ip frag-off & 0x3fff != 0"),
        Family::Ipv6 if is_behind_tag => ("ip6 nexthdr != 44", "ip6 nexthdr 44"),
        Family::Ipv6 => ("exthdr frag missing", "exthdr frag exists"),
    };
    let tests = range(sport, ports, 16, 0xffff) + &range(dport, ports, 0, 0xffff);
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
    let paint = format!("goto {}", paint_name(bank));
    let count = |&family: &Family| {
        let test = match colour.is_in_flag(family) {
            true => "ip frag-off & 0x8000 != 0".to_owned(),
            false => format!("{} dscp {{ {with_bit} }}", header(family)),
        };
        anywhere(family, &[format!("{test} counter name {name} {paint}")])
    };
    let counted = Family::ALL
        .iter()
        .filter(|_| matches!(tap.mode, Mode::Mark(_)));
    counted.flat_map(count).chain([paint.clone()]).collect()
}

/// The rules that give every packet the colour of `bank`.
///
/// Each DSCP that has to change has its own: nft 1.0.6 cannot set a single bit of that field.
pub(super) fn of_paint(colour: Colour, bank: Bank) -> Vec<String> {
    let bit = 1_u8 << colour.dscp_bit;
    let of_family = |&family: &Family| {
        if colour.is_in_flag(family) {
            let change = ["& 0x7fff", "| 0x8000"][bank.index()];
            let rule = format!("ip frag-off set ip frag-off {change} accept");
            return anywhere(family, &[rule]);
        }
        let (ip, mut rules) = (header(family), Vec::new());
        for dscp in 0..64 {
            let wanted = dscp & !bit | if bank == Bank::One { bit } else { 0 };
            if wanted != dscp {
                rules.push(format!("{ip} dscp {dscp} {ip} dscp set {wanted} accept"));
            } else if dscp == 0 {
                // Most packets have this one, and need not try the rest.
                rules.push(format!("{ip} dscp 0 accept"));
            }
        }
        anywhere(family, &rules)
    };
    let mut rules: Vec<_> = Family::ALL.iter().flat_map(of_family).collect();
    rules.sort_by_key(|rule| (rule.starts_with("ether"), !rule.contains("dscp 0 ")));
    rules
}
