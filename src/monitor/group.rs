//! The clock of the segments that share a colour.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::keeper::{Keeper, Keepers, Wanted};
use super::record::{Fault, Record, State};
use super::shared::Shared;
use super::topology::GroupPlan;
use super::tracker::{Epoch, Tracker};
use crate::config::Timing;
use crate::flow::SampleLevel;
use crate::target::Bank;

struct Group {
    shared: Arc<Shared>,
    keepers: Arc<Keepers>,
    /// The trackers that are between readings.
    resting: Vec<Tracker>,
    reading: JoinSet<Tracker>,
    /// The segments in `reading`.
    busy: BTreeSet<String>,
}

/// Flips the colour and has each segment read, for ever.
pub(super) async fn run(shared: Arc<Shared>, plan: GroupPlan, mut trackers: Vec<Tracker>) {
    for tracker in &mut trackers {
        tracker.replay().await;
    }
    let level = |bank| {
        trackers
            .iter()
            .filter_map(|tracker| tracker.sample(bank))
            .max()
            .filter(|_| shared.options.sampling)
    };
    let sample = Bank::BOTH.map(|bank| level(bank).unwrap_or_default());
    for tracker in &mut trackers {
        for bank in Bank::BOTH {
            if tracker
                .sample(bank)
                .is_some_and(|level| level != sample[bank.index()])
            {
                // A folder that cannot be written is reported with the first reading.
                let _ = tracker.forget_sample(bank).await;
            }
        }
    }
    let (wanted, _) = watch::channel(Wanted {
        sample,
        ..Wanted::default()
    });

    let runs: BTreeMap<_, _> = trackers.iter().flat_map(Tracker::runs).collect();
    let mut by_switch = BTreeMap::<_, BTreeMap<_, _>>::new();
    for (tap, marks) in plan.taps {
        by_switch
            .entry(shared.config.taps[&tap].switch.clone())
            .or_default()
            .insert(tap, marks);
    }
    let (mut keepers, mut kept) = (JoinSet::new(), BTreeMap::new());
    for (switch, taps) in by_switch {
        let (sender, receiver) = watch::channel((0, Ok(BTreeMap::new())));
        kept.insert(switch.clone(), receiver);
        keepers.spawn(
            Keeper {
                shared: shared.clone(),
                switch,
                taps,
                runs: runs.clone(),
            }
            .run(wanted.subscribe(), sender),
        );
    }

    let first = trackers
        .iter()
        .map(|tracker| tracker.last_epoch() + 1)
        .max()
        .unwrap_or(1);
    let mut group = Group {
        shared,
        keepers: Arc::new(Keepers { wanted, kept }),
        resting: trackers,
        reading: JoinSet::new(),
        busy: BTreeSet::new(),
    };
    let Timing { epoch, drain, .. } = group.shared.config.timing;
    // Nothing is reported until a bank has been read once, so the first flip need not wait.
    let mut hurry = runs.is_empty();
    let mut start = Instant::now();
    for number in first.. {
        let mut deadline = group.shared.beat_from(start + epoch);
        group.epoch(number, deadline).await;
        if std::mem::take(&mut hurry) {
            deadline = group.shared.beat.unwrap_or_else(Instant::now);
        }
        if group
            .resting
            .iter_mut()
            .filter_map(|tracker| tracker.take_long_epoch().then_some(()))
            .count()
            > 0
        {
            deadline += epoch;
        }
        sleep_until(deadline).await;
        start = if deadline.elapsed() < drain {
            deadline
        } else {
            Instant::now()
        };
    }
}

impl Group {
    async fn epoch(&mut self, number: u64, deadline: Instant) {
        let idle = Bank::BOTH[(number % 2) as usize];
        let version = self.keepers.want(|wanted| wanted.active = idle.other());
        let epoch = Epoch {
            number,
            idle,
            version,
            deadline,
            keepers: self.keepers.clone(),
        };
        while let Some(done) = self.reading.try_join_next() {
            self.rest(done);
        }
        let (mut started, mut starved) = (BTreeSet::new(), BTreeSet::new());
        for tracker in std::mem::take(&mut self.resting) {
            if tracker.is_due(idle) {
                started.insert(tracker.name().to_owned());
                starved.extend(tracker.is_starved().then(|| tracker.name().to_owned()));
                self.busy.insert(tracker.name().to_owned());
                self.reading.spawn(tracker.read(epoch.clone()));
            } else {
                self.say_slow(tracker.name(), number);
                self.resting.push(tracker);
            }
        }
        let behind: Vec<_> = self.busy.difference(&started).cloned().collect();

        while let Ok(Some(done)) = timeout_at(deadline, self.reading.join_next()).await {
            self.rest(done);
        }
        self.busy
            .iter()
            .for_each(|segment| self.say_slow(segment, number));
        if self.busy.is_empty() && behind.is_empty() {
            self.resample(&epoch).await;
        }
        // The flip waits only if that delays nobody, or for a segment that cannot be read otherwise.
        while (self.resting.is_empty() || !self.busy.is_disjoint(&starved))
            && let Some(done) = self.reading.join_next().await
        {
            self.rest(done);
        }
    }

    fn rest(&mut self, done: Result<Tracker, tokio::task::JoinError>) {
        let tracker = done.expect("a reading does not panic");
        self.busy.remove(tracker.name());
        self.resting.push(tracker);
    }

    /// Changes the sample level of the idle bank, if every segment has just read it.
    ///
    /// Any other segment would have packets of two levels in its next report.
    async fn resample(&mut self, epoch: &Epoch) {
        let wishes: Option<Vec<SampleLevel>> = self
            .resting
            .iter()
            .map(|tracker| tracker.wish(epoch.number))
            .collect();
        let Some(level) = wishes.and_then(|wishes| wishes.into_iter().max()) else {
            return;
        };
        if !self.shared.options.sampling
            || level == self.keepers.wanted.borrow().sample[epoch.idle.index()]
        {
            return;
        }
        for tracker in &mut self.resting {
            if tracker.forget_sample(epoch.idle).await.is_err() {
                return;
            }
        }
        let version = self
            .keepers
            .want(|wanted| wanted.sample[epoch.idle.index()] = level);
        let epoch = Epoch {
            version,
            ..epoch.clone()
        };
        let confirm = self
            .resting
            .iter_mut()
            .map(|tracker| tracker.confirm_sample(&epoch));
        // A segment that does not confirm in time reports only its total, once.
        let patience = epoch
            .deadline
            .max(Instant::now() + self.shared.config.timing.drain);
        let _ = timeout_at(patience, futures::future::join_all(confirm)).await;
        for tracker in &self.resting {
            // An unsaved confirmation has the same effect, after a restart.
            let _ = tracker.save().await;
        }
    }

    fn say_slow(&self, segment: &str, epoch: u64) {
        let version = self.keepers.wanted.borrow().version;
        let config = &self.shared.config;
        let waiting =
            |tap: &&String| self.keepers.kept[&config.taps[*tap].switch].borrow().0 < version;
        let fault = Fault::new(
            State::Slow,
            "its taps were not read within the epoch",
            config.segments[segment].taps().filter(waiting),
        );
        let record = Record::pending(segment, epoch, (self.shared.clock)()).because(Some(fault));
        // The receiver is gone only when the monitor is stopping.
        let _ = self.shared.records.send((record, oneshot::channel().0));
    }
}
