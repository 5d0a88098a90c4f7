//! One segment, from epoch to epoch: wait for the flip, read the idle bank, decode, and report.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::account::{Account, Opening, Sitting, Weighed};
use super::colour_lost::held_back;
use super::colour_matters::Trend;
use super::epoch::{Epoch, GroupTaps};
use super::host_drops::{Asking, HostDrops};
use super::ledger::{Baseline, Ledger, Reading, TapMark};
use super::reading::{Ended, Reader, Subject};
use super::resample::Confirming;
use super::settling::{Calm, Outlook, Pace};
use super::shared::Shared;
use super::topology::SegmentPlan;
use crate::flow::SampleLevel;
use crate::monitor::core::{Commit, Context, Journal, Promise, TapStates, Time};
use crate::monitor::record::{Fault, Record, State};

/// Once a bank has gone unread this many times running, the flip waits for it.
const PATIENCE: u32 = 2;

/// The group that a tracker belongs to.
pub(super) struct Surroundings<'a> {
    pub shared: &'a Arc<Shared>,
    pub epoch: &'a mut Epoch,
    pub taps: &'a mut GroupTaps,
    pub drops: &'a mut HostDrops,
}

/// An epoch whose bank has been read, with the states that the taps had in it.
type Read = Box<(Epoch, TapStates)>;

enum Step {
    Free,
    /// The keepers have not flipped the colour yet.
    Flipping(Box<Epoch>),
    Reading(Box<Reader>),
    /// The hosts are asked why they dropped packets.
    Explaining(Read, Box<Reading>, Asking),
    Decoding(Read, Promise<(Weighed, Duration)>),
    /// The colour matters, and its record waits until the marking has ended, or until this time.
    Unmarking(Read, Box<(Weighed, Duration)>, u64, Time),
    Confirming(Box<Confirming>),
}

pub(super) struct Tracker {
    pub plan: SegmentPlan,
    pub journal: Journal<Ledger>,
    step: Step,
    account: Account,
    /// The last epoch that it began to read, the last that it was done with in time, and the last
    /// in which the bank was at rest.
    begun: u64,
    done: u64,
    rested: Option<u64>,
    /// For each bank, how often in a row it has gone unread for lack of time.
    unread: [u32; 2],
    pace: Pace,
    never_rests: [bool; 2],
    calm: Option<Calm>,
}

impl Tracker {
    pub fn new(plan: SegmentPlan, journal: Journal<Ledger>) -> Self {
        // A rough baseline was taken because its bank would not rest.
        let is_rough = |it: &Option<Baseline>| it.as_ref().is_some_and(|it| it.rough);
        Self {
            plan,
            never_rests: journal.state().banks.each_ref().map(is_rough),
            journal,
            step: Step::Free,
            account: Account::default(),
            begun: 0,
            done: 0,
            rested: None,
            unread: [0; 2],
            pace: Pace::default(),
            calm: None,
        }
    }

    /// The `run` of each tap at the latest reading.
    pub fn runs(&self) -> BTreeMap<String, u32> {
        let baselines = self.journal.state().banks.iter().flatten();
        let marks = baselines.max_by_key(|it| it.time).map(|it| &it.taps);
        let run = |(tap, mark): (&String, &TapMark)| (tap.clone(), mark.run);
        marks.into_iter().flatten().map(run).collect()
    }

    /// The sample level that the reading of `epoch` called for, if there was one.
    pub fn wish(&self, epoch: u64) -> Option<SampleLevel> {
        let (read, level) = self.account.wish?;
        (read == epoch && !self.journal.has_failed()).then_some(level)
    }

    pub fn is_free(&self) -> bool {
        matches!(self.step, Step::Free) && self.journal.is_idle()
    }

    pub fn is_reading(&self) -> bool {
        matches!(self.step, Step::Flipping(_) | Step::Reading(_))
    }

    /// Whether the flip must wait for it, since the idle bank keeps going unread.
    pub fn is_starved(&self, epoch: &Epoch) -> bool {
        self.is_reading()
            && self.begun == epoch.number
            && self.unread[epoch.idle().index()] >= PATIENCE
    }

    /// Notes that `epoch` is over.
    pub fn end_epoch(&mut self, epoch: &Epoch) {
        if self.done != epoch.number {
            self.unread[epoch.idle().index()] += 1;
        }
    }

    /// Gives up whatever has not been committed. The next reading of the bank covers it.
    pub fn give_up(&mut self) {
        self.step = Step::Free;
    }

    /// Starts to check the idle bank's new sample level, which request `version` has set.
    pub fn confirm_sample(&mut self, version: u64) {
        self.step = Step::Confirming(Confirming::new(version).into());
    }

