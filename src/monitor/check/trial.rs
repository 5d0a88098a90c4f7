//! Marking the traffic for a moment, and listing the flows that each side of a segment saw.

use std::collections::BTreeMap;
use std::time::Duration;

use super::borrow::read_states;
use super::draining::{Delays, Draining};
use super::finding::{Remark, Subject};
use super::rounds::{Rounds, unless_empty};
use super::seen::{Moment, Readings, Seen};
use super::snapshots::{Snapshots, TapsBySwitch};
use crate::config::{Config, Direction, Segment};
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::monitor::core::{Call, Context, Taps};
use crate::monitor::marking::topology;
use crate::switch::{Survey, SwitchError};
use crate::target::{Bank, Mode, TapState};

/// What each segment saw, or the problem that kept it from being tried.
pub(super) type Results = BTreeMap<String, Result<Seen, Remark>>;

#[derive(Clone, Copy)]
enum Step {
    Connect,
    Scopes,
    Lease,
    /// Finds the taps that are running at the trial's sample level already.
    States,
    /// Every tap follows before any marks, so that all put a packet in the same bank.
    Follow,
    Install,
    /// A survey covers the time since the one before, so the first only starts the second.
    Survey,
    Mark(Bank),
    /// Waits for so many drains, and for this share of the trial's time.
    Pause(u32, f64),
    Read(Bank),
    /// Waits for the packets of colour 1, for as long as a queue may hold them.
    Drain,
}

/// The five readings are those of [`Readings`], in order.
#[rustfmt::skip]
const STEPS: &[Step] = {
    use {Bank::*, Step::*};
    &[
        Connect, Scopes, Lease, States, Follow, Install, Survey,
        Mark(Zero), Pause(2, 0.0), Read(Zero), Read(One), Pause(0, 0.5),
        Mark(One), Pause(2, 0.0), Read(Zero), Pause(0, 1.0), Read(Zero),
        Mark(Zero), Drain, Read(One), Survey,
    ]
};

/// One trial. It leaves the taps marking with colour 0.
pub(super) struct Trial {
    rounds: Rounds,
    level: SampleLevel,
    /// How long colour 1 is tried for.
    time: Duration,
    steps: &'static [Step],
    /// Whether each tap marks.
    marks: BTreeMap<String, bool>,
    /// The taps that are running, and those that have to be started.
    taps: TapsBySwitch,
    new: TapsBySwitch,
    snapshots: Option<Snapshots>,
    draining: Option<Draining>,
    moments: Vec<Moment>,
    surveys: BTreeMap<String, Survey>,
    delays: Delays,
}

impl Trial {
    pub fn new(rounds: Rounds, level: SampleLevel, time: Duration) -> Self {
        let groups = topology::groups(&rounds.config).unwrap_or_default();
        Self {
            rounds,
            level,
            time,
            steps: STEPS,
            marks: groups.into_iter().flat_map(|group| group.taps).collect(),
            taps: TapsBySwitch::new(),
            new: TapsBySwitch::new(),
            snapshots: None,
            draining: None,
            moments: Vec::new(),
            surveys: BTreeMap::new(),
            delays: Delays::new(),
        }
    }

    pub fn poll(&mut self, cx: &mut Context, empty: &FlowSketch) -> Option<(Results, Delays)> {
        while let [step, rest @ ..] = self.steps {
            self.take_step(cx, *step)?;
            self.steps = rest;
        }
        Some((self.results(empty), std::mem::take(&mut self.delays)))
    }

