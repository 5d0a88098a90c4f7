//! How B's clock relates to A's, from packets that both sides saw.

use super::sample::{Sample, Seen};
use crate::compare::time::{MILLISECOND, Nanos, SECOND, Span};

/// No working clock runs faster or slower than this.
const MAX_DRIFT: f64 = 1e-3;
/// With fewer packets than this that can be told from all others, repeated ones are used too.
const ENOUGH: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    /// What to take from B's times at `origin`. Unless it was given, it includes some delay.
    pub offset: Nanos,
    /// The seconds that B's clock gains in a second.
    pub drift: f64,
    origin: Nanos,
    /// How much later than A, on A's clock, B sees nearly every packet. It covers both directions.
    pub band: Span,
    pub basis: Basis,
    /// How many packets it rests on.
    pub anchors: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    Given,
    /// Packets that occur once on each side.
    Unique,
    /// The rhythm of packets that are all alike.
    Rhythm,
    Nothing,
}

/// A packet that both sides saw.
#[derive(Clone, Copy)]
struct Anchor {
    /// When B saw it.
    time: Nanos,
    /// B's time less A's.
    lag: Nanos,
}

impl Clock {
    /// `spans` are the times that the sides cover, each on its own clock.
    pub fn estimate(
        samples: &[Sample; 2],
        spans: [Span; 2],
        given: Option<Nanos>,
        max_delay: Nanos,
    ) -> Self {
        let both = |(key, a)| Some((key, [a, samples[1].keys.get(key)?]));
        let mut shared: Vec<(&u64, [&Seen; 2])> = samples[0].keys.iter().filter_map(both).collect();
        shared.sort_unstable_by_key(|&(key, _)| key);
        let unique = |[a, b]: [&Seen; 2]| Some(Anchor::new(a.only_time()?, b.only_time()?));
        let mut anchors: Vec<_> = shared
            .iter()
            .filter_map(|&(_, seen)| unique(seen))
            .collect();
        let mut basis = Basis::Unique;
        if anchors.len() < ENOUGH {
            let overlap = spans[0].overlap(spans[1]);
            let clocks_look_alike = !overlap.is_empty()
                && overlap.width() >= spans[0].width().min(spans[1].width()) / 2;
            let known = given.or(anchors.first().map(|anchor| anchor.lag));
            let expected = known.or(clocks_look_alike.then_some(0));
            let repeated = shared.iter().filter(|(_, seen)| unique(*seen).is_none());
            // Packets that differ, at times that differ, are more likely other packets.
            let repeated = repeated.filter(|(_, [a, _])| a.is_exact || expected.is_some());
            basis = if anchors.is_empty() {
                Basis::Rhythm
            } else {
                basis
            };
            for (_, [a, b]) in repeated.take(64) {
                let (a, b) = (a.times(), b.times());
                anchors.extend(by_rhythm(&a, &b, expected.unwrap_or(b[0] - a[0])));
            }
        }
        let mut clock = Self {
            offset: given.or_else(|| commonest_lag(&mut anchors)).unwrap_or(0),
            drift: 0.0,
            origin: spans[1].low,
            band: Span::at(0),
            basis: if anchors.is_empty() {
                Basis::Nothing
            } else {
                basis
            },
            anchors: 0,
        };
        if given.is_some() {
            clock.basis = Basis::Given;
        } else {
            clock.fit_drift(clock.near(&anchors, max_delay));
        }
        let near = clock.near(&anchors, max_delay);
        if !near.is_empty() {
            let band = usual_lags(&near, 100);
            (clock.band, clock.anchors) = (band.widened(band.width() / 4), near.len());
        }
        clock
    }

    /// A time of `side` on A's clock.
    #[inline]
    pub fn aligned(&self, side: usize, time: Nanos) -> Nanos {
        match side {
            0 => time,
            _ => time - self.offset - (self.drift * (time - self.origin) as f64) as Nanos,
        }
    }

    pub fn aligned_span(&self, side: usize, span: Span) -> Span {
        Span::new(self.aligned(side, span.low), self.aligned(side, span.high))
    }

