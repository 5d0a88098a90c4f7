//! The clock of the segments that share a colour: when to flip it, and when to wait.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::epoch::{Epoch, GroupTaps};
use super::host_drops::HostDrops;
use super::keeper::{Keeper, Wanted};
use super::ledger::Ledger;
use super::resample;
use super::shared::Shared;
use super::topology::{GroupPlan, SegmentPlan};
use super::tracker::{Surroundings, Tracker};
use crate::flow::SampleLevel;
use crate::monitor::core::{Context, Journal, Time};
use crate::target::Bank;

/// A segment that is late says so again after this time, or after an epoch if that is longer.
const REMARK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Records from before a restart are replayed. The first epoch will have this number.
    Starting(u64),
    Reading,
    /// The idle bank is to get this sample level, once the segments have forgotten its old one.
    Forgetting(SampleLevel),
    /// The segments have until this time to confirm the new level.
    Confirming(Time),
    /// All is done until the epoch's end.
    Resting,
    /// The group is being taken apart. Records that are saved still go out, unless the monitor stops.
    Ending {
        is_stopping: bool,
    },
}

pub(super) struct Group {
    pub plan: GroupPlan,
    trackers: Vec<Tracker>,
    taps: GroupTaps,
    epoch: Epoch,
    phase: Phase,
    /// Whether the epoch ends as soon as it has been read. Nothing is reported until both banks
    /// have been read once, so a new group's first epoch need not last.
    is_hurried: bool,
    /// When an epoch that goes on next says so, and next renews the hosts' leases.
    remark_at: Time,
    renew_at: Time,
}

impl Group {
    /// `journals` has one for each segment of `plan`, which it takes.
    pub fn new(
        plan: GroupPlan,
        shared: &Shared,
        journals: &mut BTreeMap<String, Journal<Ledger>>,
    ) -> Self {
        let tracker = |plan: &SegmentPlan| {
            let journal = journals.remove(&plan.name).expect("each segment has one");
            Tracker::new(plan.clone(), journal)
        };
        let mut trackers: Vec<_> = plan.segments.iter().map(tracker).collect();
        // The taps of a group have one level for each bank, so the segments must agree on it.
        let sample = Bank::BOTH.map(|bank| {
            let levels = trackers.iter().map(|it| resample::level(&it.journal, bank));
            let level = levels.flatten().max().filter(|_| shared.options.sampling);
            let level = level.unwrap_or_default();
            for Tracker { journal, .. } in &mut trackers {
                if resample::level(journal, bank).is_some_and(|its| its != level) {
                    resample::forget_level(journal, bank);
                }
            }
            level
        });
        let runs: BTreeMap<_, _> = trackers.iter().flat_map(Tracker::runs).collect();
        let mut by_switch = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (tap, &marks) in &plan.taps {
            let taps = by_switch.entry(&shared.config.taps[tap].switch);
            taps.or_default().insert(tap.clone(), marks);
        }
        let keeper = |(switch, taps): (&String, _)| {
            (switch.clone(), Keeper::new(switch.clone(), taps, &runs))
        };
        let last_epoch = trackers.iter().map(|it| it.journal.last_epoch()).max();
        Self {
            taps: GroupTaps {
                keepers: by_switch.into_iter().map(keeper).collect(),
                wanted: Wanted {
                    sample,
                    ..Wanted::default()
                },
            },
            plan,
            trackers,
            epoch: Epoch::default(),
            phase: Phase::Starting(last_epoch.unwrap_or(0) + 1),
            is_hurried: runs.is_empty(),
            remark_at: Time::ZERO,
            renew_at: Time::ZERO,
        }
    }

    /// The switches that have ever answered it.
    pub fn reached(&self) -> impl Iterator<Item = &String> {
        let reached = self.taps.keepers.iter().filter(|(_, it)| it.was_reached);
        reached.map(|(switch, _)| switch)
    }

    /// Stops flipping and reading.
    pub fn end(&mut self, is_stopping: bool) {
        self.phase = Phase::Ending { is_stopping };
        self.trackers.iter_mut().for_each(Tracker::give_up);
    }

    /// Whether it has been [ended](Self::end), and no write to a switch or a file is under way.
    pub fn has_ended(&mut self, cx: &mut Context) -> bool {
        let Phase::Ending { is_stopping } = self.phase else {
            return false;
        };
        let keepers = self.taps.keepers.values_mut().map(Keeper::close);
        let journals = self.trackers.iter_mut().map(|it| match is_stopping {
            true => it.journal.close(cx),
            false => {
                it.journal.poll(cx, 0);
                it.journal.is_idle()
            }
        });
        keepers
            .chain(journals)
            .filter(|has_ended| !has_ended)
            .count()
            == 0
    }

    pub fn into_journals(self) -> impl Iterator<Item = (String, Journal<Ledger>)> {
        self.trackers
            .into_iter()
            .map(|it| (it.plan.name, it.journal))
    }

