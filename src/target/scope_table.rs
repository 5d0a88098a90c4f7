//! The scopes of a switch's taps, as entries of ternary tables.
//!
//! The tap table is keyed by the port. A scope table stands before it and can replace that key: by
//! one that no tap has, for a packet out of scope, or by the key of another tap on the same port.
//!
//! A pair of hosts has a rule for each source prefix with each destination prefix. Where that makes
//! too many entries, [`PairsOfHost`] gives a shorter form.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::spec::Direction;
use crate::flow::scope::{Field, Range, Rule};
use crate::flow::{Family, Flow, Scope};

/// The action of every entry. Its one parameter is the key for the tap table.
pub(crate) const SCOPE_ACTION: &str = "ds_scope";
/// The key of a tap has its port in this many low bits, and its share of the port above them.
const PORT_BITS: u32 = 9;
/// The key that no tap has.
pub(crate) const OUT_OF_SCOPE: u32 = 0xffff;
/// The most taps on one port and direction of a switch, whose keys have 16 bits.
pub(crate) const MAX_SHARES: usize = 127;
/// The rank of the entries for dropsketch's own connections, which hold on every port.
const OWN_RANK: i32 = 0;
/// The entries that the short form of a host's pairs must save to be used. A host's kernel tries more
/// entries for each new flow in that form, so it does not pay for small tables.
const LEAST_SAVING: usize = 4096;

/// The port of the tap that has `key`.
pub(crate) fn port_of(key: u32) -> u32 {
    key & ((1 << PORT_BITS) - 1)
}

/// The key in the tap table of the tap that is number `share` on its port.
pub(crate) fn tap_key(port: u32, share: u32) -> u32 {
    port | share << PORT_BITS
}

/// A tap, as far as the scope tables know it.
pub(crate) struct ScopedTap<'a> {
    pub direction: Direction,
    pub port: u32,
    /// Its key in the tap table.
    pub key: u32,
    pub scope: &'a Scope,
}

/// One of the tables that tell whether a packet is in scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScopeTable {
    pub(crate) direction: Direction,
    pub(crate) family: Family,
}

impl ScopeTable {
    /// The tables of a program that counts these directions and families.
    pub(crate) fn all(directions: &[Direction], families: &[Family]) -> Vec<Self> {
        let of = |&direction| {
            families
                .iter()
                .map(move |&family| Self { direction, family })
        };
        directions.iter().flat_map(of).collect()
    }

    /// Its name in the P4 source.
    pub fn name(self) -> String {
        format!("ds_{}_{}_scope", self.direction, self.family)
    }

    /// The name and width of each key field. `ports` is the source port, then the destination port.
    pub(crate) fn fields(self) -> [(&'static str, u32); 6] {
        let address = Field::Src.bits(self.family);
        [
            ("port", PORT_BITS),
            ("src", address),
            ("dst", address),
            ("proto", 8),
            ("ports", 32),
            ("tos", 8),
        ]
    }
}

/// An entry of a [`ScopeTable`], in no protocol's form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScopeEntry {
    pub(crate) table: ScopeTable,
    /// Among the entries that match, the one of lowest rank wins.
    pub(crate) rank: i32,
    /// A value and a mask for each of the table's fields.
    pub(crate) key: [(u128, u128); 6],
    /// The key for the tap table.
    pub(crate) tap: u32,
}

impl ScopeEntry {
    /// Its table.
    pub fn table(&self) -> ScopeTable {
        self.table
    }

    /// Among the entries that match a packet, the one of lowest rank wins.
    pub fn rank(&self) -> i32 {
        self.rank
    }

    /// The name, width, value and mask of each field of its key.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, u32, u128, u128)> {
        let fields = self.table.fields().into_iter().zip(self.key);
        fields.map(|((name, bits), (value, mask))| (name, bits, value, mask))
    }

    /// The parameter `tap_key` of its action, `ds_scope`.
    pub fn tap_key(&self) -> u32 {
        self.tap
    }

    /// The port that it is for. An entry for dropsketch's own connections is for all.
    pub(crate) fn port(&self) -> Option<u32> {
        (self.key[0].1 != 0).then_some(self.key[0].0 as u32)
    }

    /// The key for the tap table that a packet gets from `entries`, which are sorted.
    pub(crate) fn look_up(
        entries: &[Self],
        direction: Direction,
        port: u32,
        flow: &Flow,
        tos: u8,
    ) -> u32 {
        let packet = Rule::of_packet(flow, tos);
        let [src, dst] = [Field::Src, Field::Dst].map(|field| packet.range(field).0);
        let ports = u128::from(flow.sport) << 16 | u128::from(flow.dport);
        let values = [port.into(), src, dst, flow.proto.into(), ports, tos.into()];
        let table = ScopeTable {
            direction,
            family: packet.family,
        };
        let hits = |entry: &&Self| {
            let mut fields = entry.key.iter().zip(values);
            entry.table == table && fields.all(|(&(wanted, mask), value)| value & mask == wanted)
        };
        entries.iter().find(hits).map_or(port, |entry| entry.tap)
    }
}

