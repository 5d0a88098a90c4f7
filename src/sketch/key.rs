//! What a sketch counts by.

use super::Random;

/// A key of up to 320 bits.
///
/// A key of n bits fills whole words from the first, then the low bits of one more. The rest is
/// zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub [u32; Key::WORDS]);

impl Key {
    /// The number of 32-bit words in the widest key.
    pub const WORDS: usize = 10;

    /// The key whose `bits` bits are all set.
    pub fn ones(bits: u32) -> Self {
        Self(std::array::from_fn(|word| {
            low_bits(Self::word_bits(bits, word))
        }))
    }

    /// A uniformly random key of `bits` bits.
    pub fn random(bits: u32, random: &mut Random) -> Self {
        Self(Self::ones(bits).0.map(|mask| {
            if mask == 0 {
                0
            } else {
                random.next_u32() & mask
            }
        }))
    }

    /// How many bits of a `bits`-bit key lie in word `word`.
    pub fn word_bits(bits: u32, word: usize) -> u32 {
        bits.saturating_sub(32 * word as u32).min(32)
    }

    /// Whether the key has at most `bits` bits.
    #[inline]
    pub fn fits(&self, bits: u32) -> bool {
        match self.0.get(bits as usize / 32..) {
            Some([last, rest @ ..]) => rest.iter().fold(last >> (bits % 32), |a, b| a | b) == 0,
            _ => true,
        }
    }

    /// The integer id that [`Key::from`] was given.
    pub fn id(&self) -> u64 {
        u64::from(self.0[0]) | u64::from(self.0[1]) << 32
    }
}

impl From<u64> for Key {
    fn from(id: u64) -> Self {
        let mut key = Self::default();
        key.0[..2].copy_from_slice(&[id as u32, (id >> 32) as u32]);
        key
    }
}

/// A mask of the low `bits` bits, for 0 to 32.
#[inline]
pub(crate) fn low_bits(bits: u32) -> u32 {
    ((1_u64 << bits) - 1) as u32
}
