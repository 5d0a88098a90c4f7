//! All that a method can do: read the time, set a timer, and start tasks.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;

use super::action::{Action, File, Now, Outcome, Task, Ticket, Time};
use super::call::{Answer, Call, Reply};
use super::joining::{Joined, Joining, Line};
use super::promise::{Promise, Resolver};
use super::state_file;
use crate::config::Config;
use crate::monitor::record::Record;
use crate::switch::SwitchError;

/// A piece of a method that is polled by itself, such as a chain of segments. With thousands of
/// segments, an outcome must not make the method look at them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Part(pub u64);

impl Part {
    /// The part that is polled after the method is configured or stopped.
    pub const MAIN: Self = Self(0);
}

/// The part that started a task, and where the outcome goes.
struct Asker(Part, Resolver);

enum Waiting {
    One(Asker),
    Joined(Line, Vec<(Asker, Range<usize>)>),
}

pub(crate) struct Context {
    now: Now,
    /// The part that is being polled. Timers and outcomes come back to it.
    part: Part,
    keeps_state: bool,
    due: BTreeSet<Part>,
    timers: BTreeSet<(Time, Part)>,
    timer_of: BTreeMap<Part, Time>,
    calls: Joining<Asker>,
    actions: VecDeque<Action>,
    tickets: u64,
    waiting: BTreeMap<Ticket, Waiting>,
}

fn unbox<T: 'static>(any: Box<dyn Any + Send>) -> T {
    *any.downcast()
        .expect("a task ends in its own kind of outcome")
}

/// What a method uses.
impl Context {
    pub fn now(&self) -> Time {
        self.now.time
    }

    pub fn wall(&self) -> SystemTime {
        self.now.wall
    }

    /// Whether `time` has come. If not, this part is polled again by then.
    ///
    /// A part's timer is forgotten each time that it is polled, so it must ask again.
    pub fn has_reached(&mut self, time: Time) -> bool {
        let is_sooner = self.timer_of.get(&self.part).is_none_or(|&old| time < old);
        if time > self.now.time && is_sooner {
            self.forget_timer(self.part);
            self.timer_of.insert(self.part, time);
            self.timers.insert((time, self.part));
        }
        time <= self.now.time
    }

    /// Has `part` polled before the present poll of the core ends.
    pub fn wake(&mut self, part: Part) {
        self.due.insert(part);
    }

    /// Makes later calls reach their switches as `config` says.
    pub fn use_config(&mut self, config: Arc<Config>) {
        self.calls.configure(&config);
        self.actions.push_back(Action::Configure(config));
    }

    /// Calls `switch`. The answer comes from a call that begins after this moment.
    pub fn call<T: From<Answer>>(&mut self, switch: &str, call: Call) -> Reply<T> {
        let convert = |any| unbox::<Result<Answer, SwitchError>>(any).map(T::from);
        let Some(kind) = call.joins_as() else {
            return self.start(Task::Call(switch.to_owned(), call), convert);
        };
        let (reply, resolver) = Promise::new(convert);
        let (line, asker) = ((switch.to_owned(), kind), Asker(self.part, resolver));
        self.calls.add(self.now.time, line, asker, call);
        reply
    }

    /// Runs `work` apart from the core, and gives its result with the time that it took.
    pub fn compute<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Promise<(T, Duration)> {
        self.start(Task::Compute(Box::new(|| Box::new(work()))), |any| {
            let (result, time) = unbox::<(Box<dyn Any + Send>, Duration)>(any);
            (unbox(result), time)
        })
    }

    pub(super) fn load(&mut self, file: File) -> Promise<io::Result<Option<Vec<u8>>>> {
        match self.keeps_state {
            true => self.start(Task::Load(file), unbox),
            false => ready(Ok(None)),
        }
    }

