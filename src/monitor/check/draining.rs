//! Waiting for the marked packets of a trial, which may be in a queue.

use std::collections::BTreeMap;
use std::time::Duration;

use super::rounds::Rounds;
use super::snapshots::{TapsBySwitch, read_totals};
use crate::config::Segment;
use crate::monitor::core::{Context, Time};
use crate::monitor::marking::look::{AllTotals, counted, moving};
use crate::monitor::marking::settling::{Movement, Outlook, Progress, Settling, Sighting};
use crate::target::Bank;

/// For each segment whose packets were late, how long they took at least.
pub(super) type Delays = BTreeMap<String, Duration>;

/// The wait of one segment.
struct Wait {
    settling: Settling,
    /// The packets of colour 0 that had arrived when the first of colour 1 was seen to. A queue
    /// keeps its order, so any more were sent after all of colour 1.
    older: Option<u64>,
    was_delayed: bool,
}

/// The wait for bank 1 of every segment to come to rest, once the taps mark with colour 0 again.
pub(super) struct Draining {
    /// The totals before colour 1 was tried, and at the last look.
    unsent: AllTotals,
    last: Option<AllTotals>,
    waits: BTreeMap<String, Wait>,
    next_look: Time,
    delays: Delays,
}

impl Draining {
    pub fn new(now: Time, rounds: &Rounds, unsent: AllTotals) -> Self {
        let timing = rounds.config.timing;
        let wait = |name: &String| {
            let wait = Wait {
                settling: Settling::new(timing, now, Outlook::default()),
                older: None,
                was_delayed: false,
            };
            (name.clone(), wait)
        };
        Self {
            unsent,
            last: None,
            waits: rounds.config.segments.keys().map(wait).collect(),
            next_look: now + timing.drain,
            delays: Delays::new(),
        }
    }

    pub fn poll(
        &mut self,
        rounds: &mut Rounds,
        cx: &mut Context,
        taps: &TapsBySwitch,
    ) -> Option<Delays> {
        while cx.has_reached(self.next_look) {
            let (totals, asked) = (read_totals(rounds, cx, taps)?, self.next_look);
            let mut goes_on = false;
            for (name, wait) in &mut self.waits {
                let segment = &rounds.config.segments[name];
                if !segment.taps().all(|tap| totals.contains_key(tap)) {
                    continue;
                }
                let looks = [&self.unsent, self.last.as_ref().unwrap_or(&totals), &totals];
                let seen = wait.sighting(segment, looks, asked);
                let progress = wait.settling.see(cx.now(), &seen);
                let is_delayed = progress == Progress::Delayed;
                let was_delayed = std::mem::replace(&mut wait.was_delayed, is_delayed);
                // A trial allows two drains, and only what comes after those spoils its lists.
                let is_late = wait.settling.took >= 2 * rounds.config.timing.drain;
                if seen.movement == Movement::Downstream && was_delayed && is_late {
                    self.delays.insert(name.clone(), wait.settling.took);
                }
                // After a delay, one more look lets the later segments of a chain see their packets.
                goes_on |= is_delayed || was_delayed || matches!(progress, Progress::RestsAt(_));
                self.next_look = cx.now() + wait.settling.pause(cx.now());
            }
            if !goes_on {
                return Some(std::mem::take(&mut self.delays));
            }
            self.last = Some(totals);
        }
        None
    }
}

impl Wait {
    fn sighting(
        &mut self,
        segment: &Segment,
        [unsent, last, now]: [&AllTotals; 3],
        asked: Time,
    ) -> Sighting {
        let sides = [&segment.upstream, &segment.downstream];
        let marked = |side| {
            counted(side, now, &[Bank::One]).wrapping_sub(counted(side, unsent, &[Bank::One]))
        };
        let [sent, arrived] = sides.map(|side| marked(side));
        let unmarked = counted(&segment.downstream, now, &[Bank::Zero]);
        self.older = self.older.or((arrived > 0).then_some(unmarked));
        Sighting {
            asked,
            movement: Movement::of(segment, &moving(segment, Bank::One, [last, now])),
            missing: Some(sent.wrapping_sub(arrived) as i64),
            is_overtaken: self.older.is_some_and(|older| unmarked != older),
            traffic: sides.map(|side| counted(side, now, &Bank::BOTH)),
        }
    }
}