    /// The anchors that this clock explains, each with the lag that is left.
    fn near(&self, anchors: &[Anchor], max_delay: Nanos) -> Vec<Anchor> {
        let left = |&Anchor { time, lag }| Anchor {
            time,
            lag: self.aligned(1, time) - (time - lag),
        };
        anchors
            .iter()
            .map(left)
            .filter(|anchor| anchor.lag.abs() <= max_delay)
            .collect()
    }

    /// Drift moves the shortest and the longest lags alike, and a queue only one of them.
    fn fit_drift(&mut self, mut anchors: Vec<Anchor>) {
        anchors.sort_unstable_by_key(|anchor| anchor.time);
        let part = anchors.len() / 8;
        if part < 4 {
            return;
        }
        let parts = [&anchors[..part], &anchors[anchors.len() - part..]];
        let [(start, early), (end, late)] =
            parts.map(|part| (part[part.len() / 2].time, usual_lags(part, 20)));
        let (low, high) = (late.low - early.low, late.high - early.high);
        let drift = low.midpoint(high) as f64 / (end - start) as f64;
        let is_alike = 4 * (low - high).abs() < (low + high).abs();
        let is_clear =
            low.abs().min(high.abs()) > early.width().max(late.width()) / 2 + MILLISECOND / 50;
        if is_alike && is_clear && drift.abs() < MAX_DRIFT {
            self.drift = drift;
            self.offset += early.middle() - (drift * (start - self.origin) as f64) as Nanos;
        }
    }
}

impl Anchor {
    fn new(a: Nanos, b: Nanos) -> Self {
        Self {
            time: b,
            lag: b - a,
        }
    }
}

/// The lags, less one in `trimmed` at each end.
fn usual_lags(anchors: &[Anchor], trimmed: usize) -> Span {
    let mut lags: Vec<_> = anchors.iter().map(|anchor| anchor.lag).collect();
    lags.sort_unstable();
    let trimmed = lags.len() / trimmed;
    Span::new(lags[trimmed], lags[lags.len() - 1 - trimmed])
}

/// The middle of the second that holds the most lags. Packets that agree by chance scatter.
fn commonest_lag(anchors: &mut [Anchor]) -> Option<Nanos> {
    anchors.sort_unstable_by_key(|anchor| anchor.lag);
    let second_from = |start: usize| {
        let rest = &anchors[start..];
        &rest[..rest.partition_point(|anchor| anchor.lag <= rest[0].lag + SECOND)]
    };
    let seconds = (0..anchors.len()).map(second_from);
    let fullest = seconds.max_by_key(|second| (second.len(), -second[0].lag.abs()))?;
    Some(fullest[fullest.len() / 2].lag)
}

/// Lines up two series of packets that are all alike. Of lags that fit about equally well, as all
/// do for a steady rate, it takes the nearest to `expected`.
fn by_rhythm(a: &[Nanos], b: &[Nanos], expected: Nanos) -> Vec<Anchor> {
    const PROBES: usize = 32;
    let tolerance = ((a[a.len() - 1] - a[0]) / a.len() as Nanos / 8).min(20 * MILLISECOND);
    // Only the side that started later has its first packets in the other's capture.
    let fits = |lag: Nanos| {
        let start = b.partition_point(|&time| time < a[0] + lag - tolerance);
        b[start..].iter().take(PROBES).filter_map(move |&time| {
            let near = a.get(a.partition_point(|&other| other < time - lag - tolerance))?;
            (*near <= time - lag + tolerance).then(|| Anchor::new(*near, time))
        })
    };
    let from_b = b.iter().take(2).flat_map(|b| a.iter().map(move |a| b - a));
    let from_a = a.iter().take(2).flat_map(|a| b.iter().map(move |b| b - a));
    let mut lags: Vec<_> = from_b.chain(from_a).collect();
    lags.sort_unstable_by_key(|&lag| (lag.abs_diff(expected), lag < expected));
    lags.truncate(2000);
    let scores: Vec<_> = lags.iter().map(|&lag| fits(lag).count()).collect();
    let best = scores.iter().max().unwrap_or(&0);
    let chosen = lags
        .iter()
        .zip(&scores)
        .find(|&(_, score)| 4 * score >= 3 * best);
    chosen.map_or(Vec::new(), |(&lag, _)| fits(lag).collect())
}
