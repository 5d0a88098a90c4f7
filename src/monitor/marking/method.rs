//! Starting and ending the groups, as the config changes and when the monitor stops.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use super::group::Group;
use super::host_drops::HostDrops;
use super::ledger::Ledger;
use super::shared::Shared;
use super::topology::{self, GroupPlan};
use crate::config::Config;
use crate::flow::FlowSketch;
use crate::monitor::core::{
    All, Call, Context, Journal, Method, Opened, Part, Promise, Roll, Time,
};
use crate::monitor::error::MonitorError;
use crate::monitor::options::Options;
use crate::switch::{FleetError, SwitchError};

/// Refuses a config whose segments cannot be measured. No other may be given to the method.
pub(crate) fn validate(config: &Config) -> Result<(), MonitorError> {
    topology::groups(config)?;
    FlowSketch::new(config.profile.clone())?;
    Ok(())
}

/// Calls to switches, by name.
type Calls = All<String, Result<(), SwitchError>>;

/// The way to a new config, in order, and then the way to stopping.
enum Step {
    Running,
    /// The groups that change are ending.
    Retiring,
    /// The taps that no segment has any more are deleted.
    Removing(Calls),
    /// The running taps are told to leave out the connections to new switches, before there are any.
    LeavingOut(Calls),
    Loading(Vec<Opened>),
    Enrolling(Promise<io::Result<()>>),
    /// All groups are ending.
    Stopping,
    /// The marking is ended. Failed calls are made once more, unless these are the second.
    Unmarking(Calls, bool),
    Stopped,
}

/// A change of the config that is under way.
#[derive(Default)]
struct Change {
    config: Option<Arc<Config>>,
    /// The groups to end, and those to start.
    old: Vec<Part>,
    new: Vec<GroupPlan>,
    /// Those of the segments in between.
    journals: BTreeMap<String, Journal<Ledger>>,
}

pub(crate) struct Marking {
    options: Options,
    began: Option<Time>,
    shared: Option<Arc<Shared>>,
    groups: BTreeMap<Part, Group>,
    /// The number of groups that there have ever been.
    parts: u64,
    drops: HostDrops,
    roll: Option<Roll>,
    step: Step,
    change: Change,
    /// A config that waits for the present change to end.
    next_config: Option<Arc<Config>>,
    /// The switches that have answered a group which has ended.
    reached: BTreeSet<String>,
    failures: Vec<FleetError>,
}

impl Method for Marking {
    fn configure(&mut self, cx: &mut Context, config: Arc<Config>) {
        self.began.get_or_insert(cx.now());
        self.roll.get_or_insert_with(|| Roll::open(cx));
        self.next_config = Some(config);
    }

    fn poll(&mut self, cx: &mut Context, part: Part) {
        if part == Part::MAIN {
            while let Some(next) = self.advance(cx) {
                self.step = next;
            }
        } else if let (Some(group), Some(shared)) = (self.groups.get_mut(&part), &self.shared) {
            group.poll(cx, shared, &mut self.drops);
            if group.has_ended(cx) {
                cx.wake(Part::MAIN);
            }
        }
    }

    fn stop(&mut self, _: &mut Context) {
        self.groups.values_mut().for_each(|group| group.end(true));
        self.change.old = self.groups.keys().copied().collect();
        self.step = Step::Stopping;
    }

    fn ended(&mut self) -> Option<Vec<FleetError>> {
        matches!(self.step, Step::Stopped).then(|| std::mem::take(&mut self.failures))
    }
}

