//! Arithmetic modulo a prime of up to 32 bits.

use std::hint::select_unpredictable;

use super::key::low_bits;

/// The integers modulo a prime. Operands are below the prime, and so is every result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    p: u32,
    /// ⌊(2^64 − 1) / p⌋, for Barrett reduction.
    reciprocal: u64,
    /// 1 / p mod 2^32, for Montgomery reduction.
    word_inverse: u32,
}

impl Field {
    /// The field of `p` elements, if `p` is prime.
    pub fn new(p: u32) -> Option<Self> {
        is_prime(p).then(|| Self::ring(p))
    }

    fn ring(p: u32) -> Self {
        Self {
            p,
            reciprocal: u64::MAX / u64::from(p),
            word_inverse: odd_inverse(p),
        }
    }

    /// 1 / p mod 2^32, for an odd p.
    #[inline]
    pub(super) fn word_inverse(self) -> u32 {
        self.word_inverse
    }

    /// The prime.
    #[inline]
    pub fn p(self) -> u32 {
        self.p
    }

    /// `x` mod p, for any `x`.
    #[inline]
    pub fn reduce(self, x: u64) -> u32 {
        let p = u64::from(self.p);
        let quotient = ((u128::from(x) * u128::from(self.reciprocal)) >> 64) as u64;
        let rest = x - quotient * p;
        rest.min(rest.wrapping_sub(p)) as u32
    }

    /// a + b.
    #[inline]
    pub fn add(self, a: u32, b: u32) -> u32 {
        let sum = u64::from(a) + u64::from(b);
        sum.min(sum.wrapping_sub(u64::from(self.p))) as u32
    }

    /// a − b.
    #[inline]
    pub fn sub(self, a: u32, b: u32) -> u32 {
        let (difference, borrow) = a.overflowing_sub(b);
        difference.wrapping_add(select_unpredictable(borrow, self.p, 0))
    }

    /// −a.
    #[inline]
    pub fn neg(self, a: u32) -> u32 {
        self.sub(0, a)
    }

    /// a · b.
    #[inline]
    pub fn mul(self, a: u32, b: u32) -> u32 {
        self.reduce(u64::from(a) * u64::from(b))
    }

    /// `base` to the power `exponent`.
    pub fn pow(self, mut base: u32, mut exponent: u32) -> u32 {
        let mut result = 1;
        while exponent > 0 {
            if exponent & 1 == 1 {
                result = self.mul(result, base);
            }
            base = self.mul(base, base);
            exponent >>= 1;
        }
        result
    }

    /// 1 / a. Zero has no inverse.
    pub fn inv(self, a: u32) -> Option<u32> {
        if a <= 1 {
            return (a == 1).then_some(1);
        }
        // The binary GCD, with its halvings put off to the end. It keeps u·a ≡ x·2^twos and
        // v·a ≡ y·2^twos, and takes a third of the time of raising to the power p − 2.
        let mut twos = a.trailing_zeros();
        let (mut x, mut y) = (i64::from(a >> twos), i64::from(self.p));
        let (mut u, mut v) = (1_i64, 0_i64);
        while x != y {
            let (gap, smaller) = (x - y, x < y);
            let zeros = gap.trailing_zeros();
            (u, v) = select_unpredictable(smaller, (v - u, u), (u - v, v));
            (x, y) = (gap.abs() >> zeros, x.min(y));
            v <<= zeros;
            twos += zeros;
        }
        let scaled = (u + (u >> 63 & i64::from(self.p))) as u32;
        Some(self.halve(self.halve(scaled, twos / 2), twos - twos / 2))
    }

    /// a / b. It is quick when the two stand for integers that divide exactly.
    #[inline]
    pub(super) fn div(self, a: u32, b: u32) -> Option<u32> {
        let (top, bottom) = (self.signed(a), self.signed(b));
        match top.checked_rem(bottom)? {
            0 => Some(self.residue(top / bottom)),
            _ => Some(self.mul(a, self.inv(b)?)),
        }
    }