/// The scopes of a switch need more entries than a table holds.
#[derive(Debug, thiserror::Error)]
#[error("the scopes need more than the {holds} entries that the {} {} table holds", table.direction, table.family)]
pub(crate) struct TableFull {
    table: ScopeTable,
    holds: usize,
}

impl TableFull {
    pub fn fix(&self) -> &'static str {
        "use fewer values, or ranges of ports that start and end on round binary numbers, such as \
         8192-8447; or raise `max_rules`, and run `dropsketch deploy` again"
    }
}

/// The sorted entries that give `taps` their scopes, in tables of `holds` entries. No tap counts
/// the packets that match `own`.
pub(crate) fn fill_scope_tables(
    taps: &[ScopedTap],
    own: &[Rule],
    families: &[Family],
    holds: usize,
) -> Result<Vec<ScopeEntry>, TableFull> {
    let mut ports = BTreeMap::<Direction, BTreeMap<u32, Vec<&ScopedTap>>>::new();
    for tap in taps {
        let of_direction = ports.entry(tap.direction).or_default();
        of_direction.entry(tap.port).or_default().push(tap);
    }
    let mut entries = Vec::new();
    for (direction, ports) in ports {
        for table in ScopeTable::all(&[direction], families) {
            let mut filler = Filler {
                table,
                holds,
                entries: Vec::new(),
                port: None,
                rank: OWN_RANK,
            };
            for rule in own.iter().filter(|rule| rule.family == table.family) {
                filler.push(rule, OUT_OF_SCOPE)?;
            }
            for (&port, taps) in &ports {
                filler.fill_port(port, taps)?;
            }
            entries.append(&mut filler.entries);
        }
    }
    entries.sort_unstable();
    entries.dedup();
    Ok(entries)
}

/// The pairs of one host on one port, as rules that each test one address, each with its tap's key.
///
/// All these pairs have the host's own prefixes at one end. So the first rules refuse every packet
/// with another address there, and the rest need only look at the far end. That takes the sum of the
/// two numbers of prefixes in place of their product.
struct PairsOfHost(Vec<(Rule, u32)>);

impl PairsOfHost {
    /// The other taps of `taps`, and the pairs among them, if this form is much the shorter.
    fn among<'a>(
        taps: &[&'a ScopedTap<'a>],
        table: ScopeTable,
    ) -> Option<(Vec<&'a ScopedTap<'a>>, Self)> {
        // The scope of a pair has its sources first, and a host is the source of what leaves it.
        let near = usize::from(table.direction == Direction::Ingress);
        let [near_field, far_field] = [near, 1 - near].map(|end| [Field::Src, Field::Dst][end]);
        let first = taps
            .iter()
            .find(|tap| tap.scope.matches.ends().is_some())?
            .scope;
        let own = first.matches.ends()?[near];
        let all = Rule::any(table.family);
        let ranges = |prefixes: &[Rule]| {
            let alike = prefixes.iter().filter(|it| it.family == table.family);
            Vec::from_iter(alike.map(|prefix| prefix.range(Field::Src)))
        };

        let excepts = first.excepts.iter().filter(|it| it.family == table.family);
        let foreign = gaps(ranges(own), all.range(near_field).1).into_iter();
        let refused = excepts
            .copied()
            .chain(foreign.map(|gap| all.with(near_field, gap)));
        let mut rules = Vec::from_iter(refused.map(|rule| (rule, OUT_OF_SCOPE)));
        let entries = |(rule, _): &(Rule, _)| rule.prefixes(near_field).len();
        let refusing: usize = rules.iter().map(entries).sum();

        let (mut others, mut far_prefixes) = (Vec::new(), 0);
        for &tap in taps {
            match tap.scope.matches.ends() {
                Some(ends)
                    if Arc::ptr_eq(ends[near], own) && tap.scope.excepts == first.excepts =>
                {
                    let far = ranges(ends[1 - near]);
                    far_prefixes += far.len();
                    rules.extend(
                        far.iter()
                            .map(|&range| (all.with(far_field, range), tap.key)),
                    );
                }
                _ => others.push(tap),
            }
        }
        let is_worth_it =
            ranges(own).len() * far_prefixes >= refusing + far_prefixes + LEAST_SAVING;
        is_worth_it.then_some((others, Self(rules)))
    }
}

