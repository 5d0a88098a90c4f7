//! Testing many candidate keys at once, from their limbs.
//!
//! This test only narrows the search. Whatever it passes is confirmed in scalar arithmetic.

use pulp::Simd;

use super::vector::{Rows, Vectors, WIDTH};
use crate::sketch::key::low_bits;
use crate::sketch::limbs::{Piece, Source};
use crate::sketch::{Hashes, Key, Lane, Params, Scheme};

/// The most candidates tested at once. Each step is a short loop over all of them.
pub(super) const CHUNK: usize = 16 * WIDTH;
/// With this many check bits or more, the check hash rules out more than the bucket hash.
pub(super) const SELECTIVE_CHECK_BITS: u32 = 10;

/// A candidate that passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Hit {
    /// The bucket or line that it came from.
    pub lane: usize,
    pub slope: u32,
    /// The check bits that its limbs hold.
    pub check: u32,
    pub key: Key,
}

pub(super) struct CandidateTest<'a> {
    scheme: &'a Scheme,
    /// The pieces of the key in word order, and then those of the check.
    pieces: Vec<Piece>,
    /// Whether the bucket hash is the one that is tested.
    by_bucket: bool,
    /// Chunks of faults, hash states, words, the buckets and seeds of homes, and then each limb.
    chunks: Rows,
}

const HOMES: usize = 3 * CHUNK;
const SEEDS: usize = 4 * CHUNK;
const LIMBS: usize = 5 * CHUNK;

impl<'a> CandidateTest<'a> {
    pub fn new(scheme: &'a Scheme) -> Self {
        let mut pieces = scheme.limbs().pieces().to_vec();
        pieces.sort_by_key(|piece| match piece.source {
            Source::Word(word) => word,
            Source::Check => Key::WORDS,
        });
        Self {
            scheme,
            pieces,
            by_bucket: scheme.limbs().check_bits() < SELECTIVE_CHECK_BITS,
            chunks: Rows::zeroed((LIMBS + scheme.limbs().count() * CHUNK) / WIDTH),
        }
    }

    /// Says which buckets, numbered across all arrays, the first candidates must hash to.
    #[inline]
    pub fn set_homes(&mut self, buckets: &[u32]) {
        if self.by_bucket {
            self.chunks[HOMES..][..buckets.len()].copy_from_slice(buckets);
        }
    }

    /// Turns the first `count` homes into the seed of their array and their place in it.
    #[inline(always)]
    pub fn resolve_homes<S: Simd, const M: bool>(&mut self, v: Vectors<S, M>, count: usize) {
        let (true, Hashes::Murmur3(seeds)) = (self.by_bucket, self.scheme.hashes()) else {
            return;
        };
        let (s, Params { d, m, .. }) = (v.simd, *self.scheme.params());
        let seeds = &seeds[self.scheme.lane_index(Lane::Bucket(0))..][..d];
        let (homes, rest) = self.chunks[HOMES..].split_at_mut(SEEDS - HOMES);
        let homes = S::as_mut_simd_u32s(&mut homes[..count]).0;
        for (home, seed) in homes.iter_mut().zip(S::as_mut_simd_u32s(rest).0) {
            *seed = v.splat(seeds[0]);
            for &next in &seeds[1..] {
                let lower = s.min_u32s(*home, s.sub_u32s(*home, v.splat(m as u32)));
                *seed = s.select_u32s(s.equal_u32s(lower, *home), *seed, v.splat(next));
                *home = lower;
            }
        }
    }

    /// Repeats the first `period` homes over the whole chunk.
    #[inline(always)]
    pub fn repeat_homes(&mut self, period: usize) {
        if self.by_bucket {
            repeat::<CHUNK>(&mut self.chunks[HOMES..SEEDS], period);
            repeat::<CHUNK>(&mut self.chunks[SEEDS..LIMBS], period);
        }
    }

    /// Where to write one limb of every candidate.
    #[inline(always)]
    pub fn limb<S: Simd>(&mut self, limb: usize) -> &mut [S::u32s] {
        S::as_mut_simd_u32s(&mut self.chunks[LIMBS + limb * CHUNK..][..CHUNK]).0
    }

