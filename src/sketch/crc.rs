//! Hashes that Tofino can compute: a CRC, then a shuffled table.
//!
//! A CRC is linear, so structured keys land in structured buckets. Each lane therefore has its own
//! polynomial, and a lane with a range sends the low bits of its CRC through a shuffled table.
//!
//! That leaves one weakness. If two keys of a run or a grid get the same table index, then so does
//! every pair that differs in the same bits. So the table has more entries than a sketch has
//! victims, and its polynomial is one that keeps the common runs and grids apart.
//!
//! Polynomials and tables do not depend on the width of the key, so both families share them.

use super::key::low_bits;
use super::{Key, Random};

/// The least number of entries that a table has for each value, at the sizes that a switch holds.
pub(crate) const ENTRIES_A_VALUE: usize = 16;

/// Where the low bits of a flow's fields lie, counted from the end of the key. The first three are
/// the addresses of a host pair, and the rest the ports and addresses of a five-tuple.
const RUNS: [usize; 12] = [0, 32, 128, 8, 9, 24, 25, 40, 48, 72, 80, 168];
/// Pairs of those that vary together.
const GRIDS: [(usize, usize); 6] = [(0, 32), (8, 24), (8, 40), (24, 40), (24, 72), (40, 72)];

/// The entries of the shuffled table onto `0..range`.
pub(crate) fn table_size(range: usize) -> usize {
    let entries = if range <= 1 << 16 { ENTRIES_A_VALUE } else { 4 };
    (entries * range).next_power_of_two().max(1024)
}

/// The most entries that a table of the compact layout has.
const COMPACT_TABLE: usize = 4096;

/// How many CRC bits go through the table onto `0..range` in the compact layout, and how many more
/// are added to its value. That keeps the table small, however large the sketch.
pub(crate) fn compact_bits(range: usize) -> (u32, u32) {
    let all = (ENTRIES_A_VALUE * range).next_power_of_two().max(1024);
    let table = all.min(COMPACT_TABLE);
    (table.ilog2(), (all / table).ilog2())
}

/// A polynomial whose low bits keep runs and grids apart in `size` values, if there is a size.
fn draw_polynomial(random: &mut Random, size: Option<usize>) -> u32 {
    // About one polynomial in a hundred passes.
    loop {
        let candidate = random.next_u32() | 1;
        if size.is_none_or(|size| spreads(candidate, size)) {
            return candidate;
        }
    }
}

/// `crc` times x, modulo `polynomial`.
fn step(crc: u32, polynomial: u32) -> u32 {
    crc << 1 ^ if crc >> 31 == 1 { polynomial } else { 0 }
}

/// Whether each aligned run or grid of up to a quarter of `size` keys gets distinct table indices.
fn spreads(polynomial: u32, size: usize) -> bool {
    let mut crc = polynomial;
    let by_bit: [u32; 200] = std::array::from_fn(|_| {
        let index = crc & (size as u32 - 1);
        crc = step(crc, polynomial);
        index
    });
    let bits = size.ilog2() as usize - 2;
    let side = |start: usize| &by_bit[start..start + bits / 2];
    (RUNS.iter()).all(|&start| are_independent(&mut by_bit[start..start + bits].to_vec()))
        && (GRIDS.iter()).all(|&(a, b)| are_independent(&mut [side(a), side(b)].concat()))
}

/// Whether no XOR of some of `rows` is zero.
fn are_independent(rows: &mut [u32]) -> bool {
    let [first, rest @ ..] = rows else {
        return true;
    };
    let pivot = *first & first.wrapping_neg();
    for row in rest.iter_mut().filter(|row| **row & pivot != 0) {
        *row ^= *first;
    }
    pivot != 0 && are_independent(rest)
}

/// One CRC hash: 32 bits, most significant bit first, with no initial value and no final XOR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CrcLane {
    polynomial: u32,
    key_bytes: usize,
    by_byte: Vec<u32>,
    table: Vec<u32>,
    added_bits: u32,
}

impl CrcLane {
    /// A lane onto `0..range`, or onto all 32 bits without a range.
    pub(super) fn new(random: &mut Random, key_bits: u32, range: Option<u32>) -> Self {
        let size = range.map(|range| table_size(range as usize));
        let polynomial = draw_polynomial(random, size);
        let mut table: Vec<u32> = (0..size.unwrap_or(0) as u32)
            .map(|index| index % range.unwrap_or(1))
            .collect();
        random.shuffle(&mut table);
        Self::with(polynomial, key_bits, table)
    }

