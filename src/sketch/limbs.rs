//! Cutting a key, and its check hash, into limbs that stay below p.
//!
//! Each word of the key first gives as many full limbs as it can, from its low end, so that a
//! switch forms most limbs with one mask. The leftover bits and then the check hash fill the
//! remaining limbs.
//!
//! Spare bits hold a hash of the key, not zeros. Zeros would check little: when the flows in a
//! bucket agree on a limb, every false solution has that same limb too.

use super::key::{Key, low_bits};

/// Where the bits of a [`Piece`] come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// This word of the key.
    Word(usize),
    /// The check hash.
    Check,
}

/// A run of bits that goes into a limb.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// What it is cut from.
    pub source: Source,
    /// Its lowest bit in the source.
    pub from: u32,
    /// Its width.
    pub bits: u32,
    /// The limb it goes into.
    pub limb: usize,
    /// Its lowest bit in the limb.
    pub to: u32,
}

/// The way that keys of one width are cut for one prime.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limbs {
    pieces: Vec<Piece>,
    widths: Vec<u32>,
    check_bits: u32,
}

impl Limbs {
    /// The cut for `key_bits`-bit keys with at least `min_check_bits` bits of check hash.
    pub fn new(key_bits: u32, min_check_bits: u32, p: u32) -> Self {
        let width = p.ilog2();
        let count = (key_bits + min_check_bits).div_ceil(width);
        let check_bits = (count * width - key_bits).min(32);
        let mut limbs = Self {
            pieces: Vec::new(),
            widths: Vec::new(),
            check_bits,
        };
        let mut leftovers = Vec::new();
        for word in 0..Key::WORDS {
            let bits = Key::word_bits(key_bits, word);
            let whole = bits - bits % width;
            limbs.append(Source::Word(word), 0..whole, width);
            leftovers.push((Source::Word(word), whole..bits));
        }
        for (source, bits) in leftovers
            .into_iter()
            .chain([(Source::Check, 0..check_bits)])
        {
            limbs.append(source, bits, width);
        }
        limbs
    }

    /// No limbs and no check bits, as the compact layout has.
    pub(super) fn none() -> Self {
        Self {
            pieces: Vec::new(),
            widths: Vec::new(),
            check_bits: 0,
        }
    }

    fn append(&mut self, source: Source, mut range: std::ops::Range<u32>, width: u32) {
        while !range.is_empty() {
            if self.widths.last().is_none_or(|&used| used == width) {
                self.widths.push(0);
            }
            let limb = self.widths.len() - 1;
            let to = self.widths[limb];
            let bits = (range.end - range.start).min(width - to);
            self.pieces.push(Piece {
                source,
                from: range.start,
                bits,
                limb,
                to,
            });
            self.widths[limb] += bits;
            range.start += bits;
        }
    }

    /// The number of limbs.
    pub fn count(&self) -> usize {
        self.widths.len()
    }

    /// The bits in use in each limb.
    pub fn widths(&self) -> &[u32] {
        &self.widths
    }

    /// Every piece, in limb order.
    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// How many low bits of the check hash the limbs hold.
    pub fn check_bits(&self) -> u32 {
        self.check_bits
    }

    /// Writes the limbs of `key`, whose check hash is `check`, to `limbs`.
    #[inline]
    pub fn cut(&self, key: &Key, check: u32, limbs: &mut [u32]) {
        limbs.fill(0);
        for piece in &self.pieces {
            let source = match piece.source {
                Source::Word(word) => key.0[word],
                Source::Check => check,
            };
            limbs[piece.limb] |= (source >> piece.from & low_bits(piece.bits)) << piece.to;
        }
    }

    /// The key and check bits that `limbs` hold, unless a limb is too wide.
    #[inline]
    pub fn join(&self, limbs: &[u32]) -> Option<(Key, u32)> {
        if limbs
            .iter()
            .zip(&self.widths)
            .any(|(limb, width)| limb >> width != 0)
        {
            return None;
        }
        let (mut key, mut check) = (Key::default(), 0);
        for piece in &self.pieces {
            let bits = (limbs[piece.limb] >> piece.to & low_bits(piece.bits)) << piece.from;
            match piece.source {
                Source::Word(word) => key.0[word] |= bits,
                Source::Check => check |= bits,
            }
        }
        Some((key, check))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Random;

    #[test]
    fn limbs_stay_below_p_and_join_back() {
        let mut random = Random::new(2);
        for p in [3, 257, 65_521, 2_147_483_647, 4_294_967_291] {
            for bits in [1, 30, 32, 64, 104, 296, 320] {
                let limbs = Limbs::new(bits, 16, p);
                for key in [
                    Key::default(),
                    Key::ones(bits),
                    Key::random(bits, &mut random),
                ] {
                    let mut cut = vec![0; limbs.count()];
                    limbs.cut(&key, u32::MAX, &mut cut);
                    assert!(cut.iter().all(|&limb| limb < p));
                    assert_eq!(limbs.join(&cut), Some((key, low_bits(limbs.check_bits()))));
                }
            }
        }
    }

    #[test]
    fn the_ipv4_five_tuple_gets_its_check_for_free() {
        let limbs = Limbs::new(104, 16, 2_147_483_647);
        assert_eq!((limbs.count(), limbs.check_bits()), (4, 16));
    }
}
