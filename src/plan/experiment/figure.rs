//! What an experiment gives.

use std::fmt::Write;

use crate::sketch::Params;

/// The series of one experiment, and how to draw them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figure {
    /// What was measured.
    pub title: &'static str,
    /// What was varied.
    pub x: Axis,
    /// The result.
    pub y: Axis,
    /// Where [`Point::expected`] comes from.
    pub expectation: &'static str,
    /// One series a setting.
    pub series: Vec<Series>,
}

/// One axis of a figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Axis {
    /// Its column in the CSV.
    pub name: &'static str,
    /// Its label in a plot.
    pub label: &'static str,
    /// How a plot spaces its values.
    pub scale: Scale,
}

/// How a plot spaces the values of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scale {
    /// Evenly.
    Linear,
    /// By their logarithm.
    Log,
    /// Evenly, as percentages.
    Percent,
    /// With 90%, 99% and 99.9% equally far apart.
    Nines,
    /// By their logarithm, once divided by the x of their point.
    PerX,
}

/// The points of one setting, in order of x.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Series {
    /// The setting. It holds no comma or quote.
    pub name: String,
    /// The measurements.
    pub points: Vec<Point>,
}

/// One measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// What was varied.
    pub x: u64,
    /// The result.
    pub y: f64,
    /// The 95% confidence interval of y. It is `None` where the trials are too few to close it.
    pub interval: Option<(f64, f64)>,
    /// The number of trials, which is 0 for a value that is computed.
    pub trials: u64,
    /// What theory, the paper or the planner gives for y.
    pub expected: Option<f64>,
    /// The sketch, but for its seed, which varies between trials.
    pub params: Params,
}

impl Axis {
    pub(super) fn new(name: &'static str, label: &'static str, scale: Scale) -> Self {
        Self { name, label, scale }
    }
}

impl Figure {
    pub(super) fn new(title: &'static str, x: Axis, y: Axis, expectation: &'static str) -> Self {
        Self {
            title,
            x,
            y,
            expectation,
            series: Vec::new(),
        }
    }

    /// Adds a point to the last series, or starts the next one.
    pub(super) fn push(&mut self, name: String, point: Point) {
        match self.series.last_mut() {
            Some(last) if last.name == name => last.points.push(point),
            _ => self.series.push(Series {
                name,
                points: vec![point],
            }),
        }
    }

    /// A header, and then one line a point.
    pub fn csv(&self) -> String {
        let (x, y) = (self.x.name, self.y.name);
        let mut csv = format!("series,{x},{y},low,high,trials,expected,d,m,k,L,columns\n");
        let number = |value: Option<f64>| {
            value.map_or(String::new(), |v| ((v * 1e7).round() / 1e7).to_string())
        };
        for Series { name, points } in &self.series {
            for &Point {
                x,
                y,
                interval,
                trials,
                expected,
                params,
            } in points
            {
                let Params {
                    d,
                    m,
                    k,
                    l,
                    columns,
                    ..
                } = params;
                let (low, high) = interval.unzip();
                let [y, low, high, expected] = [Some(y), low, high, expected].map(number);
                // Writing to a string cannot fail.
                let _ = writeln!(
                    csv,
                    "{name},{x},{y},{low},{high},{trials},{expected},{d},{m},{k},{l},{columns}"
                );
            }
        }
        csv
    }
}