    /// Says why there is no report yet, though the epoch should have ended.
    pub fn remark(&mut self, cx: &mut Context, group: &Surroundings) {
        if self.done == group.epoch.number {
            return;
        }
        let (config, epoch, ledger) = (&group.shared.config, &*group.epoch, self.journal.state());
        let taps = Vec::from_iter(config.segments[&self.plan.name].taps());
        let fault = match &self.step {
            Step::Reading(reader) if self.begun == epoch.number && epoch.deadline > cx.now() => {
                let has_baseline = ledger.banks[epoch.idle().index()].is_some();
                match ledger.held.as_ref().is_some_and(|held| held.mixed) {
                    true => held_back(true),
                    false => reader.delay(&config.timing, has_baseline),
                }
            }
            _ => (group.taps.fault(config, &taps, epoch.version)).unwrap_or_else(|| {
                Fault::new(State::Slow, "its taps were not read within the epoch", [])
            }),
        };
        let record = Record::pending(&self.plan.name, epoch.number, cx.wall());
        self.journal.remark(cx, record.because(Some(fault)));
    }

    pub fn poll(&mut self, cx: &mut Context, group: &mut Surroundings) {
        loop {
            self.journal.poll(cx, group.shared.config.segments.len());
            let step = std::mem::replace(&mut self.step, Step::Free);
            match self.advance(cx, group, step) {
                Ok(next) => self.step = next,
                Err(waiting) => return self.step = waiting,
            }
        }
    }

    /// The step that follows `step`, or else `step` itself, which has to wait.
    fn advance(
        &mut self,
        cx: &mut Context,
        group: &mut Surroundings,
        step: Step,
    ) -> Result<Step, Step> {
        let shared = group.shared;
        let (config, segment) = (&shared.config, &shared.config.segments[&self.plan.name]);
        let subject = Subject {
            shared,
            segment,
            ledger: self.journal.state(),
            epoch: group.epoch,
            // Only marking taps stop sending a colour at the flip itself.
            is_path_clear: self.plan.earlier_markers.is_empty()
                && self.rested.map(|rested| rested + 1) == Some(self.begun)
                && !self.journal.has_failed(),
        };
        match step {
            Step::Free if self.begun < group.epoch.number && self.journal.is_idle() => {
                self.begun = group.epoch.number;
                Ok(Step::Flipping(Box::new(*group.epoch)))
            }
            Step::Free => Err(step),
            Step::Flipping(ref epoch) => match group.taps.states(config, segment, epoch.version) {
                None => Err(step),
                Some(Err(fault)) => Ok(self.fail(cx, epoch, fault)),
                Some(Ok(_)) if epoch.number != group.epoch.number => Ok(Step::Free),
                Some(Ok(states)) => {
                    let reader = Reader::new(cx.now(), &subject, states, self.outlook(&subject));
                    Ok(Step::Reading(reader.into()))
                }
            },
            Step::Reading(mut reader) => {
                let ended = reader.poll(cx, &subject);
                if reader.epoch.number == group.epoch.number {
                    group.epoch.deadline = group.epoch.deadline.max(reader.holds_until);
                }
                match ended {
                    None => Err(Step::Reading(reader)),
                    Some(ended) => Ok(self.end_reading(cx, group, *reader, ended)),
                }
            }
            Step::Explaining(read, reading, mut asking) => {
                match group.drops.receive(config, &mut asking) {
                    false => Err(Step::Explaining(read, reading, asking)),
                    true => Ok(self.decode(cx, group, read, *reading)),
                }
            }
            Step::Decoding(read, decoding) => match decoding.take() {
                None => Err(Step::Decoding(read, decoding)),
                Some(weighed) => Ok(self.judge_colour(cx, group, read, weighed)),
            },
            // A keeper that is late goes on trying, and its switch has a state of its own.
            Step::Unmarking(.., version, until)
                if !group.taps.have_all_tried(version) && !cx.has_reached(until) =>
            {
                Err(step)
            }
            Step::Unmarking(read, weighed, ..) => Ok(self.report(cx, group, &read, *weighed)),
            Step::Confirming(mut confirming) => {
                let place = (group.epoch.idle(), &mut self.journal);
                match confirming.poll(cx, shared, segment, group.taps, place) {
                    true => Ok(Step::Free),
                    false => Err(Step::Confirming(confirming)),
                }
            }
        }
    }

    fn outlook(
        &self,
        Subject {
            shared,
            ledger,
            epoch,
            ..
        }: &Subject,
    ) -> Outlook {
        let long_drain = self.pace.long_drain(&shared.config.timing);
        let is_mixed = ledger.held.as_ref().is_some_and(|held| held.mixed);
        Outlook {
            long_drain,
            // If the other bank has come to rest late, there is a queue after all.
            never_rests: (is_mixed || self.never_rests[epoch.idle().index()])
                && long_drain.is_none(),
            calm: self.calm,
        }
    }

    fn fail(&mut self, cx: &Context, epoch: &Epoch, fault: Fault) -> Step {
        (self.done, self.unread) = (epoch.number, [0; 2]);
        let record = Record::pending(&self.plan.name, epoch.number, cx.wall());
        self.journal.say(record.because(Some(fault)));
        Step::Free
    }

