//! Deciding when a bank has come to rest, so that packets which are only late are not called lost.
//!
//! The taps' totals are looked at again and again after the flip. If every packet that was sent has
//! arrived, a bank is at rest once its totals have stood still for one drain. If some are missing,
//! standing still proves little: they may be in a queue, behind other traffic. A queue keeps its
//! order, though. So they count as lost only when a packet that was sent after them has arrived, or
//! when nothing has arrived for `max_delay`. Until then the colour must not flip back.

use std::time::Duration;

use crate::config::{Segment, Timing};
use crate::monitor::core::Time;

/// No queue is waited for any longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A backlog changes if one side counts under this share of the other, and so many packets fewer.
const KEEPING_UP: f64 = 0.8;
const LEAST_BACKLOG: u64 = 10;

/// Where the bank's totals have changed since the last look.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Movement {
    None,
    Downstream,
    /// Packets of its colour still enter the segment, so a queue inside it is not the cause.
    Upstream,
}

impl Movement {
    /// The movement of the taps `movers` of `segment`.
    pub fn of(segment: &Segment, movers: &[&String]) -> Self {
        match movers {
            [] => Self::None,
            _ if movers.iter().any(|tap| segment.upstream.contains(tap)) => Self::Upstream,
            _ => Self::Downstream,
        }
    }
}

/// What one look at the totals shows.
pub(crate) struct Sighting {
    /// When the totals were asked for.
    pub asked: Time,
    pub movement: Movement,
    /// The packets of the bank that were sent and have not arrived. It is negative for gains, and
    /// none if there is no exact earlier reading to count from.
    pub missing: Option<i64>,
    /// Whether a packet has arrived that was sent after all those of the bank.
    pub is_overtaken: bool,
    /// All that both banks have counted upstream, and downstream.
    pub traffic: [u64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Progress {
    /// Each packet of the bank has arrived or is lost.
    AtRest,
    /// That will be so at this time, if nothing moves until then.
    RestsAt(Time),
    /// Packets may still be on their way, so the epoch must go on.
    Delayed,
    /// It is still counting, and no queue explains that.
    Restless,
}

/// The traffic of a segment, and since when it has been so.
pub(super) type Calm = ([u64; 2], Time);

/// What earlier epochs say of the bank.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outlook {
    /// The drain, if it has been lengthened. Missing packets are waited for this long in any case.
    pub(super) long_drain: Option<Duration>,
    /// Whether waiting for the bank to stop moving is known not to help.
    pub(super) never_rests: bool,
    pub(super) calm: Option<Calm>,
}

/// The looks at one bank since the colour was flipped away from it.
pub(crate) struct Settling {
    timing: Timing,
    outlook: Outlook,
    flipped: Time,
    /// The time and the traffic from which the backlog is being measured.
    window: Option<(Time, [u64; 2])>,
    /// The time of the latest look.
    looked: Time,
    /// The last look at which the bank had moved.
    pub(super) still_since: Time,
    overtaken: Option<Time>,
    /// When a backlog was last seen to grow, or to shrink after that.
    backlog_changed: Option<Time>,
    /// Whether the bank has gone on moving for longer than a queue would explain.
    pub has_given_up: bool,
    /// How long after the flip packets were last known to be on their way.
    pub took: Duration,
}

impl Settling {
    pub fn new(timing: Timing, flipped: Time, outlook: Outlook) -> Self {
        Self {
            timing,
            outlook,
            flipped,
            window: None,
            looked: flipped,
            still_since: flipped,
            overtaken: None,
            backlog_changed: None,
            has_given_up: false,
            took: Duration::ZERO,
        }
    }

    /// The time from one look to the next, which grows during a long wait.
    pub fn pause(&self, now: Time) -> Duration {
        let backed_off = ((now - self.flipped) / 10).min(Duration::from_secs(1));
        self.timing.drain.max(backed_off)
    }

    pub(super) fn calm(&self) -> Option<Calm> {
        self.outlook.calm
    }

