//! Field arithmetic and MurmurHash3 in whatever vectors the processor has.
//!
//! Everything here is inlined into the caller, which is how it gets the caller's instruction set.

use std::ops::{Deref, DerefMut};

use pulp::Simd;

use crate::sketch::murmur::{FINISH, ROUND_OFFSET, SCRAMBLE};
use crate::sketch::{Field, Params};

/// The lanes of a row. Work is laid out in rows, which every vector width divides, so that results
/// and work counts are the same on every machine.
pub(super) const WIDTH: usize = 16;

/// One number in each lane.
pub(super) type Row = [u32; WIDTH];

/// Rows that start on a cache line.
pub(super) struct Rows {
    words: Vec<u32>,
    start: usize,
}

impl Rows {
    pub fn zeroed(rows: usize) -> Self {
        let mut words = vec![0; (rows + 1) * WIDTH];
        let start = words.as_ptr().align_offset(size_of::<Row>()).min(WIDTH);
        words.truncate(start + rows * WIDTH);
        Self { words, start }
    }
}

impl Deref for Rows {
    type Target = [u32];

    #[inline(always)]
    fn deref(&self) -> &[u32] {
        &self.words[self.start..]
    }
}

impl DerefMut for Rows {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u32] {
        &mut self.words[self.start..]
    }
}

/// Operations on vectors.
///
/// Products are divided by a constant R: 1 when p is the Mersenne prime, which reduces by a shift,
/// and otherwise 2^32, as in Montgomery's method.
#[derive(Clone, Copy)]
pub(super) struct Vectors<S, const MERSENNE: bool> {
    pub simd: S,
    pub field: Field,
}

impl<S: Simd, const MERSENNE: bool> Vectors<S, MERSENNE> {
    #[inline(always)]
    pub fn splat(self, value: u32) -> S::u32s {
        self.simd.splat_u32s(value)
    }

    /// a·b / R mod p.
    #[inline(always)]
    pub fn mul(self, a: S::u32s, b: S::u32s) -> S::u32s {
        let s = self.simd;
        if MERSENNE {
            // Doubling one factor splits the product at bit 31.
            let (low, high) = s.widening_mul_u32s(a, s.add_u32s(b, b));
            let sum = s.add_u32s(high, self.right(low, 1));
            s.min_u32s(sum, s.sub_u32s(sum, self.splat(Params::MERSENNE)))
        } else {
            let (low, high) = s.widening_mul_u32s(a, b);
            let multiple = self.times(low, self.field.word_inverse());
            self.sub(high, self.scale(multiple, self.field.p()))
        }
    }

    /// a·R mod p, so that a later [`mul`](Self::mul) by it is a plain product.
    #[inline(always)]
    pub fn raise(self, a: S::u32s) -> S::u32s {
        if MERSENNE {
            return a;
        }
        let unit = self.field.reduce(1 << 32);
        self.mul(a, self.splat(self.field.mul(unit, unit)))
    }

    /// a − b mod p.
    #[inline(always)]
    pub fn sub(self, a: S::u32s, b: S::u32s) -> S::u32s {
        let s = self.simd;
        let difference = s.sub_u32s(a, b);
        if MERSENNE {
            s.min_u32s(
                difference,
                s.add_u32s(difference, self.splat(Params::MERSENNE)),
            )
        } else {
            let wrapped = s.add_u32s(difference, self.splat(self.field.p()));
            s.select_u32s(s.equal_u32s(s.max_u32s(a, b), a), difference, wrapped)
        }
    }

    /// Replaces each zero by one, so that it cannot spoil a shared inversion.
    #[inline(always)]
    pub fn nonzero(self, a: S::u32s) -> S::u32s {
        self.simd.max_u32s(a, self.splat(1))
    }

    /// Replaces each x in the first `len` vectors by R / x, at three products each and one true
    /// inversion in all. No x is zero. The vectors after them, `len + 16` at most, are scratch.
    #[inline(always)]
    pub fn invert(self, tree: &mut [S::u32s], mut len: usize) {
        // Each level holds products of pairs from the last, so that no product waits for another.
        let (mut levels, mut depth, mut start) = ([0; 16], 0, 0);
        while len > 1 {
            let (level, next) = tree[start..].split_at_mut(len);
            let (low, high) = level.split_at(len.div_ceil(2));
            next[low.len() - 1] = low[low.len() - 1];
            for ((product, low), high) in next.iter_mut().zip(low).zip(high) {
                *product = self.mul(*low, *high);
            }
            levels[depth] = len;
            (depth, start, len) = (depth + 1, start + len, low.len());
        }
        tree[start] = self.invert_lanes(tree[start]);
        for &len in levels[..depth].iter().rev() {
            start -= len;
            let (level, next) = tree[start..].split_at_mut(len);
            let (low, high) = level.split_at_mut(len.div_ceil(2));
            if len % 2 == 1 {
                low[len / 2] = next[len / 2];
            }
            for ((inverse, low), high) in next.iter().zip(low).zip(high) {
                (*low, *high) = (self.mul(*high, *inverse), self.mul(*low, *inverse));
            }
        }
    }