    fn end_reading(
        &mut self,
        cx: &mut Context,
        group: &mut Surroundings,
        reader: Reader,
        ended: Ended,
    ) -> Step {
        let (config, settling) = (&group.shared.config, reader.settling);
        let (epoch, bank) = (reader.epoch, reader.epoch.idle().index());
        let read = Box::new((epoch, reader.states));
        let sitting = sitting(cx, group.shared, &self.plan, &read);
        match ended {
            Ended::Late => return Step::Free,
            Ended::Failed(fault) => return self.fail(cx, &epoch, fault),
            _ => (self.done, self.unread[bank], self.calm) = (epoch.number, 0, settling.calm()),
        }
        let is_at_rest = matches!(ended, Ended::Read(_));
        self.never_rests[bank] = !is_at_rest && (self.never_rests[bank] || settling.has_given_up);
        let took = if is_at_rest {
            settling.took
        } else {
            Duration::ZERO
        };
        self.pace.add(took, &config.timing);
        match ended {
            Ended::Read(reading) => {
                self.rested = Some(epoch.number);
                let asking = (group.drops).ask(cx, config, sitting.segment, settling.still_since);
                return Step::Explaining(read, reading.into(), asking);
            }
            Ended::Anchored(found) => {
                let gap = self.account.anchor(&sitting, self.journal.state(), &found);
                self.commit(group, gap);
            }
            Ended::Restless(fault, difference) => {
                let ledger = self.journal.state_mut();
                let fault = self
                    .account
                    .note_restless(&sitting, ledger, fault, difference);
                let fault = group.taps.wanted.stopped.clone().unwrap_or(fault);
                self.journal.say(sitting.blank.because(Some(fault)));
            }
            Ended::Late | Ended::Failed(_) => {}
        }
        Step::Free
    }

    fn decode(
        &mut self,
        cx: &mut Context,
        group: &mut Surroundings,
        read: Read,
        reading: Reading,
    ) -> Step {
        group.drops.of(&self.plan.name).bank_was_read(read.0.idle());
        let sitting = sitting(cx, group.shared, &self.plan, &read);
        match self.account.open(&sitting, self.journal.state(), reading) {
            Opening::Gap(gap) => {
                self.commit(group, *gap);
                Step::Free
            }
            Opening::Loss { weigh, is_light } if is_light => {
                self.judge_colour(cx, group, read, (weigh(), Duration::ZERO))
            }
            Opening::Loss { weigh, .. } => Step::Decoding(read, cx.compute(weigh)),
        }
    }

    /// Reports, unless the marking of the whole group has to end first.
    fn judge_colour(
        &mut self,
        cx: &mut Context,
        group: &mut Surroundings,
        read: Read,
        weighed: (Weighed, Duration),
    ) -> Step {
        let (length, still_running) = (
            group.shared.config.timing.epoch,
            read.0.number == group.epoch.number,
        );
        let trend = match group.taps.wanted.stopped {
            Some(_) => Trend::Even,
            None => self.account.trend(&read.0, &weighed.0, still_running),
        };
        match trend {
            Trend::Even => {}
            Trend::Suspect => group.epoch.double(length),
            Trend::Matters(bank, bad, good) => {
                let fault = Fault::colour_matters(&self.plan.name, bank, [bad, good]);
                let version = group.taps.want(|wanted| wanted.stopped = Some(fault));
                return Step::Unmarking(read, weighed.into(), version, cx.now() + length);
            }
        }
        self.report(cx, group, &read, weighed)
    }

    fn report(
        &mut self,
        cx: &Context,
        group: &mut Surroundings,
        read: &Read,
        weighed: (Weighed, Duration),
    ) -> Step {
        // If the marker of an earlier segment has not flipped, its packets wait in the other bank.
        // An empty report must then not pass for a healthy one.
        let markers = Vec::from_iter(&self.plan.earlier_markers);
        let stuck = group
            .taps
            .fault(&group.shared.config, &markers, read.0.version);
        let sitting = sitting(cx, group.shared, &self.plan, read);
        let faults = [group.taps.wanted.stopped.clone(), stuck];
        for commit in self.account.close(&sitting, weighed, faults) {
            self.commit(group, commit);
        }
        Step::Free
    }

    fn commit(&mut self, group: &mut Surroundings, mut commit: Commit<Ledger>) {
        // Held loss that is in the file must leave it, or the next monitor would report it again.
        commit.is_vital |= self.journal.state().held.is_some();
        if let Some(record) = &mut commit.record {
            record.premarked = std::mem::take(&mut self.account.untold_premarked);
            record.drops = group.drops.of(&self.plan.name).take(&record.finding);
            record.tell_of_drain(self.pace.long_drain(&group.shared.config.timing));
        }
        self.journal.commit(commit);
    }
}

fn sitting<'a>(
    cx: &Context,
    shared: &'a Arc<Shared>,
    plan: &SegmentPlan,
    read: &'a Read,
) -> Sitting<'a> {
    Sitting {
        shared,
        segment: &shared.config.segments[&plan.name],
        epoch: &read.0,
        states: &read.1,
        blank: Record::pending(&plan.name, read.0.number, cx.wall()),
    }
}