    /// A lane onto `0..range` for the compact layout. Its table holds the starts of runs of buckets,
    /// evenly spaced, and the added bits pick one bucket of the run.
    pub(super) fn compact(random: &mut Random, key_bits: u32, range: u32) -> Self {
        let (table_bits, added_bits) = compact_bits(range as usize);
        let polynomial = draw_polynomial(random, Some(1 << (table_bits + added_bits)));
        let starts = u64::from(range - low_bits(added_bits));
        let mut table: Vec<u32> = (0..1 << table_bits)
            .map(|index| ((index * starts + starts / 2) >> table_bits) as u32)
            .collect();
        random.shuffle(&mut table);
        Self {
            added_bits,
            ..Self::with(polynomial, key_bits, table)
        }
    }

    fn with(polynomial: u32, key_bits: u32, table: Vec<u32>) -> Self {
        let by_byte = (0..256_u32)
            .map(|byte| (0..8).fold(byte << 24, |crc, _| step(crc, polynomial)))
            .collect();
        Self {
            polynomial,
            key_bytes: key_bits.div_ceil(8) as usize,
            by_byte,
            table,
            added_bits: 0,
        }
    }

    /// The polynomial, without its x^32 term.
    pub fn polynomial(&self) -> u32 {
        self.polynomial
    }

    /// The table that the low bits of the CRC index. It is empty for a lane without a range.
    pub fn table(&self) -> &[u32] {
        &self.table
    }

    /// How many bits of the CRC, next above those that index the table, are added to its value.
    /// Only a compact sketch of more than 256 buckets has any.
    #[cfg(feature = "files")]
    pub(crate) fn added_bits(&self) -> u32 {
        self.added_bits
    }

    /// The CRC of `key`, whose words are read in network byte order.
    #[inline]
    pub fn crc(&self, key: &Key) -> u32 {
        let mut crc = 0_u32;
        for (index, word) in key.0.iter().enumerate().take(self.key_bytes.div_ceil(4)) {
            let bytes = (self.key_bytes - 4 * index).min(4);
            for &byte in &word.to_be_bytes()[4 - bytes..] {
                crc = crc << 8 ^ self.by_byte[usize::from((crc >> 24) as u8 ^ byte)];
            }
        }
        crc
    }

    /// The hash of `key`: its CRC, through the table if there is one.
    #[inline]
    pub fn hash(&self, key: &Key) -> u32 {
        let crc = self.crc(key);
        match self.table.len() {
            0 => crc,
            size => {
                let added = crc >> size.trailing_zeros() & low_bits(self.added_bits);
                self.table[crc as usize & (size - 1)] + added
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn matches_the_published_check_value() {
        // CRC-32/CKSUM of "123456789" is 0x765e7680, after a final XOR with all ones.
        let polynomial = 0x04c1_1db7;
        let lane = CrcLane::with(polynomial, 72, Vec::new());
        let mut key = Key::default();
        key.0[..3].copy_from_slice(&[0x3132_3334, 0x3536_3738, 0x39]);
        assert_eq!(!lane.hash(&key), 0x765e_7680);
    }

    #[test]
    fn a_run_of_ports_or_a_grid_of_hosts_never_shares_a_table_entry() {
        let mut random = Random::new(1);
        for _ in 0..20 {
            let lane = CrcLane::new(&mut random, 104, Some(28));
            let shapes: [fn(u32) -> [u32; 3]; 3] =
                [|n| [0, 0, n << 16], |n| [0, 0, n], |n| [n / 16, n % 16, 0]];
            for shape in shapes {
                let index = |n| {
                    let mut key = Key::default();
                    key.0[..3].copy_from_slice(&shape(n));
                    lane.crc(&key) % 1024
                };
                assert_eq!((0..256).map(index).collect::<BTreeSet<_>>().len(), 256);
            }
        }
    }

    #[test]
    fn a_compact_lane_stays_in_range_and_reaches_both_ends() {
        for range in [1, 79, 256, 257, 1000, 4096, 41_234, 1 << 22] {
            let lane = CrcLane::compact(&mut Random::new(1), 104, range);
            let run = 1 << lane.added_bits;
            let (first, last) = (lane.table.iter().min(), lane.table.iter().max());
            assert!(lane.table.len() <= COMPACT_TABLE);
            assert!(*first.unwrap() <= range / 4096, "{range}");
            assert!((range - range / 4096..=range).contains(&(last.unwrap() + run)));
        }
    }

    #[test]
    fn both_families_get_the_same_polynomial_and_table() {
        let [ipv4, ipv6] = [104, 296].map(|bits| CrcLane::new(&mut Random::new(1), bits, Some(99)));
        assert_eq!((ipv4.polynomial, ipv4.table), (ipv6.polynomial, ipv6.table));
    }
}
