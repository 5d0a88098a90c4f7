//! The number of flows, from the variance of the count cells.

use crate::sketch::extract::residue::Residue;
use crate::sketch::{Params, Scheme, coefficients};

/// What the count cells say about the flows.
pub(super) struct CountVariance {
    /// (Σc)² / Σc².
    pub flows: f64,
    /// The most flows that the total allows, if they all lose or all gain.
    pub most: f64,
    /// The degrees of freedom in Σc².
    pub measures: f64,
    /// Whether the cells look like sums of similar counts, placed at random.
    pub is_plain: bool,
}

/// The counts of one slot, divided by its mean coefficient, less their expected value.
struct Deviations {
    values: Vec<f64>,
    /// That expected value.
    mean: f64,
    /// Mean² / variance of the coefficients.
    weight: f64,
}

impl Deviations {
    /// `None` if the coefficients or the counts are so large that the cells have wrapped.
    fn of(
        scheme: &Scheme,
        residue: &Residue,
        slot: usize,
        set: &[u32],
        total: i64,
        sampled: bool,
    ) -> Option<Self> {
        let (field, Params { d, m, .. }) = (scheme.modulus(), *scheme.params());
        let p = field.size();
        let moment = |power| {
            set.iter()
                .map(|&g| (field.signed(g) as f64).powi(power))
                .sum::<f64>()
                / set.len() as f64
        };
        let (coefficient, square) = (moment(1), moment(2));
        if square > 4.0 * coefficient * coefficient {
            return None;
        }
        let counts = (0..(d * m) as u32).map(|b| residue.cells(b)[slot * scheme.fields()]);
        let mut expected = total as f64 * coefficient / m as f64;
        if sampled {
            let sum: f64 = counts.clone().map(|count| field.signed(count) as f64).sum();
            expected = (expected.abs() < (p / 2) as f64).then_some(sum / (d * m) as f64)?;
        }
        let (centre, rounding) = (field.residue(expected as i64), expected.fract());
        let deviation =
            |count| (field.signed(field.sub(count, centre)) as f64 - rounding) / coefficient;
        let values: Vec<_> = counts.map(deviation).collect();
        let widest = values.iter().fold(0.0, |widest, x| x.abs().max(widest));
        (widest * coefficient.abs() < (p / 4) as f64).then(|| Self {
            values,
            mean: expected / coefficient,
            weight: 1.0 / (square / (coefficient * coefficient) - 1.0).max(1e-9),
        })
    }
}

impl CountVariance {
    /// `None` if no slot can be read as integers.
    pub fn of(scheme: &Scheme, residue: &Residue, total: i64, sampled: bool) -> Option<Self> {
        let Params { d, m, .. } = *scheme.params();
        let slots: Vec<_> = coefficients::sets(scheme.params())
            .iter()
            .enumerate()
            .filter_map(|(slot, set)| Deviations::of(scheme, residue, slot, set, total, sampled))
            .collect();
        if slots.is_empty() || m == 1 {
            return None;
        }
        // The slots of a bucket measure the same sum, each with its own noise. Their weighted
        // mean varies between buckets, and they vary around it, both in proportion to Σc² / m.
        let weight: f64 = slots.iter().map(|slot| slot.weight).sum();
        let blend = |value: &dyn Fn(&Deviations) -> f64| {
            slots
                .iter()
                .map(|slot| slot.weight * value(slot))
                .sum::<f64>()
                / weight
        };
        let (noise, mut squares, mut between, mut cubes) = (1.0 / weight, Vec::new(), 0.0, 0.0);
        let (share, measures) = (1.0 / m as f64, (m * slots.len() - 1) as f64);
        for array in 0..d {
            let mut total = 0.0;
            for bucket in array * m..(array + 1) * m {
                let sum = blend(&|slot| slot.values[bucket]);
                total += weight * blend(&|slot| (slot.values[bucket] - sum).powi(2));
                total += sum * sum * (1.0 - share) / (1.0 + noise - share);
                between += sum * sum;
                cubes += sum.powi(3);
            }
            squares.push(total / measures);
        }
        // CRCs can distribute a run of keys far more evenly than chance, in some arrays and not in
        // others. Then only the array that varies most gives a safe figure.
        let average = squares.iter().sum::<f64>() / d as f64;
        let widest = squares.iter().copied().fold(0.0, f64::max);
        let error = (2.0 * (d - 1) as f64 / d as f64 / measures).sqrt();
        let alike = widest <= average * (1.0 + (4.5 * error).max(0.5));
        let mean = blend(&|slot| slot.mean);
        let load = mean * mean / if alike { average } else { widest };
        // Sums of equal counts have a skewness of 1 / √load, and a little more with noise.
        let buckets = (d * m) as f64;
        let skewness = mean.signum() * cubes / buckets / (between / buckets).powf(1.5);
        let skewed =
            skewness > 1.2 * (1.0 + 1.5 * noise) / load.sqrt() + 3.0 * (6.0 / buckets).sqrt();
        // No count is smaller than a divisor that all the cells share.
        let counts = (0..(d * m) as u32).map(|bucket| residue.cells(bucket)[0]);
        let divisor = counts
            .map(|count| scheme.modulus().signed(count).unsigned_abs())
            .fold(0, gcd);
        let most = mean.abs() * m as f64 / divisor.max(1) as f64;
        Some(Self {
            flows: most.min(load * m as f64),
            most,
            measures: if alike { d as f64 * measures } else { measures },
            is_plain: alike && !skewed,
        })
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    match (a, b) {
        (1, _) | (_, 0) => a,
        _ => gcd(b, a % b),
    }
}
