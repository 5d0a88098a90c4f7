//! A scope table, in a form that `bpf/scope.h` searches without trying every entry.
//!
//! One of the two addresses cuts the table up: the prefixes that the entries have for it divide all
//! addresses into *stretches*. A binary search finds a packet's stretch, which starts a chain of
//! just the rules whose prefix covers it. Of those that match, the first in the table's order wins.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::config::registers::ScopeEntry;
use crate::flow::Family;
use crate::flow::scope::Field;

/// The size of `struct rule` and of `struct stretch`, in 64-bit words.
pub(super) const RULE_WORDS: usize = 12;
pub(super) const STRETCH_WORDS: usize = 3;
/// The rule after the last of a chain.
const END: u32 = u32::MAX;

/// The value and the mask of each field of a [`ScopeEntry`], and the place of its tap's state.
pub(super) type Match = ([(u128, u128); 6], u32);

/// The entries that hold on `port`, in their order, and then one for all other packets.
pub(super) fn of_port<'a>(
    entries: impl Iterator<Item = &'a ScopeEntry>,
    port: u32,
    place_of: impl Fn(u32) -> u32,
) -> Vec<Match> {
    let here = entries.filter(|entry| u128::from(port) & entry.key[0].1 == entry.key[0].0);
    let here = here.map(|entry| (entry.key, place_of(entry.tap)));
    here.chain([([(0, 0); 6], place_of(port))]).collect()
}

/// The rules and stretches of one half of the tables.
pub(super) struct Index {
    /// The number of the half's first rule.
    pub first_rule: usize,
    pub rules: Vec<[u64; RULE_WORDS]>,
    pub stretches: Vec<[u64; STRETCH_WORDS]>,
}

impl Index {
    /// Adds a list of `matches`, and tells whether its stretches are of the destination.
    pub fn add(&mut self, family: Family, matches: &[Match]) -> bool {
        let all = Field::Src.any(family).1;
        // A mask with gaps counts as the prefix before its first gap.
        let prefix = |(value, mask): (u128, u128)| {
            let rest = u128::MAX.checked_shr((all & !mask).leading_zeros());
            let rest = rest.unwrap_or(0);
            (value & !rest, Reverse(value | rest))
        };
        let prefixes = |field: usize| matches.iter().map(move |(key, _)| prefix(key[field]));
        let by_dst =
            BTreeSet::from_iter(prefixes(2)).len() > BTreeSet::from_iter(prefixes(1)).len();
        let mut sorted: Vec<_> = prefixes(1 + usize::from(by_dst)).zip(0..).collect();
        sorted.sort_unstable();

        // The rules whose prefixes are still open, widest first, each with its last address.
        let mut open: Vec<(u128, u32)> = Vec::new();
        let start = self.stretches.len();
        for ((first, Reverse(last)), order) in sorted {
            self.close(start, &mut open, first);
            let number = (self.first_rule + self.rules.len()) as u32;
            let next = open.last().map_or(END, |&(_, rule)| rule);
            self.rules.push(rule(&matches[order], order as u32, next));
            self.begin(start, first, number);
            open.push((last, number));
        }
        self.close(start, &mut open, all);
        by_dst
    }

    /// Ends the prefixes that lie wholly below `address`.
    fn close(&mut self, start: usize, open: &mut Vec<(u128, u32)>, address: u128) {
        while let Some((last, _)) = open.pop_if(|&mut (last, _)| last < address) {
            self.begin(start, last + 1, open.last().map_or(END, |&(_, rule)| rule));
        }
    }

    /// Starts a stretch at `address`, in the list whose stretches are those from `start` on.
    fn begin(&mut self, start: usize, address: u128, rule: u32) {
        let [high, low] = halves(address);
        if self.stretches.len() > start {
            self.stretches.pop_if(|last| last[..2] == [high, low]);
        }
        self.stretches.push([high, low, rule.into()]);
    }
}

fn halves(address: u128) -> [u64; 2] {
    [(address >> 64) as u64, address as u64]
}

fn rule(&(key, tap): &Match, order: u32, next: u32) -> [u64; RULE_WORDS] {
    let flow = |[_, src, dst, proto, ports, tos]: [u128; 6]| {
        let ([a, b], [c, d]) = (halves(src), halves(dst));
        [a, b, c, d, (ports | proto << 32 | tos << 40) as u64]
    };
    let mut words = [0; RULE_WORDS];
    words[..5].copy_from_slice(&flow(key.map(|(value, _)| value)));
    words[5..10].copy_from_slice(&flow(key.map(|(_, mask)| mask)));
    (words[10], words[11]) = (u64::from(order) | u64::from(next) << 32, tap.into());
    words
}
