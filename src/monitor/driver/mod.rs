//! Running the core on Tokio: its clock, its calls to switches, its files and its records.

mod folder;
mod link;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::core::{Action, Core, Method, Now, Outcome, Task, Ticket};
use super::record::Record;
use crate::config::Config;
use crate::switch::FleetError;
pub(super) use folder::Folder;
use link::Link;
#[cfg(test)]
pub(super) use link::perform;

/// What the user of a monitor tells its driver.
pub(super) enum Command {
    Configure(Arc<Config>),
    /// The record with this ticket has been dealt with.
    Acknowledge(Ticket),
    Stop,
}

pub(super) struct Driver<M: Method + ?Sized> {
    core: Core<M>,
    began: Instant,
    links: BTreeMap<String, Arc<Link>>,
    folder: Option<Arc<Folder>>,
    tasks: JoinSet<(Ticket, Outcome)>,
    records: UnboundedSender<(Ticket, Record)>,
}

fn now(began: Instant) -> Now {
    Now {
        time: began.elapsed(),
        wall: SystemTime::now(),
    }
}

impl<M: Method + ?Sized> Driver<M> {
    /// A driver that starts `method` on `config`, and sends its records to `records`.
    pub fn new(
        method: Box<M>,
        config: Arc<Config>,
        folder: Option<Folder>,
        records: UnboundedSender<(Ticket, Record)>,
    ) -> Self {
        let began = Instant::now();
        let mut core = Core::new(method, now(began), folder.is_some());
        core.configure(now(began), config);
        Self {
            core,
            began,
            links: BTreeMap::new(),
            folder: folder.map(Arc::new),
            tasks: JoinSet::new(),
            records,
        }
    }

    /// Runs until the method has ended, and gives it back with the switches at which it failed.
    pub async fn run(
        mut self,
        mut commands: UnboundedReceiver<Command>,
    ) -> (Box<M>, Vec<FleetError>) {
        loop {
            let wake = self.core.poll(now(self.began));
            while let Some(action) = self.core.next_action() {
                self.start(action);
            }
            if let Some(failures) = self.core.ended() {
                // A file that is still being read or written holds the folder's lock.
                self.tasks.shutdown().await;
                return (self.core.into_method(), failures);
            }
            tokio::select! {
                Some(ended) = self.tasks.join_next() => self.finish(ended),
                Some(command) = commands.recv() => self.obey(command),
                () = sleep_until(self.began + wake.unwrap_or_default()), if wake.is_some() => {}
                // The monitor has been dropped, and this task is about to be.
                else => std::future::pending().await,
            }
            // One poll serves all that has happened meanwhile, so that its calls can be joined.
            while let Some(ended) = self.tasks.try_join_next() {
                self.finish(ended);
            }
            while let Ok(command) = commands.try_recv() {
                self.obey(command);
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Configure(config) => self.core.configure(now(self.began), config),
            Command::Acknowledge(ticket) => self.core.handle(ticket, Outcome::Delivered),
            Command::Stop => self.core.stop(now(self.began)),
        }
    }

    fn finish(&mut self, ended: Result<(Ticket, Outcome), tokio::task::JoinError>) {
        let (ticket, outcome) = ended.expect("a task does not panic");
        self.core.handle(ticket, outcome);
    }

    fn start(&mut self, action: Action) {
        let (ticket, task) = match action {
            Action::Start(ticket, task) => (ticket, task),
            Action::Configure(config) => {
                let link = |name: &String| (name.clone(), Link::new(name, config.clone()).into());
                return self.links = config.switches.keys().map(link).collect();
            }
        };
        let folder = self.folder.clone();
        let folder = || folder.expect("the core keeps state only with a folder");
        match task {
            Task::Call(switch, call) => {
                let link = self.links[&switch].clone();
                self.tasks
                    .spawn(async move { (ticket, Outcome::Answered(link.call(call).await)) });
            }
            Task::Load(file) => self.block(ticket, move || Outcome::Loaded(folder().load(&file))),
            Task::Save(file, contents) => self.block(ticket, move || {
                Outcome::Saved(contents().and_then(|bytes| folder().save(&file, &bytes)))
            }),
            Task::Compute(work) => self.block(ticket, || {
                let began = std::time::Instant::now();
                Outcome::Computed(work(), began.elapsed())
            }),
            // Nobody takes records once the monitor is stopping.
            Task::Deliver(record) => drop(self.records.send((ticket, *record))),
        }
    }

    fn block(&mut self, ticket: Ticket, work: impl FnOnce() -> Outcome + Send + 'static) {
        self.tasks.spawn_blocking(move || (ticket, work()));
    }
}
