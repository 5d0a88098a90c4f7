//! A comparison as a page that needs no other file.

use std::io::{self, Write};

use askama::Template;

use super::Comparison;
use super::text::{TITLES, cells};
use crate::compare::note::NoteKind;
use crate::compare::options::End;
use crate::compare::time::{Nanos, date_text, length_text, seconds};

/// More rows would only make the page slow. CSV has them all.
const MAX_ROWS: usize = 5000;

#[derive(Template)]
#[template(path = "compare.html")]
struct Page<'a> {
    comparison: &'a Comparison,
    rows: Vec<[String; TITLES.len()]>,
    bars: Vec<Bar>,
    /// The most packets that were lost in one step.
    peak: u64,
    step: String,
    /// The times at the two ends of the chart.
    ends: [String; 2],
}

/// One step of the chart.
struct Bar {
    /// The height of each direction, in percent.
    heights: [f64; 2],
    label: String,
}

impl Comparison {
    /// Writes a self-contained page with the victims, the notes and a chart of loss over time.
    pub fn write_html(&self, out: &mut dyn Write) -> io::Result<()> {
        let timeline = &self.timeline;
        let time =
            |bin: usize| date_text(timeline.start.saturating_add(bin as Nanos * timeline.step));
        let peak = timeline.bins.iter().map(|[a, b]| a + b).max().unwrap_or(0);
        let bar = |(bin, lost): (usize, &[u64; 2])| {
            let [a, b] =
                End::BOTH.map(|end| format!("{} lost {}", end.direction(), lost[end as usize]));
            Bar {
                heights: lost.map(|lost| 100.0 * lost as f64 / peak.max(1) as f64),
                label: format!("{}: {a}, {b}", time(bin)),
            }
        };
        let page = Page {
            comparison: self,
            rows: self.victims.iter().take(MAX_ROWS).map(cells).collect(),
            bars: timeline.bins.iter().enumerate().map(bar).collect(),
            peak,
            step: length_text(seconds(timeline.step)),
            ends: [0, timeline.bins.len()].map(time),
        };
        page.write_into(out)
    }
}
