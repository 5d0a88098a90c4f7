//! Arithmetic modulo a prime of up to 32 bits.

/// The integers modulo a prime. Operands are below the prime, and so is every result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    p: u32,
    /// ⌊(2^64 − 1) / p⌋, for Barrett reduction.
    reciprocal: u64,
}

impl Field {
    /// The field of `p` elements, if `p` is prime.
    pub fn new(p: u32) -> Option<Self> {
        is_prime(p).then(|| Self {
            p,
            reciprocal: u64::MAX / u64::from(p),
        })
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
        difference.wrapping_add(if borrow { self.p } else { 0 })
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
        (a != 0).then(|| self.pow(a, self.p - 2))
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

/// Whether `n` is prime.
pub fn is_prime(n: u32) -> bool {
    if n < 64 {
        return n >= 2 && (2..n).all(|divisor| !n.is_multiple_of(divisor));
    }
    // Miller–Rabin with the bases 2, 7 and 61 is exact for every 32-bit number.
    let ring = Field {
        p: n,
        reciprocal: u64::MAX / u64::from(n),
    };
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
        for p in [3, 257, 65_521, 2_147_483_647, 4_294_967_291] {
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
                assert_eq!(field.residue(field.signed(a)), a);
                assert_eq!(field.inv(a).map(|i| field.mul(a, i)), (a != 0).then_some(1));
            }
        }
    }
}
