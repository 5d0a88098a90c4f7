//! Taking every switch of a check through one step at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::config::Config;
use crate::monitor::core::{All, Answer, Call, Context, Time};
use crate::switch::SwitchError;

/// A call that has succeeded, with its switch and its answer.
pub(super) type Answered<T> = (String, Call, T);

/// The switches that the segments of a config have taps on, and the step that they are in.
///
/// Call a step's function at each poll, with the same arguments, until it gives something.
pub(super) struct Rounds {
    pub config: Arc<Config>,
    switches: BTreeSet<String>,
    /// A switch that has failed keeps its error, and gets no more calls.
    pub failed: BTreeMap<String, SwitchError>,
    calls: Option<All<(String, Call), Result<Answer, SwitchError>>>,
    pause_ends: Option<Time>,
}

impl Rounds {
    /// Connects anew, as `config` says.
    pub fn new(cx: &mut Context, config: Arc<Config>) -> Self {
        cx.use_config(config.clone());
        let taps = config.segments.values().flat_map(|segment| segment.taps());
        Self {
            switches: taps.map(|tap| config.taps[tap].switch.clone()).collect(),
            config,
            failed: BTreeMap::new(),
            calls: None,
            pause_ends: None,
        }
    }

    /// Makes the calls that `calls_to` gives for each switch, all at once.
    pub fn call<T: From<Answer>, I: IntoIterator<Item = Call>>(
        &mut self,
        cx: &mut Context,
        calls_to: impl Fn(&String) -> I,
    ) -> Option<Vec<Answered<T>>> {
        let start = || {
            let working = self
                .switches
                .iter()
                .filter(|it| !self.failed.contains_key(*it));
            let calls = working.flat_map(|it| calls_to(it).into_iter().map(move |call| (it, call)));
            calls
                .map(|(switch, call)| ((switch.clone(), call.clone()), cx.call(switch, call)))
                .collect()
        };
        let answers = self.calls.get_or_insert_with(start).take()?;
        self.calls = None;
        let mut answered = Vec::new();
        for ((switch, call), answer) in answers {
            match answer {
                Ok(answer) => answered.push((switch, call, answer.into())),
                Err(error) => drop(self.failed.entry(switch).or_insert(error)),
            }
        }
        Some(answered)
    }

    /// [`call`](Self::call), for calls whose answers do not matter.
    pub fn tell<I: IntoIterator<Item = Call>>(
        &mut self,
        cx: &mut Context,
        calls_to: impl Fn(&String) -> I,
    ) -> Option<()> {
        self.call::<Answer, I>(cx, calls_to).map(drop)
    }

    pub fn pause(&mut self, cx: &mut Context, time: Duration) -> Option<()> {
        let end = *self.pause_ends.get_or_insert(cx.now() + time);
        self.pause_ends.take_if(|_| cx.has_reached(end)).map(drop)
    }
}

/// The call that `make` makes of `taps`, unless there are none.
pub(super) fn unless_empty<T>(taps: Vec<T>, make: fn(Vec<T>) -> Call) -> Option<Call> {
    (!taps.is_empty()).then(|| make(taps))
}