    /// a / 2^times, for an odd p and up to 32 times.
    #[inline]
    fn halve(self, a: u32, times: u32) -> u32 {
        let multiple = a.wrapping_mul(self.word_inverse).wrapping_neg() & low_bits(times);
        ((u64::from(a) + u64::from(multiple) * u64::from(self.p)) >> times) as u32
    }

    /// a·b − c·d.
    #[inline]
    pub(super) fn cross(self, a: u32, b: u32, c: u32, d: u32) -> u32 {
        let (left, right) = (u64::from(a) * u64::from(b), u64::from(c) * u64::from(d));
        let (difference, borrow) = left.overflowing_sub(right);
        let square = u64::from(self.p) * u64::from(self.p);
        self.reduce(difference.wrapping_add(select_unpredictable(borrow, square, 0)))
    }

    /// The element that stands for a signed integer.
    #[inline]
    pub fn residue(self, x: i64) -> u32 {
        let magnitude = self.reduce(x.unsigned_abs());
        if x < 0 {
            self.neg(magnitude)
        } else {
            magnitude
        }
    }

    /// The integer within ±(p − 1)/2 that `a` stands for.
    #[inline]
    pub fn signed(self, a: u32) -> i64 {
        i64::from(a) - if a > self.p / 2 { i64::from(self.p) } else { 0 }
    }
}

/// 1 / `odd` modulo 2^32.
pub(super) fn odd_inverse(odd: u32) -> u32 {
    // An odd number is its own inverse to three bits, and each Newton step doubles the bits.
    let newton = |x: u32, _| x.wrapping_mul(2_u32.wrapping_sub(odd.wrapping_mul(x)));
    (0..4).fold(odd, newton)
}

/// Whether `n` is prime.
pub fn is_prime(n: u32) -> bool {
    if n < 64 {
        return n >= 2 && (2..n).all(|divisor| !n.is_multiple_of(divisor));
    }
    // Miller–Rabin with the bases 2, 7 and 61 is exact for every 32-bit number.
    let ring = Field::ring(n);
    let twos = (n - 1).trailing_zeros();
    twos > 0
        && [2, 7, 61].into_iter().all(|base| {
            let first = ring.pow(base, (n - 1) >> twos);
            let squares = std::iter::successors(Some(first), |&x| Some(ring.mul(x, x)));
            first == 1 || squares.take(twos as usize).any(|x| x == n - 1)
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Random;

    #[test]
    fn primality_agrees_with_trial_division() {
        for n in (0..3000)
            .chain(u32::MAX - 300..=u32::MAX)
            .chain([3_215_031_751])
        {
            let by_division = n >= 2 && (2..=n.isqrt()).all(|d| !n.is_multiple_of(d));
            assert_eq!(is_prime(n), by_division, "{n}");
        }
    }

    #[test]
    fn arithmetic_agrees_with_wide_integers() {
        let mut random = Random::new(1);
        for p in [2, 3, 257, 65_521, 2_147_483_647, 4_294_967_291] {
            let field = Field::new(p).unwrap();
            let wide = |x: i128| x.rem_euclid(p.into()) as u32;
            assert_eq!(field.reduce(u64::MAX), wide(u64::MAX.into()));
            assert_eq!(field.residue(i64::MIN), wide(i64::MIN.into()));
            for _ in 0..500 {
                let (a, b) = (random.below(p), p - 1 - random.below(p.min(9)));
                let (x, y) = (i128::from(a), i128::from(b));
                assert_eq!(field.add(a, b), wide(x + y));
                assert_eq!(field.sub(a, b), wide(x - y));
                assert_eq!(field.mul(a, b), wide(x * y));
                assert_eq!(
                    field.div(a, b).map(|q| field.mul(q, b)),
                    (b != 0).then_some(a)
                );
                assert_eq!(field.cross(a, a, b, b), wide(x * x - y * y));
                assert_eq!(field.residue(field.signed(a)), a);
                assert_eq!(field.inv(a).map(|i| field.mul(a, i)), (a != 0).then_some(1));
            }
        }
    }
}