    pub(super) fn save(
        &mut self,
        file: File,
        contents: impl Serialize + Send + 'static,
    ) -> Promise<io::Result<()>> {
        let encode = move || state_file::encode(&contents);
        match self.keeps_state {
            true => self.start(Task::Save(file, Box::new(encode)), unbox),
            false => ready(Ok(())),
        }
    }

    pub(super) fn deliver(&mut self, record: Record) -> Promise<()> {
        self.start(Task::Deliver(record.into()), unbox)
    }

    fn start<T>(&mut self, task: Task, convert: fn(Box<dyn Any + Send>) -> T) -> Promise<T> {
        let (promise, resolver) = Promise::new(convert);
        self.push(task, Waiting::One(Asker(self.part, resolver)));
        promise
    }

    fn push(&mut self, task: Task, waiting: Waiting) {
        self.tickets += 1;
        let ticket = Ticket(self.tickets);
        self.waiting.insert(ticket, waiting);
        self.actions.push_back(Action::Start(ticket, task));
    }

    fn forget_timer(&mut self, part: Part) {
        if let Some(time) = self.timer_of.remove(&part) {
            self.timers.remove(&(time, part));
        }
    }
}

fn ready<T: Send + 'static>(value: T) -> Promise<T> {
    let (promise, resolver) = Promise::new(unbox);
    resolver.resolve(value);
    promise
}

/// What the core uses.
impl Context {
    pub(super) fn new(now: Now, keeps_state: bool) -> Self {
        Self {
            now,
            part: Part::MAIN,
            keeps_state,
            due: BTreeSet::new(),
            timers: BTreeSet::new(),
            timer_of: BTreeMap::new(),
            calls: Joining::new(),
            actions: VecDeque::new(),
            tickets: 0,
            waiting: BTreeMap::new(),
        }
    }

    pub(super) fn enter(&mut self, now: Now, part: Part) {
        (self.now, self.part) = (now, part);
    }

    /// Enters the next part that has something to do at `now`.
    pub(super) fn next_due(&mut self, now: Now) -> Option<Part> {
        self.now = now;
        let timer = self.timers.first().filter(|(time, _)| *time <= now.time);
        let timer = timer.map(|&(_, part)| part);
        self.part = self.due.pop_first().or(timer)?;
        self.forget_timer(self.part);
        Some(self.part)
    }

    pub(super) fn send_calls(&mut self) {
        let is_wanted = |Asker(_, resolver): &Asker| resolver.is_wanted();
        for Joined { line, call, askers } in self.calls.take_due(self.now.time, is_wanted) {
            let task = Task::Call(line.0.clone(), call);
            self.push(task, Waiting::Joined(line, askers));
        }
    }

    pub(super) fn next_time(&self) -> Option<Time> {
        let timer = self.timers.first().map(|&(time, _)| time);
        timer.into_iter().chain(self.calls.next_time()).min()
    }

    pub(super) fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub(super) fn handle(&mut self, ticket: Ticket, outcome: Outcome) {
        match (self.waiting.remove(&ticket), outcome) {
            (Some(Waiting::Joined(line, askers)), Outcome::Answered(answer)) => {
                self.calls.free(&line);
                for (Asker(part, resolver), items) in askers {
                    let its = answer.as_ref().map(|answer| answer.part(items));
                    resolver.resolve(its.map_err(SwitchError::clone));
                    self.due.insert(part);
                }
            }
            (Some(Waiting::One(Asker(part, resolver))), outcome) => {
                match outcome {
                    Outcome::Answered(answer) => resolver.resolve(answer),
                    Outcome::Loaded(bytes) => resolver.resolve(bytes),
                    Outcome::Saved(saved) => resolver.resolve(saved),
                    Outcome::Computed(result, time) => resolver.resolve((result, time)),
                    Outcome::Delivered => resolver.resolve(()),
                }
                self.due.insert(part);
            }
            _ => unreachable!("a task ends once, in its own kind of outcome"),
        }
    }
}
