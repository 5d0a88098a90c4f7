//! Reading the idle bank of a segment: looking at it until it is at rest, or the epoch is over.
//!
//! Cells count only if the totals before and after them are equal, since a switch cannot give all
//! its cells at one instant.

use super::epoch::Epoch;
use super::ledger::{Ledger, Reading};
use super::look::{AllTotals, Found, Look, counted, moving};
use super::settling::{Movement, Outlook, Progress, Settling, Sighting};
use super::shared::Shared;
use crate::config::{Segment, Timing};
use crate::flow::FlowSketch;
use crate::monitor::core::{Context, TapStates, Time};
use crate::monitor::record::{Fault, State};
use crate::target::Bank;

/// Missing packets are looked for once more after this share of the epoch. That catches a flow with
/// a slow queue of its own, and costs no time, since loss is reported an epoch later anyway.
const LAST_LOOK: f64 = 0.6;
/// How often both banks are read in the hope that no packet passes meanwhile.
const ANCHOR_ATTEMPTS: u32 = 16;

/// What a reading needs to know of its segment.
pub(super) struct Subject<'a> {
    pub shared: &'a Shared,
    pub segment: &'a Segment,
    pub ledger: &'a Ledger,
    /// The group's present epoch, which may be later than the reading's.
    pub epoch: &'a Epoch,
    /// Whether no packet of the active colour was on its way when the colour was flipped.
    pub is_path_clear: bool,
}

/// How a reading has ended.
pub(super) enum Ended {
    Read(Reading),
    /// The bank has no baseline, and no exact one can be had. This is both banks at about one moment.
    Anchored(Box<Found>),
    /// The bank did not come to rest. This is the difference that was last read from it.
    Restless(Fault, FlowSketch),
    /// The epoch was over too soon.
    Late,
    Failed(Fault),
}

pub(super) struct Reader {
    pub epoch: Epoch,
    pub states: TapStates,
    pub settling: Settling,
    /// The next look, and when it starts.
    look: (Time, Look),
    looks: u32,
    /// The totals of the first look, and of the latest.
    totals: Option<[AllTotals; 2]>,
    /// The difference that was last read.
    difference: Option<FlowSketch>,
    /// The totals before that was read, if the bank has not moved since.
    before: Option<AllTotals>,
    anchor: Option<Box<Found>>,
    anchor_attempts: u32,
    /// How many packets were missing when it last had to wait for them, if that is known.
    missing: Option<i64>,
    /// The time until which it needs the colour to stay.
    pub holds_until: Time,
}

impl Reader {
    /// Starts to read, now that the taps have flipped and have these `states`.
    pub fn new(now: Time, subject: &Subject, states: TapStates, outlook: Outlook) -> Self {
        let timing = subject.shared.config.timing;
        Self {
            epoch: *subject.epoch,
            states,
            settling: Settling::new(timing, now, outlook),
            look: (now + timing.drain, Look::at_totals()),
            looks: 0,
            totals: None,
            difference: None,
            before: None,
            anchor: None,
            anchor_attempts: 0,
            missing: Some(0),
            holds_until: now,
        }
    }

    /// Why it is taking so long, in an epoch that has been lengthened for late packets.
    pub fn delay(&self, timing: &Timing, has_baseline: bool) -> Fault {
        let missing = match self.missing {
            _ if !has_baseline => {
                let detail = "packets from before the first reading may still be on their way";
                return Fault::new(State::Starting, detail, []);
            }
            Some(..=0) => "packets are late on another segment of the chain".to_owned(),
            Some(1) => "1 packet has not arrived".to_owned(),
            Some(missing) => format!("{missing} packets have not arrived"),
            None => "packets may still be on their way".to_owned(),
        };
        let detail = format!(
            "{missing}; the epoch goes on until they arrive, later ones overtake them, or nothing \
             has arrived for {}",
            humantime::format_duration(timing.max_delay)
        );
        Fault::new(State::Delayed, detail, [])
    }

    pub fn poll(&mut self, cx: &mut Context, subject: &Subject) -> Option<Ended> {
        loop {
            let is_over = subject.epoch.number != self.epoch.number;
            let (start, look) = &mut self.look;
            if !cx.has_reached(*start) {
                return is_over.then_some(Ended::Late);
            }
            let ended = match look.poll(cx, subject.shared, subject.segment, &self.states)? {
                Err(fault) => Some(Ended::Failed(fault)),
                Ok(_) if is_over => Some(Ended::Late),
                Ok(found) => self.see(cx.now(), subject, found),
            };
            if ended.is_some() {
                return ended;
            }
        }
    }