    /// Goes on with `step`, and gives something once it is done.
    fn take_step(&mut self, cx: &mut Context, step: Step) -> Option<()> {
        let (config, rounds) = (self.rounds.config.clone(), &mut self.rounds);
        let of =
            |taps: &TapsBySwitch, switch: &String| taps.get(switch).cloned().unwrap_or_default();
        match step {
            Step::Connect => rounds.tell(cx, |_| [Call::Connect])?,
            Step::Scopes => rounds.tell(cx, |_| [Call::SetScopes])?,
            Step::Lease => {
                let lease = 2 * self.time + 4 * config.timing.timeout + config.timing.max_delay;
                rounds.tell(cx, |_| [Call::Lease(Some(lease))])?;
            }
            Step::States => {
                let found = read_states(rounds, cx)?;
                for tap in self.marks.keys() {
                    let switch = &config.taps[tap].switch;
                    let old = found.get(switch).and_then(|states| states.get(tap));
                    let old = old.filter(|old| old.sample == [self.level; 2]);
                    let state = TapState {
                        mode: Mode::Follow,
                        clear: false,
                        sample: [self.level; 2],
                        ..old.copied().unwrap_or_default()
                    };
                    let list = if old.is_some() {
                        &mut self.taps
                    } else {
                        &mut self.new
                    };
                    list.entry(switch.clone())
                        .or_default()
                        .push((tap.clone(), state));
                }
            }
            Step::Follow => rounds.tell(cx, |it| unless_empty(of(&self.taps, it), Call::Update))?,
            Step::Install => {
                let install = |switch: &String| unless_empty(of(&self.new, switch), Call::Install);
                for (switch, _, installed) in rounds.call::<Taps, _>(cx, install)? {
                    self.taps.entry(switch).or_default().extend(installed);
                }
            }
            Step::Survey => {
                let answers = rounds.call(cx, |_| [Call::Survey])?.into_iter();
                self.surveys = answers.map(|(switch, _, it)| (switch, it)).collect();
            }
            Step::Mark(bank) => rounds.tell(cx, |switch| {
                let mut taps = of(&self.taps, switch);
                for (tap, state) in &mut taps {
                    state.mode = if self.marks[tap] {
                        Mode::Mark(bank)
                    } else {
                        Mode::Follow
                    };
                    state.clear = config.taps[tap].clear_colour;
                }
                unless_empty(taps, Call::Update)
            })?,
            Step::Pause(drains, share) => {
                rounds.pause(cx, drains * config.timing.drain + self.time.mul_f64(share))?;
            }
            Step::Read(bank) => {
                let start = || Snapshots::new(bank, self.taps.clone());
                self.moments
                    .push(self.snapshots.get_or_insert_with(start).poll(rounds, cx)?);
                self.snapshots = None;
            }
            Step::Drain => {
                let unsent = self.moments[1].iter().map(|(tap, it)| (tap.clone(), it.1));
                let start = || Draining::new(cx.now(), rounds, unsent.collect());
                self.delays = self
                    .draining
                    .get_or_insert_with(start)
                    .poll(rounds, cx, &self.taps)?;
            }
        }
        Some(())
    }

    fn results(&mut self, empty: &FlowSketch) -> Results {
        let moments = std::mem::take(&mut self.moments).try_into();
        let [unmarked, unsent, idle, still_idle, sent] = moments.expect("there are five readings");
        let readings = Readings {
            level: self.level,
            unmarked,
            unsent,
            idle,
            still_idle,
            sent,
            surveys: std::mem::take(&mut self.surveys),
        };
        let Rounds { config, failed, .. } = &self.rounds;
        let see = |name: &String, segment: &Segment| {
            let mut switches = segment.taps().map(|tap| &config.taps[tap].switch);
            if let Some((switch, error)) = switches.find_map(|it| failed.get_key_value(it)) {
                return Err(failure(config, segment, switch, error));
            }
            let mut seen = Seen::new(config, segment, empty, &readings);
            if self.delays.contains_key(name) {
                // What arrived in colour 0 meanwhile was sent in it before, and says nothing.
                seen.strays = Report::new(empty, self.level);
            }
            Ok(seen)
        };
        let segments = config.segments.iter();
        segments
            .map(|(name, it)| (name.clone(), see(name, it)))
            .collect()
    }
}

/// The problem of a segment whose `switch` has failed. A host may refuse to colour what arrives.
fn failure(config: &Config, segment: &Segment, switch: &str, error: &SwitchError) -> Remark {
    let mut remark = Remark::of_switch(config, switch, error);
    if matches!(error, SwitchError::Refused(_)) && looks_swapped(config, segment) {
        remark.subject = Subject::Direction;
        remark.fix = Some("`upstream` and `downstream` look swapped: the upstream tap is where packets leave their sender".into());
    }
    remark
}

/// Whether the segment starts where packets arrive at one device, and ends where they leave another.
pub(super) fn looks_swapped(config: &Config, segment: &Segment) -> bool {
    let [first, last] = [&segment.upstream, &segment.downstream].map(|side| &config.taps[&side[0]]);
    (first.direction, last.direction) == (Direction::Ingress, Direction::Egress)
        && first.switch != last.switch
}
