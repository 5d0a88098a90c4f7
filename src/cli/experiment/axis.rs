//! Where the values of an axis lie, and where its labels go.

use std::ops::Range;

use dropsketch::plan::experiment::Scale;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;

/// An axis whose range holds given values.
#[derive(Clone)]
pub struct Ruler {
    scale: Scale,
    /// The least and the greatest value shown.
    ends: (f64, f64),
}

impl Ruler {
    pub fn new(scale: Scale, values: impl Iterator<Item = f64>) -> Self {
        // Certainty lies at infinity among nines, so it is drawn at the end of the axis.
        let finite = values.filter(|&value| scale != Scale::Nines || value < 1.0 - 1e-9);
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let (low, high) = finite.fold((f64::MAX, f64::MIN), widen);
        let ends = match scale {
            Scale::Percent => (low.min(0.2), 1.0),
            Scale::Nines => (0.0, 1.0 - (1.0 - high.max(0.9)) / 2.0),
            _ => (low, high),
        };
        Self { scale, ends }
    }

    /// The distance of `value` along the axis, in units of its own.
    fn spaced(&self, value: f64) -> f64 {
        let value = value.max(self.ends.0).min(self.ends.1);
        match self.scale {
            Scale::Log | Scale::PerX => value.ln(),
            Scale::Nines => -(1.0 - value).ln(),
            _ => value,
        }
    }

    pub fn label(&self, value: f64) -> String {
        let rounded = |value: f64| (value * 1e6).round() / 1e6;
        match self.scale {
            Scale::Percent | Scale::Nines => format!("{}%", rounded(100.0 * value)),
            _ => rounded(value).to_string(),
        }
    }
}

impl Ranged for Ruler {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        const MARGIN: f64 = 0.03;
        let (low, high) = (self.spaced(self.ends.0), self.spaced(self.ends.1));
        let share = MARGIN + (1.0 - 2.0 * MARGIN) * (self.spaced(*value) - low) / (high - low);
        from + (share * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let mut ticks = match self.scale {
            _ if hint.weight().allow_light_points() => Vec::new(),
            Scale::Log => (0..7)
                .flat_map(|n| [1.0, 2.0, 5.0].map(|x| x * 10_f64.powi(n)))
                .collect(),
            Scale::PerX => vec![1.2, 1.3, 1.4, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0],
            Scale::Nines => vec![0.0, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999],
            _ => RangedCoordf64::from(self.range()).key_points(hint),
        };
        ticks.retain(|tick| (self.ends.0..=self.ends.1 + 1e-9).contains(tick));
        ticks
    }

    fn range(&self) -> Range<f64> {
        self.ends.0..self.ends.1
    }
}
