//! Functions built from the operations that IEEE 754 rounds exactly: + − × ÷ and square root.
//!
//! `f64::exp`, `powi` and `cbrt` may differ in the last bit between platforms, and that bit could
//! change a plan.

use std::f64::consts::{LN_2, TAU};

/// `x` to the power `n`.
pub fn power(x: f64, n: usize) -> f64 {
    (0..n).fold(1.0, |product, _| product * x)
}

/// e^−x, for x ≥ 0.
pub fn decay(x: f64) -> f64 {
    if x > 700.0 {
        return 0.0;
    }
    let halvings = (x / LN_2) as u64;
    let rest = x - halvings as f64 * LN_2;
    let growth = (1..=14)
        .rev()
        .fold(1.0, |sum, n| 1.0 + sum * rest / f64::from(n));
    f64::from_bits((1023 - halvings) << 52) / growth
}

/// The cube root of a positive number.
pub fn cube_root(x: f64) -> f64 {
    (0..20).fold(1.0, |root: f64, _| (root * x).sqrt().sqrt())
}

/// The probability that a standard normal variable exceeds `z`, within 0.3% of its value.
///
/// This is Börjesson and Sundberg's approximation.
pub fn normal_tail(z: f64) -> f64 {
    let scale = 0.661 * z.abs() + 0.339 * (z * z + 5.51).sqrt();
    let tail = decay(z * z / 2.0) / (TAU.sqrt() * scale);
    if z < 0.0 { 1.0 - tail } else { tail }
}

/// The least number in `low..=high` that passes `test`, which must pass from there on.
pub fn least(mut low: u64, mut high: u64, mut test: impl FnMut(u64) -> bool) -> Option<u64> {
    if low > high || !test(high) {
        return None;
    }
    while low < high {
        let middle = low + (high - low) / 2;
        if test(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    Some(low)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_agree_with_known_values() {
        let close = |ours: f64, known: f64, within: f64| (ours / known - 1.0).abs() < within;
        for x in [0.001, 0.7, 1.0, 33.3, 650.0] {
            assert!(close(decay(x), (-x).exp(), 1e-12), "{x}");
            assert!(close(cube_root(x * x), (x * x).cbrt(), 1e-10), "{x}");
        }
        for (z, tail) in [
            (-1.0, 0.841_345),
            (0.0, 0.5),
            (2.326_348, 0.01),
            (4.753_424, 1e-6),
        ] {
            assert!(close(normal_tail(z), tail, 0.003), "{z}");
        }
    }

    #[test]
    fn least_finds_each_boundary() {
        for boundary in 0..12 {
            let expected = (boundary <= 9).then_some(boundary.max(2));
            assert_eq!(least(2, 9, |n| n >= boundary), expected);
        }
    }
}