    /// The same tree, across the lanes of one vector.
    #[inline(always)]
    fn invert_lanes(self, mut all: S::u32s) -> S::u32s {
        let mut others = self.raise(self.splat(1));
        for level in (0..S::U32_LANES.ilog2()).rev() {
            let partner = self.simd.rotate_right_u32s(all, 1 << level);
            (all, others) = (self.mul(all, partner), self.mul(others, partner));
        }
        let product: u32 = pulp::bytemuck::cast_slice(&[all])[0];
        let inverse = self.field.inv(product).expect("no factor is zero");
        self.mul(others, self.raise(self.splat(inverse)))
    }

    #[inline(always)]
    pub fn left(self, a: S::u32s, bits: u32) -> S::u32s {
        self.simd.wrapping_dyn_shl_u32s(a, self.splat(bits))
    }

    #[inline(always)]
    pub fn right(self, a: S::u32s, bits: u32) -> S::u32s {
        self.simd.wrapping_dyn_shr_u32s(a, self.splat(bits))
    }

    /// a·factor mod 2^32.
    #[inline(always)]
    fn times(self, a: S::u32s, factor: u32) -> S::u32s {
        self.simd.mul_u32s(a, self.splat(factor))
    }

    /// a·range / 2^32, which maps hashes onto `0..range`.
    #[inline(always)]
    pub fn scale(self, a: S::u32s, range: u32) -> S::u32s {
        self.simd.widening_mul_u32s(a, self.splat(range)).1
    }

    #[inline(always)]
    fn rotate(self, a: S::u32s, bits: u32) -> S::u32s {
        self.simd
            .or_u32s(self.left(a, bits), self.right(a, 32 - bits))
    }

    /// Takes one more word into a MurmurHash3 state.
    #[inline(always)]
    pub fn murmur_round(self, state: S::u32s, word: S::u32s) -> S::u32s {
        let word = self.times(self.rotate(self.times(word, SCRAMBLE[0]), 15), SCRAMBLE[1]);
        let state = self.times(self.rotate(self.simd.xor_u32s(state, word), 13), 5);
        self.simd.add_u32s(state, self.splat(ROUND_OFFSET))
    }

    /// The hash from a MurmurHash3 state that has taken `words` words.
    #[inline(always)]
    pub fn murmur_finish(self, state: S::u32s, words: usize) -> S::u32s {
        let s = self.simd;
        let h = s.xor_u32s(state, self.splat(4 * words as u32));
        let h = self.times(s.xor_u32s(h, self.right(h, 16)), FINISH[0]);
        let h = self.times(s.xor_u32s(h, self.right(h, 13)), FINISH[1]);
        s.xor_u32s(h, self.right(h, 16))
    }
}

#[cfg(test)]
mod tests {
    use pulp::bytemuck::cast_slice;

    use super::*;
    use crate::sketch::{Random, murmur};

    fn agrees_with_the_field<S: Simd, const MERSENNE: bool>(simd: S, p: u32) {
        let field = Field::new(p).unwrap();
        let v = Vectors::<S, MERSENNE> { simd, field };
        let mut random = Random::new(p.into());
        for rows in [1, 2, 7] {
            let mut draw = || {
                (0..rows * WIDTH)
                    .map(|_| [0, 1, p - 1, random.below(p)][random.below(8).min(3) as usize])
                    .collect::<Vec<_>>()
            };
            let (a, b) = (draw(), draw());
            let (left, right) = (S::as_simd_u32s(&a).0, S::as_simd_u32s(&b).0);
            let mut tree: Vec<_> = right.iter().map(|&x| v.nonzero(x)).collect();
            tree.resize(2 * right.len() + 16, v.splat(0));
            v.invert(&mut tree, right.len());
            let agree = |vector: &dyn Fn(usize) -> S::u32s, scalar: &dyn Fn(u32, u32) -> u32| {
                let ours: Vec<_> = (0..left.len()).map(vector).collect();
                let expected: Vec<_> = a.iter().zip(&b).map(|(&a, &b)| scalar(a, b)).collect();
                assert_eq!(cast_slice::<_, u32>(&ours), expected, "p = {p}");
            };
            agree(&|i| v.mul(left[i], tree[i]), &|a, b| {
                field.mul(a, field.inv(b.max(1)).unwrap())
            });
            agree(&|i| v.mul(left[i], v.raise(right[i])), &|a, b| {
                field.mul(a, b)
            });
            agree(&|i| v.sub(left[i], right[i]), &|a, b| field.sub(a, b));
            agree(
                &|i| v.murmur_finish(v.murmur_round(left[i], right[i]), 1),
                &|a, b| murmur::finish(a, &[murmur::scramble(b)]),
            );
        }
    }

    fn agrees_for_each_prime(simd: impl Simd) {
        agrees_with_the_field::<_, true>(simd, Params::MERSENNE);
        for p in [3, 65_521, 4_294_967_291] {
            agrees_with_the_field::<_, false>(simd, p);
        }
    }

    #[test]
    fn every_vector_width_agrees_with_the_field() {
        struct Native;
        impl pulp::WithSimd for Native {
            type Output = ();
            fn with_simd<S: Simd>(self, simd: S) {
                agrees_for_each_prime(simd);
            }
        }
        pulp::Arch::new().dispatch(Native);
        agrees_for_each_prime(pulp::Scalar);
        // The widths of NEON and AVX-512, on any processor.
        agrees_for_each_prime(pulp::Scalar128b);
        agrees_for_each_prime(pulp::Scalar512b);
    }
}
