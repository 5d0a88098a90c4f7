//! The words that a key adds to a bucket of the compact layout, and the way back to the key.
//!
//! A packet adds 1, each word of its key, and a few CRCs of its key, all modulo 2^32. The CRCs are
//! the *parity*. A last word of up to 8 bits is left out, since the parity gives it back.
//!
//! Dividing by a count of 2^t·u, with u odd, leaves the top t bits of each word unknown. A CRC is
//! linear in the key's bits, so the known bits of the parity are equations over GF(2) for them.
//! The equations that are left over are the evidence that the bucket held one flow.

use super::crc::CrcLane;
use super::field::odd_inverse;
use super::key::low_bits;
use super::{Key, Random};

/// The most cells in a bucket.
pub(super) const MAX_CELLS: usize = 14;
/// A last word of the key with no more bits than this has no cell.
const OMITTED_BITS: u32 = 8;

/// The words of a key of `key_bits` bits that have a cell.
fn stored_words(key_bits: u32) -> usize {
    key_bits.saturating_sub(OMITTED_BITS).div_ceil(32).max(1) as usize
}

/// The cells of a bucket. There is an even number, since Tofino updates two at once.
pub(super) fn cell_count(key_bits: u32) -> usize {
    let words = stored_words(key_bits);
    let least_parity = if words < 6 { 2 } else { 3 };
    (1 + words + least_parity).next_multiple_of(2)
}

/// How keys of one width lie in a bucket of the compact layout.
///
/// The bucket's cells are the count, the first [`key_words`](Self::key_words) words of the key, and
/// the CRC of the whole key under each of the [`parities`](Self::parities).
#[derive(Debug)]
pub(crate) struct CompactWords {
    key_bits: u32,
    parities: Vec<CrcLane>,
    /// The equations for each number of lost bits, up to the most that can be restored.
    systems: Vec<System>,
}

/// The equations for some unknown bits of a key, in echelon form: each row is a change of the key,
/// and what that does to the known bits of the parity.
#[derive(Debug)]
struct System(Vec<(u128, Key)>);

impl System {
    /// Changes `key` until as little of `error` is left as the rows allow, and returns the rest.
    fn reduce(&self, mut error: u128, key: &mut Key) -> u128 {
        for (effect, change) in &self.0 {
            if error >> effect.trailing_zeros() & 1 == 1 {
                error ^= effect;
                (key.0.iter_mut().zip(change.0)).for_each(|(word, change)| *word ^= change);
            }
        }
        error
    }
}

impl CompactWords {
    /// Draws polynomials until they restore as many bits as their number allows.
    pub(super) fn new(key_bits: u32, random: &mut Random) -> Self {
        let count = cell_count(key_bits) - 1 - stored_words(key_bits);
        loop {
            let mut words = Self {
                key_bits,
                parities: (0..count)
                    .map(|_| CrcLane::new(random, key_bits, None))
                    .collect(),
                systems: Vec::new(),
            };
            let restorable = (0..32).take_while(|&lost| words.spare_bits(lost) > 0);
            if let Some(systems) = restorable.map(|lost| words.system(lost)).collect() {
                words.systems = systems;
                return words;
            }
        }
    }

    /// How many words of the key have a cell.
    pub fn key_words(&self) -> usize {
        stored_words(self.key_bits)
    }

    /// The CRCs whose cells follow those of the key.
    #[cfg(feature = "files")]
    pub fn parities(&self) -> &[CrcLane] {
        &self.parities
    }

    /// What one packet of `key` adds to each cell of its buckets. The rest is zero.
    #[inline]
    pub(super) fn of(&self, key: &Key) -> [u32; MAX_CELLS] {
        let mut words = [0; MAX_CELLS];
        let (count, rest) = words.split_at_mut(1);
        let (stored, parity) = rest.split_at_mut(self.key_words());
        count[0] = 1;
        stored.copy_from_slice(&key.0[..stored.len()]);
        for (word, lane) in parity.iter_mut().zip(&self.parities) {
            *word = lane.crc(key);
        }
        words
    }

