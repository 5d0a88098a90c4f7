//! What one or more readings have found, before it is decoded.

use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::flow::{FlowSketch, Missed, Report, SampleLevel};
use crate::sketch::{Estimate, Scheme, Sketch};

/// The cells of one family, its total, and the width of that.
type Family = (Vec<u32>, i64, u32);

/// A sketch as it is saved. Cloning one shares it.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Vec<Family>")]
pub(super) struct Cells(Arc<[Family]>);

impl From<Vec<Family>> for Cells {
    fn from(families: Vec<Family>) -> Self {
        Self(families.into())
    }
}

impl Serialize for Cells {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0[..].serialize(serializer)
    }
}

impl Cells {
    pub fn of(sketch: &FlowSketch) -> Self {
        let store = |(_, sketch): (_, &Sketch)| {
            (sketch.cells().to_vec(), sketch.total(), sketch.total_bits())
        };
        Self(sketch.families().map(store).collect())
    }

    /// The sketch, if it is of the profile of `like`.
    pub fn sketch(&self, like: &FlowSketch) -> Option<FlowSketch> {
        let mut stored = self.0.iter().cloned();
        let next = |_, scheme: &Arc<Scheme>| {
            let (cells, total, bits) = stored.next().ok_or(())?;
            Sketch::from_cells(scheme.clone(), cells, total, bits).map_err(drop)
        };
        like.refilled(next).ok()
    }
}

/// The time in which the taps wrote a colour: from a flip to it, until a flip away from it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Period {
    pub start: SystemTime,
    pub end: SystemTime,
}

/// Upstream minus downstream over some time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Loss {
    pub since: SystemTime,
    /// A state file of an earlier release has none.
    #[serde(default)]
    pub period: Option<Period>,
    /// The packets that entered.
    pub packets: u64,
    /// With none, every flow has the same count on both sides.
    pub cells: Option<Cells>,
    /// The level that the cells hold. Without one, only the total means anything.
    pub sample: Option<u8>,
    /// Packets missed upstream and downstream. They have no known colour, so they count against
    /// both banks.
    pub missed: [u64; 2],
    /// The taps that missed them.
    pub dropping: Vec<String>,
    /// Whether it counts from a rough baseline, so that each count can be too small.
    #[serde(default)]
    pub is_rough: bool,
}

impl Loss {
    pub fn sample(&self) -> Option<SampleLevel> {
        SampleLevel::new(self.sample?)
    }

    /// The packets lost, less those gained.
    pub fn total(&self) -> i64 {
        let families = self.cells.iter().flat_map(|cells| cells.0.iter());
        families.map(|&(_, total, _)| total).sum()
    }

    /// The loss of both together, in sketches like `empty`.
    pub fn joined(mut self, later: Self, empty: &FlowSketch) -> Self {
        let mut sum = self.sketch(empty);
        sum.add_sketch(&later.sketch(empty))
            .expect("both are like `empty`");
        self.dropping.extend(later.dropping);
        self.dropping.sort();
        self.dropping.dedup();
        let start = self.period.map_or(self.since, |period| period.start);
        Self {
            since: self.since.min(later.since),
            period: later.period.map(|period| Period {
                start: start.min(period.start),
                ..period
            }),
            packets: self.packets + later.packets,
            cells: Some(Cells::of(&sum)),
            sample: self.sample.filter(|_| self.sample == later.sample),
            missed: [0, 1].map(|side| self.missed[side] + later.missed[side]),
            dropping: self.dropping,
            is_rough: self.is_rough || later.is_rough,
        }
    }

    fn sketch(&self, empty: &FlowSketch) -> FlowSketch {
        let sketch = self.cells.as_ref().and_then(|cells| cells.sketch(empty));
        sketch.unwrap_or_else(|| empty.clone())
    }

    /// Decodes it. `lossless` is the report of `empty`.
    pub fn report(&self, empty: &FlowSketch, lossless: &Report) -> Report {
        let [upstream, downstream] = self.missed;
        let report = match (self.sample(), &self.cells) {
            (Some(SampleLevel::ALL_FLOWS), None) => lossless.clone(),
            (Some(sample), _) => Report::new(&self.sketch(empty), sample),
            // Cells that mix sample levels list no flow rightly.
            (None, _) => {
                let lost_packets = self.sketch(empty).total();
                let estimate = Some(Estimate {
                    victims: (lost_packets != 0).into(),
                    lower_bound: true,
                });
                Report {
                    complete: false,
                    lost_packets,
                    estimate,
                    ..lossless.clone()
                }
            }
        };
        report.with_missed(Missed {
            upstream,
            downstream,
        })
    }
}