    /// Takes in a look whose answer has come at `now`.
    pub fn see(&mut self, now: Time, seen: &Sighting) -> Progress {
        self.note(now, seen);
        let is_short = seen.missing.is_none_or(|missing| missing > 0);
        if is_short && self.may_be_on_their_way(now, seen) {
            return match self.has_given_up {
                true => Progress::Restless,
                false => Progress::Delayed,
            };
        }
        self.has_given_up |= is_short && seen.movement == Movement::Downstream;
        // A path may reorder a little, so the packet that overtook counts only one drain later.
        let overtaken = self.overtaken.filter(|_| is_short).unwrap_or_default();
        let rests = self.still_since.max(overtaken) + self.timing.drain;
        match seen.movement {
            Movement::None if seen.asked >= rests => Progress::AtRest,
            Movement::None => Progress::RestsAt(rests),
            _ => Progress::Restless,
        }
    }

    fn note(&mut self, now: Time, seen: &Sighting) {
        if self.window.is_none() || seen.movement != Movement::None {
            (self.took, self.still_since) = (self.looked - self.flipped, now);
        }
        self.looked = now;
        let calm = self.outlook.calm.filter(|calm| calm.0 == seen.traffic);
        self.outlook.calm = calm.or(Some((seen.traffic, now)));
        // Over a short time, the packets that happen to be on their way would look like a backlog.
        let (began, first) = *self.window.get_or_insert((now, seen.traffic));
        if now - began >= self.timing.max_delay / 2 {
            let [sent, arrived] = [0, 1].map(|side| seen.traffic[side].saturating_sub(first[side]));
            let is_far_below = |few: u64, many: u64| {
                few + LEAST_BACKLOG <= many && (few as f64) < KEEPING_UP * many as f64
            };
            let shrinks = self.backlog_changed.is_some() && is_far_below(sent, arrived);
            if arrived > 0 && is_far_below(arrived, sent) || shrinks {
                self.backlog_changed = Some(now);
            }
            self.window = Some((now, seen.traffic));
        }
        if seen.is_overtaken {
            self.overtaken.get_or_insert(now);
        }
    }

    /// Whether a queue may still hold the packets that are missing.
    fn may_be_on_their_way(&self, now: Time, seen: &Sighting) -> bool {
        let (waited, least) = (
            now - self.flipped,
            self.outlook.long_drain.unwrap_or_default(),
        );
        let patience = self.timing.max_delay.max(least);
        // A backlog that grows is a queue, and may well be longer than `max_delay`.
        let is_queued = self.backlog_changed.is_some_and(|at| now < at + patience)
            && self.overtaken.is_none()
            && waited < LONGEST_WAIT;
        match (seen.movement, seen.missing) {
            (Movement::Upstream, _) => false,
            (Movement::Downstream, _) if self.outlook.never_rests => false,
            (Movement::Downstream, Some(_)) => waited < LONGEST_WAIT.max(patience),
            // Without a count to go by, arrivals may as well have joined or changed their colour.
            (Movement::Downstream, None) => is_queued || waited < patience,
            (Movement::None, _) if self.overtaken.is_some() => waited < least,
            (Movement::None, _) => {
                let calm = self.outlook.calm.map_or(now, |(_, since)| since);
                is_queued || seen.asked < self.still_since.min(calm) + patience
            }
        }
    }
}

/// How long a segment's banks have lately taken to come to rest.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace(Duration);

impl Pace {
    /// Takes in one more time. A long one counts at once, and then halves with each epoch.
    pub fn add(&mut self, took: Duration, timing: &Timing) {
        let longest = took.max(self.0 / 2);
        self.0 = Some(longest)
            .filter(|&it| it >= timing.drain)
            .unwrap_or_default();
    }

    /// The drain to use, if that is longer than the config's. It leaves room for the queue to grow.
    pub fn long_drain(self, timing: &Timing) -> Option<Duration> {
        (!self.0.is_zero()).then(|| self.0 + self.0 / 2 + timing.drain)
    }
}