impl Marking {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            began: None,
            shared: None,
            groups: BTreeMap::new(),
            parts: 0,
            drops: HostDrops::default(),
            roll: None,
            step: Step::Running,
            change: Change::default(),
            next_config: None,
            reached: BTreeSet::new(),
            failures: Vec::new(),
        }
    }

    /// The next step, unless the present one has to wait.
    fn advance(&mut self, cx: &mut Context) -> Option<Step> {
        Some(match &mut self.step {
            Step::Running => {
                let config = self.next_config.take()?;
                self.plan(config);
                Step::Retiring
            }
            Step::Retiring => {
                self.retire(cx)?;
                Step::Removing(self.remove_taps(cx))
            }
            // A switch that fails here shows that in its segments, if it still has any.
            Step::Removing(calls) => calls
                .take()
                .map(|_| Step::LeavingOut(self.use_config(cx)))?,
            Step::LeavingOut(calls) => {
                calls.take()?;
                let segments = self.change.new.iter().flat_map(|plan| &plan.segments);
                let new = segments.filter(|it| !self.change.journals.contains_key(&it.name));
                Step::Loading(new.map(|it| Opened::new(cx, &it.name)).collect())
            }
            Step::Loading(files) => {
                let is_open = self.roll.as_mut()?.is_open();
                let files = (is_open && files.iter().all(Opened::is_ready))
                    .then(|| std::mem::take(files))?;
                Step::Enrolling(self.enrol(cx, files)?)
            }
            Step::Enrolling(saving) => {
                // A folder that cannot be written is reported with each segment's first reading.
                let _ = saving.take()?;
                self.start_groups(cx)?;
                Step::Running
            }
            Step::Stopping => {
                self.retire(cx)?;
                let marking = self.reached.iter().filter(|_| !self.options.keep_marking);
                Step::Unmarking(self.unmark(cx, marking.collect()), false)
            }
            Step::Unmarking(calls, is_second) => {
                let (is_second, answers) = (*is_second, calls.take()?);
                self.note_failures(cx, answers, is_second)
            }
            Step::Stopped => return None,
        })
    }

    /// Ends the groups that `config` changes, and plans those that take their place.
    fn plan(&mut self, config: Arc<Config>) {
        let plans = topology::groups(&config).expect("the config is valid");
        let first_name = |plan: &GroupPlan| plan.segments[0].name.clone();
        let mut plans: BTreeMap<_, _> = plans.into_iter().map(|it| (first_name(&it), it)).collect();
        let mut old = Vec::new();
        for (&part, group) in &mut self.groups {
            let running = &self.shared.as_ref().expect("a group has a config").config;
            let name = first_name(&group.plan);
            if plans.get(&name) == Some(&group.plan) && is_alike(&group.plan, running, &config) {
                plans.remove(&name);
            } else {
                group.end(false);
                old.push(part);
            }
        }
        self.change = Change {
            config: Some(config),
            old,
            new: plans.into_values().collect(),
            journals: BTreeMap::new(),
        };
    }

    /// Takes apart the old groups that have ended. Gives something once that is all of them.
    fn retire(&mut self, cx: &mut Context) -> Option<()> {
        while let Some(&part) = self.change.old.last() {
            if !self.groups.get_mut(&part)?.has_ended(cx) {
                return None;
            }
            let group = self.groups.remove(&self.change.old.pop()?)?;
            self.reached.extend(group.reached().cloned());
            self.change.journals.extend(group.into_journals());
        }
        Some(())
    }

    fn remove_taps(&self, cx: &mut Context) -> Calls {
        let (Some(shared), Some(new)) = (&self.shared, &self.change.config) else {
            return All::from_iter([]);
        };
        let place = |config: &Config, tap: &String| {
            let tap = &config.taps[tap];
            (tap.switch.clone(), tap.direction, tap.key())
        };
        let taps = new.segments.values().flat_map(|segment| segment.taps());
        let kept: BTreeSet<_> = taps.map(|tap| place(new, tap)).collect();
        let mut gone = taps_by_switch(&shared.config);
        gone.retain(|&switch, taps| {
            taps.retain(|tap| !kept.contains(&place(&shared.config, tap)));
            !taps.is_empty() && self.reached.contains(switch)
        });
        let remove =
            |(switch, taps): (&String, _)| (switch.clone(), cx.call(switch, Call::Remove(taps)));
        gone.into_iter().map(remove).collect()
    }

    /// Makes the new config the present one.
    fn use_config(&mut self, cx: &mut Context) -> Calls {
        let config = self.change.config.take().expect("a change has a config");
        cx.use_config(config.clone());
        self.drops.configure(&config);
        let shared = Shared::new(
            config.clone(),
            self.options.clone(),
            self.began.unwrap_or_default(),
        );
        let old = self.shared.replace(shared.into());
        let is_in = |config: &Config, switch: &String| config.switches.contains_key(switch);
        let has_new =
            old.is_some_and(|old| !config.switches.keys().all(|it| is_in(&old.config, it)));
        let running = self
            .groups
            .values()
            .flat_map(Group::reached)
            .chain(&self.reached);
        let running: BTreeSet<_> = running.filter(|it| has_new && is_in(&config, it)).collect();
        let call = |switch: &String| (switch.clone(), cx.call(switch, Call::LeaveOutConnections));
        running.into_iter().map(call).collect()
    }

    /// Makes journals of `files`, and puts the segments that are about to start on the roll.
    fn enrol(&mut self, cx: &mut Context, files: Vec<Opened>) -> Option<Promise<io::Result<()>>> {
        let (config, roll) = (&self.shared.as_ref()?.config, self.roll.as_mut()?);
        let (journals, settings) = (&mut self.change.journals, config.profile.settings());
        let mut troubles = BTreeMap::new();
        for file in files {
            let name = file.segment().to_owned();
            let (journal, trouble) = file.into_journal(cx, roll);
            troubles.extend(trouble.map(|trouble| (name.clone(), trouble)));
            journals.insert(name, journal);
        }
        journals.retain(|name, _| config.segments.contains_key(name));
        for (name, journal) in &mut *journals {
            let segment = &config.segments[name];
            let subject = serde_json::json!([name, segment.upstream, segment.downstream, settings]);
            (journal.state_mut()).adopt(subject.to_string(), troubles.remove(name));
        }
        let epochs = journals
            .iter()
            .map(|(name, it)| (&name[..], it.last_epoch()));
        Some(roll.enrol(cx, epochs, config.timing.epoch))
    }

    fn start_groups(&mut self, cx: &mut Context) -> Option<()> {
        for plan in std::mem::take(&mut self.change.new) {
            self.parts += 1;
            let group = Group::new(plan, self.shared.as_ref()?, &mut self.change.journals);
            self.groups.insert(Part(self.parts), group);
            cx.wake(Part(self.parts));
        }
        Some(())
    }

    fn unmark(&self, cx: &mut Context, switches: BTreeSet<&String>) -> Calls {
        let taps = self.shared.iter().flat_map(|it| taps_by_switch(&it.config));
        let unmark =
            |(switch, taps): (&String, _)| (switch.clone(), cx.call(switch, Call::Unmark(taps)));
        taps.filter(|(switch, _)| switches.contains(switch))
            .map(unmark)
            .collect()
    }

    fn note_failures(
        &mut self,
        cx: &mut Context,
        answers: Vec<(String, Result<(), SwitchError>)>,
        is_second: bool,
    ) -> Step {
        let mut again = Vec::new();
        for (switch, answer) in answers {
            match (answer, &self.shared) {
                // The connection may have broken since the last epoch.
                (Err(SwitchError::Unreachable(_) | SwitchError::Reloaded), _) if !is_second => {
                    again.push(switch)
                }
                (Err(error), Some(shared)) => {
                    self.failures
                        .push(FleetError::at(&shared.config, &switch, error))
                }
                _ => {}
            }
        }
        match again.is_empty() {
            true => Step::Stopped,
            false => Step::Unmarking(self.unmark(cx, again.iter().collect()), true),
        }
    }
}

/// Whether the segments of `plan` are measured in the same way under both configs.
fn is_alike(plan: &GroupPlan, old: &Config, new: &Config) -> bool {
    let is_same_tap = |name: &String| {
        let (tap, switch) = (&old.taps[name], &old.taps[name].switch);
        *tap == new.taps[name] && old.switches[switch] == new.switches[switch]
    };
    (&old.profile, old.timing, old.colour) == (&new.profile, new.timing, new.colour)
        && plan.taps.keys().all(is_same_tap)
        && (plan.segments.iter()).all(|it| old.segments[&it.name] == new.segments[&it.name])
}

/// The taps that are in a segment, by switch.
fn taps_by_switch(config: &Config) -> BTreeMap<&String, Vec<String>> {
    let taps: BTreeSet<_> = config.segments.values().flat_map(|it| it.taps()).collect();
    let mut by_switch = BTreeMap::<_, Vec<_>>::new();
    for tap in taps {
        by_switch
            .entry(&config.taps[tap].switch)
            .or_default()
            .push(tap.clone());
    }
    by_switch
}
