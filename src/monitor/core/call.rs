//! The calls that a method can make to a switch or a host, and their answers.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::promise::Promise;
use crate::flow::FlowSketch;
use crate::switch::{KernelDrop, Survey, SwitchError, Totals};
use crate::target::{Bank, TapState};

/// Taps of one switch by name, each with its state.
pub(crate) type Taps = Vec<(String, TapState)>;
/// The state of each tap, by name.
pub(crate) type TapStates = BTreeMap<String, TapState>;
/// The answer to a call, once it has come.
pub(crate) type Reply<T> = Promise<Result<T, SwitchError>>;

/// A call to one switch. Unless it says otherwise, its answer is [`Answer::Done`].
#[derive(Clone, Debug)]
pub(crate) enum Call {
    /// Only connects. Whatever is wrong with the settings for that, such as a TLS file, fails as
    /// [`SwitchError::Unreachable`], since it is no fault of the switch's program.
    Connect,
    /// Fails unless the running program is still that of the config.
    CheckProgram,
    /// Gives the ports their scopes. The taps of a port whose scopes change are removed.
    SetScopes,
    /// Has the running taps leave out the connections to switches that are new in the config.
    LeaveOutConnections,
    /// Lets a host mark for this long, or with no time until it is told not to.
    Lease(Option<Duration>),
    /// Gives [`Answer::States`].
    States,
    /// Changes running taps.
    Update(Taps),
    /// Starts taps, and gives [`Answer::Installed`].
    Install(Taps),
    /// Deletes taps.
    Remove(Vec<String>),
    /// Makes every tap on the ports of these taps leave packets alone.
    Unmark(Vec<String>),
    /// Gives [`Answer::Totals`].
    Totals(Taps),
    /// Gives [`Answer::Bank`].
    Bank(String, TapState, Bank),
    /// Gives [`Answer::Drops`].
    Drops,
    /// Gives [`Answer::Survey`].
    Survey,
}

#[derive(Clone, Debug)]
pub(crate) enum Answer {
    Done,
    /// Every tap of the config that is running.
    States(Arc<TapStates>),
    /// The states that the taps got, in the order of the call.
    Installed(Taps),
    /// The totals of each tap, in the order of the call.
    Totals(Vec<Totals>),
    Bank(FlowSketch),
    /// What a host's kernel has dropped since the last such call. All who asked share the list, so
    /// that the first to see it can empty it and no drop counts twice.
    Drops(Arc<Mutex<Vec<KernelDrop>>>),
    Survey(Survey),
}

impl Call {
    /// The number that calls share if they can be joined into one.
    pub(super) fn joins_as(&self) -> Option<u8> {
        Some(match self {
            Self::CheckProgram => 0,
            Self::SetScopes => 1,
            Self::Lease(_) => 2,
            Self::States => 3,
            Self::Update(_) => 4,
            Self::Install(_) => 5,
            Self::Totals(_) => 6,
            Self::Drops => 7,
            _ => return None,
        })
    }

    /// Makes this call ask for `other` too, which [joins as](Self::joins_as) the same.
    pub(super) fn join(&mut self, other: Self) {
        match (self, other) {
            (Self::Update(taps), Self::Update(more))
            | (Self::Install(taps), Self::Install(more))
            | (Self::Totals(taps), Self::Totals(more)) => taps.extend(more),
            (Self::Lease(time), Self::Lease(other)) => *time = other.max(*time),
            _ => {}
        }
    }

    /// How many items its answer lists.
    pub(super) fn items(&self) -> usize {
        match self {
            Self::Install(taps) | Self::Totals(taps) => taps.len(),
            _ => 0,
        }
    }
}

impl Answer {
    /// The answer to one of the calls that were joined, which asked for these `items`.
    pub(super) fn part(&self, items: Range<usize>) -> Self {
        match self {
            Self::Installed(taps) => Self::Installed(taps[items].to_vec()),
            Self::Totals(totals) => Self::Totals(totals[items].to_vec()),
            shared => shared.clone(),
        }
    }
}

/// Lets a caller name the type that it expects, in place of the variant that holds it.
macro_rules! answers {
    ($($type:ty: $pattern:pat => $value:expr,)*) => {$(
        impl From<Answer> for $type {
            fn from(answer: Answer) -> Self {
                match answer {
                    $pattern => $value,
                    other => unreachable!("{other:?} answers another kind of call"),
                }
            }
        }
    )*};
}

answers! {
    (): Answer::Done => (),
    Arc<TapStates>: Answer::States(states) => states,
    Taps: Answer::Installed(taps) => taps,
    Vec<Totals>: Answer::Totals(totals) => totals,
    FlowSketch: Answer::Bank(sketch) => sketch,
    Arc<Mutex<Vec<KernelDrop>>>: Answer::Drops(drops) => drops,
    Survey: Answer::Survey(survey) => survey,
}