    /// Takes in a look, and either ends the reading or plans the next look.
    fn see(&mut self, now: Time, subject: &Subject, found: Found) -> Option<Ended> {
        let (segment, bank) = (subject.segment, self.epoch.idle());
        let totals = found.totals.clone();
        if subject
            .ledger
            .is_unchanged(segment, bank, &self.states, &totals)
        {
            return Some(Ended::Read(Reading::of_unchanged(totals)));
        }
        let [first, previous] = (self.totals.take()).unwrap_or([totals.clone(), totals.clone()]);
        let movers = moving(segment, bank, [&previous, &totals]);
        let seen = self.sighting(subject, &movers, [&first, &totals], found.asked);
        self.keep_cells(segment, found, previous, movers.is_empty());
        let progress = self.settling.see(now, &seen);
        self.totals = Some([first, totals.clone()]);
        self.looks += 1;

        let look_took = now - self.look.0;
        let round = self.settling.pause(now) + look_took;
        // One look shows no queue. It must not let a slow switch hold up its whole chain.
        let is_only_slow = self.looks == 1 && look_took > subject.shared.config.timing.drain;
        if progress == Progress::Delayed && !is_only_slow {
            // This leaves time to see the bank at rest, and for later segments of the chain to do so.
            (self.holds_until, self.missing) = (now + 4 * round, seen.missing);
        }

        let has_baseline = subject
            .ledger
            .counts(segment, bank, &self.states, &totals)
            .is_some();
        // Packets of the other colour that turn up in a first reading would be lost in its gap.
        let may_have_swallowed = || {
            !seen.is_overtaken && subject.ledger.share_taken_in(segment, bank, &totals) >= Some(0.5)
        };
        let is_restless = progress == Progress::Restless;
        let needs_anchor =
            !has_baseline && (is_restless || !movers.is_empty() || may_have_swallowed());
        let deadline = subject.epoch.deadline.max(self.holds_until);
        let has_time = now + round <= deadline && !self.settling.has_given_up;
        if needs_anchor
            && self.anchor_attempts < ANCHOR_ATTEMPTS
            && (has_time || self.anchor.is_none())
        {
            self.look = (now, Look::at_both_banks(segment));
            return None;
        }

        let last_look = self.epoch.began + subject.shared.config.timing.epoch.mul_f64(LAST_LOOK);
        let start = match progress {
            Progress::AtRest | Progress::Restless if needs_anchor && !(is_restless && has_time) => {
                return self.anchor.take().map(Ended::Anchored);
            }
            Progress::AtRest if self.before.is_none() => now,
            Progress::AtRest if seen.missing > Some(0) && now + look_took < last_look => last_look,
            Progress::AtRest => {
                return Some(Ended::Read(Reading {
                    difference: self.difference.take(),
                    before: self.before.take().expect("the cells are fresh"),
                    after: totals,
                }));
            }
            Progress::Restless if now > deadline && self.looks <= 2 => return Some(Ended::Late),
            Progress::Restless if !has_time => {
                let difference = self.difference.take().expect("the second look has cells");
                return Some(Ended::Restless(restless(bank, movers), difference));
            }
            Progress::RestsAt(time) => time,
            Progress::Restless | Progress::Delayed => now + self.settling.pause(now),
        };
        // The second look has cells in any case, which show what a restless bank is taking in.
        let is_ending = matches!(progress, Progress::AtRest | Progress::RestsAt(_));
        self.look = match self.before.is_none() && (is_ending || self.difference.is_none()) {
            true => (start, Look::at_cells(segment, bank)),
            false => (start, Look::at_totals()),
        };
        None
    }

    /// Keeps the cells of a look that followed the totals `previous`.
    fn keep_cells(&mut self, segment: &Segment, found: Found, previous: AllTotals, is_still: bool) {
        let bank = self.epoch.idle();
        let difference = found.differences[bank.index()].clone();
        if found.differences[bank.other().index()].is_some() {
            let others = moving(segment, bank.other(), [&previous, &found.totals]);
            let is_quiet = is_still && others.is_empty();
            self.anchor_attempts += if is_quiet { ANCHOR_ATTEMPTS } else { 1 };
            // Each packet that passes during such a look adds one, so the smallest total is the best.
            let total = |it: &Found| {
                it.differences
                    .iter()
                    .flatten()
                    .map(FlowSketch::total)
                    .sum::<i64>()
            };
            if self
                .anchor
                .as_ref()
                .is_none_or(|best| total(&found) < total(best))
            {
                self.anchor = Some(found.into());
            }
        }
        if difference.is_some() {
            (self.difference, self.before) = (difference, Some(previous));
        }
        self.before.take_if(|_| !is_still);
    }

    fn sighting(
        &self,
        subject: &Subject,
        movers: &[&String],
        [first, totals]: [&AllTotals; 2],
        asked: Time,
    ) -> Sighting {
        let (segment, ledger) = (subject.segment, subject.ledger);
        let (bank, active) = (self.epoch.idle(), self.epoch.idle().other());
        let sides = [&segment.upstream, &segment.downstream];
        let ever = |totals, banks: &[Bank]| sides.map(|side| counted(side, totals, banks));
        let since = |bank, totals| ledger.counts(segment, bank, &self.states, totals);
        let later = since(active, first).zip(since(active, totals));
        let is_overtaken = match later {
            Some((_, [_, arrived])) if subject.is_path_clear => arrived > 0,
            // Packets of the active colour may be older than the idle ones, so all of those that
            // had been sent by the first look must arrive before the next one proves anything.
            Some(([sent, _], [_, arrived])) => arrived > sent,
            None => ever(totals, &[active])[1] != ever(first, &[active])[1],
        };
        let missing = match since(bank, totals) {
            Some(counts) => ledger.missing(bank, counts),
            None => {
                let [sent, arrived] = ever(totals, &[bank]);
                let is_silent = ever(totals, &[active])[0] == ever(first, &[active])[0];
                (movers.is_empty() && (sent == arrived || is_silent)).then_some(0)
            }
        };
        Sighting {
            asked,
            movement: Movement::of(segment, movers),
            missing,
            is_overtaken,
            traffic: ever(totals, &Bank::BOTH),
        }
    }
}

/// The fault of `bank`, in which `taps` go on counting.
pub(super) fn restless<'a>(bank: Bank, taps: impl IntoIterator<Item = &'a String>) -> Fault {
    let detail = format!(
        "bank {} is still counting while it is idle: packets arrive without passing an upstream \
         tap, or have their colour rewritten; `dropsketch check` tells which",
        bank.index()
    );
    Fault::new(State::Unsettled, detail, taps)
}