    /// The bits of parity that are known when each word has `lost` its top bits.
    pub(super) fn parity_bits(&self, lost: u32) -> u32 {
        self.parities.len() as u32 * (32 - lost)
    }

    /// How many of those are left to check the key with, once it is restored.
    pub(super) fn spare_bits(&self, lost: u32) -> u32 {
        let unknown: u32 = self.unknown(lost).0.map(u32::count_ones).iter().sum();
        self.parity_bits(lost).saturating_sub(unknown)
    }

    /// The bits of the key that the cells do not show.
    fn unknown(&self, lost: u32) -> Key {
        let mut unknown = Key::ones(self.key_bits);
        for word in &mut unknown.0[..self.key_words()] {
            *word &= !low_bits(32 - lost);
        }
        unknown
    }

    /// The known bits of the parity of `key`, side by side.
    fn known_parity(&self, key: &Key, lost: u32) -> u128 {
        side_by_side(self.parities.iter().map(|lane| lane.crc(key)), lost)
    }

    /// `None` if two keys that differ only in unknown bits can have the same known parity.
    fn system(&self, lost: u32) -> Option<System> {
        let mut system = System(Vec::new());
        for (word, unknown) in self.unknown(lost).0.into_iter().enumerate() {
            for bit in (0..32).filter(|bit| unknown >> bit & 1 == 1) {
                let mut change = Key::default();
                change.0[word] = 1 << bit;
                let effect = system.reduce(self.known_parity(&change, lost), &mut change);
                if effect == 0 {
                    return None;
                }
                system.0.push((effect, change));
            }
        }
        Some(system)
    }

    /// The one key that gives a bucket these cells, if there is one and it can be restored.
    pub(super) fn restore(&self, cells: &[u32]) -> Option<Key> {
        let lost = lost_bits(cells)?;
        let system = self.systems.get(lost as usize)?;
        let inverse = odd_inverse(cells[0] >> lost);
        let mut words = (cells[1..].iter()).map(|cell| (cell >> lost).wrapping_mul(inverse));
        let mut key = Key::default();
        for (word, known) in key.0[..self.key_words()].iter_mut().zip(&mut words) {
            *word = known & low_bits(32 - lost);
        }
        if !key.fits(self.key_bits) {
            return None;
        }
        let error = side_by_side(words, lost) ^ self.known_parity(&key, lost);
        (system.reduce(error, &mut key) == 0).then_some(key)
    }
}

/// The top bits that each word has lost, if the cells could be those of one flow.
pub(super) fn lost_bits(cells: &[u32]) -> Option<u32> {
    let lost = cells[0].trailing_zeros();
    (cells[0] != 0 && cells.iter().all(|cell| cell.trailing_zeros() >= lost)).then_some(lost)
}

/// Up to four words, each without its top `lost` bits.
fn side_by_side(words: impl Iterator<Item = u32>, lost: u32) -> u128 {
    words.fold(0, |all, word| {
        all << 32 | u128::from(word & low_bits(32 - lost))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn five_tuples_take_six_and_fourteen_cells() {
        assert_eq!(
            [32, 64, 104, 128, 256, 296].map(cell_count),
            [4, 6, 6, 8, 12, 14]
        );
        assert!((1..=320).all(|bits| cell_count(bits) <= MAX_CELLS));
    }

    #[test]
    fn a_key_comes_back_while_parity_is_spare_and_never_after() {
        let mut random = Random::new(1);
        for (bits, most) in [(1, 31), (30, 21), (41, 23), (104, 11), (296, 9), (320, 7)] {
            let words = CompactWords::new(bits, &mut random);
            for lost in 0..32 {
                for key in [Key::ones(bits), Key::random(bits, &mut random)] {
                    let count = (random.next_u32() | 1) << lost;
                    let cells = words.of(&key).map(|word| word.wrapping_mul(count));
                    let restored = words.restore(&cells[..cell_count(bits)]);
                    assert_eq!(restored, (lost <= most).then_some(key), "{bits}, {lost}");
                }
            }
        }
    }
}
