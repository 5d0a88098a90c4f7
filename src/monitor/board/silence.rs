//! Noticing that records have stopped coming, so that old figures do not pass for present ones.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use crate::config::Config;
use crate::monitor::record::State;

/// What the board shows in place of the [`State`] of a segment that is stale.
pub(super) const STALE: &str = "stale";
/// A segment is stale after this many epochs without a record, but never sooner than the next.
const EPOCHS: u32 = 5;
const SHORTEST: Duration = Duration::from_secs(5);
/// How long a segment that has been read may have to wait for a delayed one of its chain.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// When each segment last had a record.
pub(super) struct Silence {
    limit: Duration,
    longest_wait: Duration,
    segments: BTreeMap<String, Heard>,
    /// For each chain, when one of its segments was last delayed. Segments that share a tap are in one
    /// chain. They flip together, so they all wait for that one.
    delayed: Vec<Option<Instant>>,
    /// When any segment last had a record.
    latest: Option<Instant>,
}

struct Heard {
    chain: usize,
    at: Instant,
    time: SystemTime,
}

/// Why the figures of a segment are old.
pub(super) struct Stale {
    /// The time of its last record, or of the start if it has had none.
    since: SystemTime,
    /// Whether records used to come, and now none does for any segment.
    has_all_stopped: bool,
}

impl Silence {
    pub fn new(config: &Config) -> Self {
        let (at, time) = (Instant::now(), SystemTime::now());
        let heard = |(name, chain): (&String, usize)| (name.clone(), Heard { chain, at, time });
        Self {
            limit: SHORTEST.max(EPOCHS * config.timing.epoch),
            longest_wait: LONGEST_WAIT.max(config.timing.max_delay),
            segments: config
                .segments
                .keys()
                .zip(chains(config))
                .map(heard)
                .collect(),
            delayed: vec![None; config.segments.len()],
            latest: None,
        }
    }

    /// Notes that `segment` has just had a record, which was made at `time`.
    pub fn heard(&mut self, segment: &str, state: State, time: SystemTime) {
        let Some(heard) = self.segments.get_mut(segment) else {
            return;
        };
        (heard.at, heard.time) = (Instant::now(), time);
        self.latest = Some(heard.at);
        if state == State::Delayed {
            self.delayed[heard.chain] = Some(heard.at);
        }
    }

    /// Why `segment` is stale, if it is.
    pub fn stale(&self, segment: &str) -> Option<Stale> {
        let heard = self.segments.get(segment)?;
        let waited_until = self.delayed[heard.chain].unwrap_or(heard.at);
        let silent_from = waited_until.clamp(heard.at, heard.at + self.longest_wait);
        (silent_from.elapsed() > self.limit).then(|| Stale {
            since: heard.time,
            has_all_stopped: self.latest.is_some_and(|at| at.elapsed() > self.limit / 2),
        })
    }
}

impl Stale {
    /// The time from which nothing is known, in RFC 3339.
    pub fn since(&self) -> String {
        humantime::format_rfc3339_seconds(self.since).to_string()
    }

    /// That time and the likely cause, in words.
    pub fn detail(&self) -> String {
        let cause = match self.has_all_stopped {
            true => {
                "most likely nobody reads the output of `watch`; read its pipe, or press Ctrl-Q in \
                 its terminal"
            }
            false => "`watch` may be short of CPU, or its output may be read too slowly",
        };
        format!("there has been no record since {}; {cause}", self.since())
    }
}

/// For each segment of `config` in turn, a number that it shares with just those of its chain.
fn chains(config: &Config) -> Vec<usize> {
    fn first_of(earlier: &mut [usize], mut segment: usize) -> usize {
        while earlier[segment] != segment {
            earlier[segment] = earlier[earlier[segment]];
            segment = earlier[segment];
        }
        segment
    }
    // Each segment points to an earlier one of its chain, and the first of a chain to itself.
    let mut earlier = Vec::from_iter(0..config.segments.len());
    let mut first_user = HashMap::new();
    for (number, segment) in config.segments.values().enumerate() {
        for tap in segment.taps() {
            let other = *first_user.entry(tap).or_insert(number);
            let [ours, theirs] = [number, other].map(|it| first_of(&mut earlier, it));
            earlier[ours.max(theirs)] = ours.min(theirs);
        }
    }
    (0..earlier.len())
        .map(|it| first_of(&mut earlier, it))
        .collect()
}
