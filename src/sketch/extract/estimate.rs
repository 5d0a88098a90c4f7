//! How many victims are left in a residue that does not peel.
//!
//! While some buckets are empty, their share gives the load, whatever the counts are. When none
//! is, the spread of the count cells gives Σc², and (Σc)² / Σc² is the number of flows if their
//! counts are equal, and less if they are not.

use super::Estimate;
use super::residue::Residue;
use crate::sketch::{Params, Scheme, coefficients};

/// With fewer empty buckets than this, their share says little.
const TELLING_EMPTIES: usize = 3;
/// The floor on the load is the one at which this many more empty buckets would be expected.
const MISSED_EMPTIES: f64 = 6.0;
/// With fewer independent measures of the spread than this, it is not good to within 2×.
const TELLING_MEASURES: f64 = 20.0;

/// The victims in `residue` and the `found` that are already out of it.
///
/// `total` is the sum of the counts that are left, and `sampled` says that the cells hold only
/// part of it. Without `stalled`, the buckets that are left are not known to be overfull.
pub(super) fn victims(
    scheme: &Scheme,
    residue: &Residue,
    total: i64,
    sampled: bool,
    stalled: bool,
) -> Estimate {
    let Params { d, m, k, .. } = *scheme.params();
    let (buckets, occupied) = (d * m, residue.occupied().count());
    let estimate = |left: f64, lower_bound| Estimate {
        victims: (residue.flows.len() as u64 + left.round() as u64).max(1),
        lower_bound,
    };
    let at_share = |occupied: f64| stalled_flows(occupied.max(0.0) / buckets as f64, k) * m as f64;
    if occupied == 0 {
        return estimate(0.0, true);
    }
    if stalled && buckets - occupied >= TELLING_EMPTIES {
        return estimate(at_share(occupied as f64), false);
    }
    let fewest = occupied.div_ceil(d) as f64;
    let floor = if stalled {
        at_share(occupied as f64 - MISSED_EMPTIES).max(fewest)
    } else {
        fewest
    };
    let Some(spread) = Spread::of(scheme, residue, total, sampled) else {
        return estimate(floor, true);
    };
    let error = (2.0 / spread.measures).sqrt();
    if spread.measures >= TELLING_MEASURES && spread.flows >= 0.8 * floor && !spread.skewed {
        estimate(spread.flows.max(floor), false)
    } else {
        // Three standard errors down, by Wilson and Hilferty's form of χ².
        let safe = (1.0 - error * error / 9.0 - error).max(0.0).powi(3);
        estimate((spread.flows * safe).max(floor), true)
    }
}

/// The mean flows a bucket, when peeling has stalled with this share of the buckets occupied.
///
/// The loads are then Poisson, with every load of k or less peeled away.
fn stalled_flows(share: f64, k: usize) -> f64 {
    let at_least = |least: usize, mean: f64| {
        let terms = (0..least).scan((-mean).exp(), |term, i| {
            let next = *term * mean / (i + 1) as f64;
            Some(std::mem::replace(term, next))
        });
        1.0 - terms.sum::<f64>()
    };
    let (mut low, mut high) = (0.0, 64.0);
    for _ in 0..24 {
        let middle = (low + high) / 2.0;
        *(if at_least(k + 1, middle) < share {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    low * at_least(k, low)
}

/// What the count cells say about the flows.
struct Spread {
    /// (Σc)² / Σc².
    flows: f64,
    /// The degrees of freedom in Σc².
    measures: f64,
    /// Whether a few flows lost far more than the rest.
    skewed: bool,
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
        let (field, Params { d, m, p, .. }) = (scheme.field(), *scheme.params());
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
            expected = (expected.abs() < f64::from(p / 2)).then_some(sum / (d * m) as f64)?;
        }
        let (centre, rounding) = (field.residue(expected as i64), expected.fract());
        let deviation =
            |count| (field.signed(field.sub(count, centre)) as f64 - rounding) / coefficient;
        let values: Vec<_> = counts.map(deviation).collect();
        let widest = values.iter().fold(0.0, |widest, x| x.abs().max(widest));
        (widest * coefficient.abs() < f64::from(p / 4)).then(|| Self {
            values,
            mean: expected / coefficient,
            weight: 1.0 / (square / (coefficient * coefficient) - 1.0).max(1e-9),
        })
    }
}

impl Spread {
    fn of(scheme: &Scheme, residue: &Residue, total: i64, sampled: bool) -> Option<Self> {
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
        let (mut within, mut between, mut cubes) = (0.0, 0.0, 0.0);
        for bucket in 0..d * m {
            let sum = blend(&|slot| slot.values[bucket]);
            within += weight * blend(&|slot| (slot.values[bucket] - sum).powi(2));
            between += sum * sum;
            cubes += sum.powi(3);
        }
        let (buckets, noise) = ((d * m) as f64, 1.0 / weight);
        let measures = buckets * slots.len() as f64 - d as f64;
        let squares = (within
            + (between / (1.0 + noise - 1.0 / m as f64)) * (1.0 - 1.0 / m as f64))
            / measures;
        let mean = blend(&|slot| slot.mean);
        let load = mean * mean / squares;
        // Sums of equal counts have a skewness of 1 / √load; a little more with noise.
        let skewness = mean.signum() * cubes / buckets / (between / buckets).powf(1.5);
        let usual = 1.2 * (1.0 + 1.5 * noise) / load.sqrt();
        load.is_finite().then(|| Self {
            flows: load * m as f64,
            measures,
            skewed: skewness > usual + 3.0 * (6.0 / buckets).sqrt(),
        })
    }
}
