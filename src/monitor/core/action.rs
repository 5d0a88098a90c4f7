//! What the core asks of the world, and what the world tells it.

use std::any::Any;
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::call::{Answer, Call};
use crate::config::Config;
use crate::monitor::record::Record;
use crate::switch::SwitchError;

/// The time since some fixed moment, on a clock that never steps.
pub(crate) type Time = Duration;

/// One moment on both clocks. Timers use `time`, and records are stamped with `wall`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    pub time: Time,
    pub wall: SystemTime,
}

/// The number by which an outcome names its action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(pub(super) u64);

/// Something to do for the core.
pub(crate) enum Action {
    /// Reach switches as this config says from now on. This has no outcome.
    Configure(Arc<Config>),
    /// Do the task, and hand its outcome back under the ticket.
    Start(Ticket, Task),
}

/// A file of the state folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum File {
    /// The list of the segments that have been watched.
    Roll,
    /// What is known of the segment with this name.
    Segment(String),
}

/// Makes the bytes of a file. That takes a while for a large sketch, so the core leaves it to the task.
pub(crate) type Contents = Box<dyn Fn() -> io::Result<Vec<u8>> + Send>;

/// Work that takes time. Each kind ends in the [`Outcome`] that stands at its place.
pub(crate) enum Task {
    /// A call to the switch or host with this name. It must end, if only by its deadline.
    Call(String, Call),
    Load(File),
    /// Replaces the file, whole or not at all.
    Save(File, Contents),
    /// Arithmetic that would hold up other segments, such as extraction.
    Compute(Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>),
    /// Hands a record to the user of the monitor. It ends when they have dealt with it.
    Deliver(Box<Record>),
}

/// How a [`Task`] has ended.
pub(crate) enum Outcome {
    Answered(Result<Answer, SwitchError>),
    /// The file's bytes, or none if there is no such file.
    Loaded(io::Result<Option<Vec<u8>>>),
    Saved(io::Result<()>),
    /// The result, and how long it took.
    Computed(Box<dyn Any + Send>, Duration),
    Delivered,
}
