//! What stands in for the driver: a clock, a disk, and switches that can be slow or fail.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;

use super::network::{Burst, Network, wall};
use crate::config::{Config, Direction};
use crate::monitor::core::{
    Action, Answer, Call, Contents, Core, File, Method, Now, Outcome, Task, Ticket, Time,
};
use crate::monitor::driver::perform;
use crate::monitor::record::Record;
use crate::switch::{Device, FleetError, Switch, SwitchError};
use crate::target::{TapState, tap_table};

/// How a switch treats its clients.
#[derive(Clone, Debug, Default)]
pub struct Trouble {
    pub latency: Duration,
    pub every_call: Option<SwitchError>,
    pub register_reads: Option<SwitchError>,
    pub writes: Option<SwitchError>,
    pub other_program: bool,
}

enum Happening {
    Round,
    Burst(Burst),
    /// A task of the core takes effect. One that a dead core has started no longer does.
    Task(Ticket, Task),
    Outcome(Ticket, Outcome),
}

/// Why [`World::run`] has returned.
pub enum Pause {
    /// The record waits until it is acknowledged.
    Record(Ticket, Box<Record>),
    Ended(Vec<FleetError>),
    TimeIsUp,
}

pub struct World {
    pub network: Network,
    pub troubles: BTreeMap<&'static str, Trouble>,
    pub disk_full: bool,
    pub files: BTreeMap<File, Contents>,
    /// When each switch stops marking by itself, in a world whose switches are hosts.
    leases: Option<BTreeMap<String, Time>>,
    time: Time,
    /// What is to happen, by its time and then in the order in which it was planned.
    agenda: BTreeMap<(Time, u64), Happening>,
    planned: u64,
    config: Arc<Config>,
    devices: BTreeMap<String, Device>,
    records: VecDeque<(Ticket, Box<Record>)>,
}

