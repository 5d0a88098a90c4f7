//! Hashes that Tofino can compute: a CRC, then a shuffled table.
//!
//! A CRC is linear, so structured keys land in structured buckets. Each lane therefore has its own
//! polynomial, and a lane with a range sends the low bits of its CRC through a shuffled table.

use super::{Key, Random};

/// The least number of entries that a shuffled table has for each value.
pub(crate) const ENTRIES_A_VALUE: usize = 4;

/// The entries of the shuffled table onto `0..range`.
pub(crate) fn table_size(range: usize) -> usize {
    (ENTRIES_A_VALUE * range).next_power_of_two().max(1024)
}

/// One CRC hash: 32 bits, most significant bit first, with no initial value and no final XOR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CrcLane {
    polynomial: u32,
    key_bytes: usize,
    by_byte: Vec<u32>,
    table: Vec<u32>,
}

impl CrcLane {
    /// A lane onto `0..range`, or onto all 32 bits without a range.
    pub(super) fn new(random: &mut Random, key_bits: u32, range: Option<u32>) -> Self {
        let polynomial = random.next_u32() | 1;
        let step = |crc: u32, _| crc << 1 ^ if crc >> 31 == 1 { polynomial } else { 0 };
        let by_byte = (0..256_u32)
            .map(|byte| (0..8).fold(byte << 24, step))
            .collect();
        let mut table = range.map_or(Vec::new(), |range| {
            let size = table_size(range as usize) as u32;
            (0..size).map(|index| index % range).collect()
        });
        random.shuffle(&mut table);
        Self {
            polynomial,
            key_bytes: key_bits.div_ceil(8) as usize,
            by_byte,
            table,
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
            size => self.table[crc as usize & (size - 1)],
        }
    }
}
