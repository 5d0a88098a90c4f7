//! Lost packets over time.

use crate::compare::time::{MILLISECOND, Nanos, Span};

const MAX_BINS: Nanos = 120;

/// The packets that each side sent and lost, in equal steps of a round length.
#[derive(Debug, Default)]
pub(crate) struct Timeline {
    pub start: Nanos,
    pub step: Nanos,
    pub bins: Vec<[u64; 2]>,
}

impl Timeline {
    pub fn new(span: Span) -> Self {
        let span = if span.is_empty() { Span::at(0) } else { span };
        let powers = std::iter::successors(Some(MILLISECOND), |power| power.checked_mul(10));
        let mut steps =
            powers.flat_map(|power| [1, 2, 5].map(|factor| power.saturating_mul(factor)));
        let step = steps
            .find(|&step| span.width() / step < MAX_BINS)
            .unwrap_or(Nanos::MAX);
        let start = span.low - span.low % step;
        let bins = Span::new(start, span.high).width() / step + 1;
        Self {
            start,
            step,
            bins: vec![[0; 2]; bins as usize],
        }
    }

    /// A packet that was sent just before the time that both sides cover goes in the first step.
    pub fn add(&mut self, sender: usize, time: Nanos, packets: u64) {
        let bin = ((time - self.start) / self.step).clamp(0, self.bins.len() as Nanos - 1);
        self.bins[bin as usize][sender] += packets;
    }
}