/// The result of something that a software tap does at once.
pub fn at_once<T>(work: impl Future<Output = T>) -> T {
    work.now_or_never().expect("a counter never waits")
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self::with_scope(seed, "except: []")
    }

    /// A world whose segment `apart` has this `match` or `except`.
    pub fn with_scope(seed: u64, line: &str) -> Self {
        let network = Network::new(seed, line);
        Self {
            config: network.config.clone().into(),
            network,
            troubles: BTreeMap::new(),
            disk_full: false,
            files: BTreeMap::new(),
            leases: (seed % 2 == 1).then(BTreeMap::new),
            time: Time::ZERO,
            agenda: [((Time::ZERO, 0), Happening::Round)].into(),
            planned: 0,
            devices: BTreeMap::new(),
            records: VecDeque::new(),
        }
    }

    pub fn now(&self) -> Now {
        Now {
            time: self.time,
            wall: wall(self.time),
        }
    }

    pub fn state_of(&self, tap: &str) -> Option<TapState> {
        let entries = at_once(self.network.counters[tap].read_table(tap_table(Direction::Ingress)));
        TapState::from_entry(entries.unwrap().first()?)
    }

    /// Has `burst` reach its next tap after `wait`.
    pub fn send(&mut self, wait: Duration, burst: Burst) {
        self.plan(wait, Happening::Burst(burst));
    }

    /// Forgets all that a core has started, as when its process is killed.
    pub fn kill(&mut self) {
        (self.agenda).retain(|_, it| matches!(it, Happening::Round | Happening::Burst(_)));
        self.records.clear();
    }

    /// Lets time go by with no core.
    pub fn idle(&mut self, until: Time) {
        while self.step(until).is_some() {}
    }

    /// Runs `core` until it has something to tell, or until the time `until`.
    pub fn run<M: Method + ?Sized>(&mut self, core: &mut Core<M>, until: Time) -> Pause {
        loop {
            let wake = core.poll(self.now());
            while let Some(action) = core.next_action() {
                self.start(action);
            }
            if let Some((ticket, record)) = self.records.pop_front() {
                return Pause::Record(ticket, record);
            } else if let Some(failures) = core.ended() {
                return Pause::Ended(failures);
            } else if self.time >= until {
                return Pause::TimeIsUp;
            }
            let next = wake.map_or(until, |wake| wake.min(until));
            if let Some((ticket, outcome)) = std::iter::from_fn(|| self.step(next)).flatten().next()
            {
                core.handle(ticket, outcome);
            }
        }
    }

    fn plan(&mut self, wait: Duration, happening: Happening) {
        self.planned += 1;
        self.agenda
            .insert((self.time + wait, self.planned), happening);
    }

    /// Lets the next thing happen, which may give an outcome. If none is before `until`, it is then that time.
    fn step(&mut self, until: Time) -> Option<Option<(Ticket, Outcome)>> {
        let Some(next) = self
            .agenda
            .first_entry()
            .filter(|next| next.key().0 <= until)
        else {
            self.time = until.max(self.time);
            return None;
        };
        self.time = next.key().0;
        match next.remove() {
            Happening::Round => {
                self.end_leases();
                let bursts = self
                    .network
                    .is_sending
                    .then(|| self.network.round(self.time));
                (bursts.into_iter().flatten()).for_each(|burst| self.send(Duration::ZERO, burst));
                self.plan(self.network.pace, Happening::Round);
            }
            Happening::Burst(burst) => {
                if let Some((time, burst)) = self.network.pass(self.time, burst) {
                    self.send(time - self.time, burst);
                }
            }
            Happening::Task(ticket, task) => {
                let wait = self.latency(&task);
                let outcome = self.carry_out(task);
                self.plan(wait, Happening::Outcome(ticket, outcome));
            }
            Happening::Outcome(ticket, outcome) => return Some(Some((ticket, outcome))),
        }
        Some(None)
    }

    fn start(&mut self, action: Action) {
        match action {
            Action::Configure(config) => (self.config, self.devices) = (config, BTreeMap::new()),
            Action::Start(ticket, Task::Deliver(record)) => {
                self.records.push_back((ticket, record))
            }
            Action::Start(ticket, task) => {
                let wait = self.latency(&task);
                self.plan(wait, Happening::Task(ticket, task));
            }
        }
    }

    /// The time before a task takes effect, or from then until its outcome is known.
    fn latency(&mut self, task: &Task) -> Duration {
        match task {
            Task::Call(switch, _) => {
                let trouble = self.troubles.get(&switch[..]);
                trouble.map_or(Duration::ZERO, |it| it.latency / 2) + self.network.millis_below(3)
            }
            _ => self.network.millis_below(20),
        }
    }

    fn carry_out(&mut self, task: Task) -> Outcome {
        match task {
            Task::Call(switch, call) => {
                let answer = self.answer(&switch, call);
                self.devices
                    .retain(|name, _| answer.is_ok() || *name != switch);
                Outcome::Answered(answer)
            }
            Task::Load(file) => Outcome::Loaded(self.files.get(&file).map(|it| it()).transpose()),
            Task::Save(..) if self.disk_full => {
                Outcome::Saved(Err(io::ErrorKind::StorageFull.into()))
            }
            Task::Save(file, contents) => {
                self.files.insert(file, contents);
                Outcome::Saved(Ok(()))
            }
            Task::Compute(work) => Outcome::Computed(work(), Duration::ZERO),
            Task::Deliver(_) => unreachable!("records are handed out at once"),
        }
    }

    fn answer(&mut self, switch: &str, call: Call) -> Result<Answer, SwitchError> {
        let trouble = self.troubles.get(switch).cloned().unwrap_or_default();
        let of_its_kind = match call {
            Call::Totals(_) | Call::Bank(..) => trouble.register_reads,
            Call::Lease(_) | Call::Update(_) | Call::Install(_) | Call::Unmark(_) => trouble.writes,
            _ => None,
        };
        trouble.every_call.or(of_its_kind).map_or(Ok(()), Err)?;
        let (counter, is_connected) = (
            &self.network.counters[switch],
            self.devices.contains_key(switch),
        );
        if trouble.other_program && (!is_connected || matches!(call, Call::CheckProgram)) {
            let other = counter.layout().signature().replace("_seed_1_", "_seed_2_");
            counter.layout().check_signature(&other)?;
        }
        if !is_connected {
            let device = at_once(Device::open(
                Box::new(counter.clone()),
                &self.config,
                switch,
            ))?;
            self.devices.insert(switch.to_owned(), device);
        }
        if let (Call::Lease(time), Some(leases)) = (&call, &mut self.leases) {
            leases.insert(
                switch.to_owned(),
                time.map_or(Time::MAX, |time| self.time + time),
            );
        }
        at_once(perform(&self.devices[switch], call))
    }

    fn end_leases(&mut self) {
        let leases = self.leases.iter().flatten();
        for (tap, _) in leases.filter(|&(_, &end)| end <= self.time) {
            let entry = self
                .state_of(tap)
                .map(|it| it.unmarking().to_entry(Direction::Ingress, 1));
            at_once(self.network.counters[&tap[..]].modify(entry.as_slice())).unwrap();
        }
    }
}