/// The values from 0 to `highest` that are in none of `ranges`, which do not overlap.
fn gaps(mut ranges: Vec<Range>, highest: u128) -> Vec<Range> {
    ranges.sort_unstable();
    let (mut gaps, mut next) = (Vec::new(), Some(0));
    for (low, high) in ranges {
        gaps.extend(next.filter(|&next| next < low).map(|next| (next, low - 1)));
        next = (high < highest).then(|| high + 1);
    }
    gaps.extend(next.map(|next| (next, highest)));
    gaps
}

/// Fills one table.
struct Filler {
    table: ScopeTable,
    holds: usize,
    entries: Vec<ScopeEntry>,
    port: Option<u32>,
    rank: i32,
}

impl Filler {
    fn fill_port(&mut self, port: u32, taps: &[&ScopedTap]) -> Result<(), TableFull> {
        (self.port, self.rank) = (Some(port), OWN_RANK);
        let all = Rule::any(self.table.family);
        match PairsOfHost::among(taps, self.table) {
            Some((others, pairs)) => self.decide(&all, &others, Some(&pairs))?,
            None => self.decide(&all, taps, None)?,
        }
        // A packet that no entry matches keeps the port as its key.
        let rest = |entry: &mut ScopeEntry| {
            entry.port() == Some(port) && entry.key[1..] == [(0, 0); 5] && entry.tap == port
        };
        let is_decided =
            |entry: &ScopeEntry| entry.port() == Some(port) && entry.key[1..] == [(0, 0); 5];
        if self.entries.pop_if(rest).is_none() && !self.entries.last().is_some_and(is_decided) {
            self.push(&all, OUT_OF_SCOPE)?;
        }
        Ok(())
    }

    /// Sends each packet of `region` that one of `taps` or of `pairs` counts to that tap.
    fn decide(
        &mut self,
        region: &Rule,
        taps: &[&ScopedTap],
        pairs: Option<&PairsOfHost>,
    ) -> Result<(), TableFull> {
        for (at, tap) in taps.iter().enumerate() {
            let excepts = &tap.scope.excepts;
            let matches = tap.scope.matches.each().filter_map(|rule| rule.and(region));
            let matches: Vec<_> = matches
                .filter(|rule| rule.part_outside(excepts).is_some())
                .collect();
            for except in excepts.iter().filter_map(|rule| rule.and(region)) {
                if matches.iter().any(|rule| rule.and(&except).is_some()) {
                    // What one tap leaves out may belong to a later one.
                    self.decide(&except, &taps[at + 1..], pairs)?;
                    self.push(&except, OUT_OF_SCOPE)?;
                }
            }
            matches
                .iter()
                .try_for_each(|rule| self.push(rule, tap.key))?;
        }
        for (rule, tap) in pairs.iter().flat_map(|pairs| &pairs.0) {
            if let Some(rule) = rule.and(region) {
                self.push(&rule, *tap)?;
            }
        }
        Ok(())
    }

    /// Adds the entries of `rule`, which give way to all earlier ones.
    fn push(&mut self, rule: &Rule, tap: u32) -> Result<(), TableFull> {
        let Self { table, holds, .. } = *self;
        let mut choices = vec![[(0, 0); 6]];
        for &field in Field::ALL {
            let prefixes = rule.prefixes(field);
            if self.entries.len() + choices.len() * prefixes.len() > holds {
                return Err(TableFull { table, holds });
            }
            let with = |mut choice: [(u128, u128); 6], prefix| {
                choice[field as usize] = prefix;
                choice
            };
            choices = (choices.iter())
                .flat_map(|&choice| prefixes.iter().map(move |&prefix| with(choice, prefix)))
                .collect();
        }
        self.rank += i32::from(self.port.is_some());
        let port = self
            .port
            .map_or((0, 0), |port| (port.into(), port_of(u32::MAX).into()));
        self.entries.extend(choices.iter().map(|choice| {
            let [src, dst, proto, sport, dport, dscp] = *choice;
            let ports = (sport.0 << 16 | dport.0, sport.1 << 16 | dport.1);
            let key = [port, src, dst, proto, ports, (dscp.0 << 2, dscp.1 << 2)];
            ScopeEntry {
                table,
                rank: self.rank,
                key,
                tap,
            }
        }));
        Ok(())
    }
}