    pub fn poll(&mut self, cx: &mut Context, shared: &Arc<Shared>, drops: &mut HostDrops) {
        while !matches!(self.phase, Phase::Ending { .. }) {
            let before = (self.phase, self.taps.wanted.version);
            let GroupTaps { wanted, keepers } = &mut self.taps;
            keepers
                .values_mut()
                .for_each(|it| it.poll(cx, shared, wanted));
            let mut group = Surroundings {
                shared,
                epoch: &mut self.epoch,
                taps: &mut self.taps,
                drops,
            };
            self.trackers
                .iter_mut()
                .for_each(|it| it.poll(cx, &mut group));
            if self.phase == Phase::Reading && cx.has_reached(self.remark_at.max(group.epoch.end)) {
                self.trackers
                    .iter_mut()
                    .for_each(|it| it.remark(cx, &group));
                self.remark_at = cx.now() + shared.config.timing.epoch.max(REMARK_INTERVAL);
                cx.has_reached(self.remark_at);
            }
            self.advance(cx, shared);
            if before == (self.phase, self.taps.wanted.version) {
                return;
            }
        }
    }

    fn advance(&mut self, cx: &mut Context, shared: &Shared) {
        let are_all_free = self.trackers.iter().all(Tracker::is_free);
        match self.phase {
            Phase::Starting(number) if are_all_free => {
                (self.epoch.number, self.epoch.end) = (number - 1, cx.now());
                self.flip(cx, shared);
            }
            Phase::Reading if are_all_free => {
                if std::mem::take(&mut self.is_hurried) {
                    self.epoch.end = shared.beat.unwrap_or(cx.now());
                }
                self.phase = self.resample(shared);
            }
            Phase::Reading => self.wait_or_flip(cx, shared),
            Phase::Forgetting(_)
                if self
                    .trackers
                    .iter()
                    .any(|it| it.is_free() && it.journal.has_failed()) =>
            {
                self.phase = Phase::Resting;
            }
            Phase::Forgetting(level) if are_all_free => {
                let bank = self.epoch.idle().index();
                let version = self.taps.want(|wanted| wanted.sample[bank] = level);
                self.trackers
                    .iter_mut()
                    .for_each(|it| it.confirm_sample(version));
                let until = self.epoch.end.max(cx.now() + shared.config.timing.drain);
                self.phase = Phase::Confirming(until);
            }
            Phase::Confirming(until) if are_all_free || cx.has_reached(until) => {
                self.trackers.iter_mut().for_each(Tracker::give_up);
                self.phase = Phase::Resting;
            }
            Phase::Resting if cx.has_reached(self.epoch.end) => self.flip(cx, shared),
            _ => {}
        }
    }

    /// While some segment is not done, flips only if waiting would delay another without need.
    fn wait_or_flip(&mut self, cx: &mut Context, shared: &Shared) {
        let is_awaited = |tracker: &Tracker| tracker.is_starved(&self.epoch);
        if cx.has_reached(self.epoch.deadline)
            && self.trackers.iter().any(Tracker::is_free)
            && !self.trackers.iter().any(is_awaited)
        {
            self.is_hurried = false;
            self.flip(cx, shared);
        } else if self.trackers.iter().any(Tracker::is_reading) && cx.has_reached(self.renew_at) {
            // A round of the keepers renews the leases, so that hosts keep the colour meanwhile.
            self.taps.want(|_| {});
            self.renew_at = cx.now() + shared.config.timing.epoch;
        }
    }

    /// Starts to change the sample level of the idle bank, if every segment has just read it. Any
    /// other segment would have packets of two levels in its next report.
    fn resample(&mut self, shared: &Shared) -> Phase {
        let bank = self.epoch.idle();
        let wishes = self.trackers.iter().map(|it| it.wish(self.epoch.number));
        let level = wishes
            .collect::<Option<Vec<_>>>()
            .and_then(|all| all.into_iter().max());
        match level
            .filter(|&it| shared.options.sampling && it != self.taps.wanted.sample[bank.index()])
        {
            Some(level) => {
                (self.trackers.iter_mut())
                    .for_each(|it| resample::forget_level(&mut it.journal, bank));
                Phase::Forgetting(level)
            }
            None => Phase::Resting,
        }
    }

    fn flip(&mut self, cx: &Context, shared: &Shared) {
        let (old, now, timing) = (self.epoch, cx.now(), shared.config.timing);
        if self.phase == Phase::Reading {
            self.trackers.iter_mut().for_each(|it| it.end_epoch(&old));
        }
        // A flip that is only a little late does not make all later ones so.
        let is_on_time = now.saturating_sub(old.end) < timing.drain;
        let began = if is_on_time { old.end } else { now };
        let end = shared.beat_from(began + timing.epoch);
        self.epoch = Epoch {
            number: old.number + 1,
            version: self.taps.want(|wanted| wanted.active = old.idle()),
            began,
            flips: [Some(cx.wall()), old.flips[0], old.flips[1]],
            end,
            deadline: end,
        };
        (self.phase, self.remark_at, self.renew_at) = (Phase::Reading, end, end);
    }
}