    /// Which of the first `count` candidates, in whole rows, have their limbs in range and pass
    /// one hash: for each lane, a mask of rows. A CRC needs a table look-up for each byte, so it
    /// is left to the scalar check.
    #[inline(always)]
    pub fn passing<S: Simd, const M: bool>(
        &mut self,
        v: Vectors<S, M>,
        count: usize,
    ) -> [u32; WIDTH] {
        let (scheme, s) = (self.scheme, v.simd);
        let (stride, len) = (CHUNK / S::U32_LANES, count / S::U32_LANES);
        let (faults, rest) = S::as_mut_simd_u32s(&mut self.chunks).0.split_at_mut(stride);
        let (states, rest) = rest.split_at_mut(stride);
        let (words, rest) = rest.split_at_mut(stride);
        let (homes, limbs) = rest.split_at(2 * stride);
        let (faults, states, words) = (&mut faults[..len], &mut states[..len], &mut words[..len]);
        let check_bits = scheme.limbs().check_bits();

        if let Hashes::Murmur3(seeds) = scheme.hashes() {
            let m = scheme.params().m as u32;
            if self.by_bucket {
                states.copy_from_slice(&homes[stride..][..len]);
            } else {
                states.fill(v.splat(seeds[scheme.lane_index(Lane::Check)]));
            }
            for pieces in self.pieces.chunk_by(|a, b| a.source == b.source) {
                gather(v, pieces, limbs, words);
                if pieces[0].source != Source::Check {
                    for (state, word) in states.iter_mut().zip(&*words) {
                        *state = v.murmur_round(*state, *word);
                    }
                }
            }
            let key_words = scheme.words();
            if self.by_bucket {
                for ((fault, state), home) in faults.iter_mut().zip(&*states).zip(homes) {
                    *fault = s.xor_u32s(v.scale(v.murmur_finish(*state, key_words), m), *home);
                }
            } else {
                let mask = v.splat(low_bits(check_bits));
                for ((fault, state), check) in faults.iter_mut().zip(&*states).zip(&*words) {
                    *fault =
                        s.xor_u32s(s.and_u32s(v.murmur_finish(*state, key_words), mask), *check);
                }
            }
        } else {
            faults.fill(v.splat(0));
        }
        for (limb, &width) in limbs.chunks_exact(stride).zip(scheme.limbs().widths()) {
            let excess = v.splat(!low_bits(width));
            for (fault, limb) in faults.iter_mut().zip(limb) {
                *fault = s.or_u32s(*fault, s.and_u32s(*limb, excess));
            }
        }

        let mut failing = [u32::MAX; WIDTH];
        for row in faults.chunks_exact(WIDTH / S::U32_LANES).rev() {
            for (mask, fault) in S::as_mut_simd_u32s(&mut failing).0.iter_mut().zip(row) {
                *mask = s.or_u32s(s.add_u32s(*mask, *mask), s.min_u32s(*fault, v.splat(1)));
            }
        }
        failing.map(|mask| !mask)
    }

    /// Appends the candidate at `position`.
    #[inline(always)]
    pub fn keep(&self, position: usize, lane: usize, slope: u32, hits: &mut Vec<Hit>) {
        let limbs = &self.chunks[LIMBS + position..];
        hits.push(Hit {
            lane,
            slope,
            ..Hit::default()
        });
        let hit = hits.last_mut().expect("one was just pushed");
        for piece in &self.pieces {
            let bits = (limbs[piece.limb * CHUNK] >> piece.to & low_bits(piece.bits)) << piece.from;
            match piece.source {
                Source::Word(word) => hit.key.0[word] |= bits,
                Source::Check => hit.check |= bits,
            }
        }
    }
}

/// Puts the pieces of one word back together.
#[inline(always)]
fn gather<S: Simd, const M: bool>(
    v: Vectors<S, M>,
    pieces: &[Piece],
    limbs: &[S::u32s],
    words: &mut [S::u32s],
) {
    let s = v.simd;
    for (index, piece) in pieces.iter().enumerate() {
        let limb = &limbs[piece.limb * CHUNK / S::U32_LANES..];
        let (mask, to, from) = (v.splat(low_bits(piece.bits)), piece.to, piece.from);
        // A word's first piece is its low end.
        if index == 0 {
            for (word, limb) in words.iter_mut().zip(limb) {
                *word = s.and_u32s(v.right(*limb, to), mask);
            }
        } else {
            for (word, limb) in words.iter_mut().zip(limb) {
                let bits = s.and_u32s(v.right(*limb, to), mask);
                *word = s.or_u32s(*word, v.left(bits, from));
            }
        }
    }
}

/// Copies the first `period` values over the first `LEN`. Both are powers of two.
#[inline(always)]
pub(super) fn repeat<const LEN: usize>(values: &mut [u32], period: usize) {
    for half in [1, 2, 4, 8, 16, 32, 64, 128] {
        if (period..LEN).contains(&half) {
            values.copy_within(..half, half);
        }
    }
}
