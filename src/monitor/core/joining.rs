//! Joining the calls that many segments make to one switch at about the same time.
//!
//! A host in a mesh has two taps for each other host. One call for all of them costs far less than
//! a call for each, so only one call of a kind is under way to a switch, and the others gather.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use super::action::Time;
use super::call::Call;
use crate::config::Config;

/// With more taps than this on a switch, their calls take a while to come.
const FEW_TAPS: usize = 16;
/// A call then waits until no other has come for this long, but no longer than the second time.
const LULL: Duration = Duration::from_millis(4);
const LONGEST_GATHERING: Duration = Duration::from_millis(48);

/// A switch, and the kind of call.
pub(super) type Line = (String, u8);

/// Calls that were joined, with each asker's items of the answer.
pub(super) struct Joined<A> {
    pub line: Line,
    pub call: Call,
    pub askers: Vec<(A, Range<usize>)>,
}

struct Gathering<A> {
    calls: Vec<(A, Call)>,
    first: Time,
    last: Time,
}

/// The calls that have not been sent yet. `A` stands for whoever asked.
pub(super) struct Joining<A> {
    gathering: BTreeMap<Line, Gathering<A>>,
    /// The lines on which a call is under way.
    busy: BTreeSet<Line>,
    /// The number of taps of each switch.
    taps: BTreeMap<String, usize>,
}

impl<A> Joining<A> {
    pub fn new() -> Self {
        Self {
            gathering: BTreeMap::new(),
            busy: BTreeSet::new(),
            taps: BTreeMap::new(),
        }
    }

    pub fn configure(&mut self, config: &Config) {
        self.taps.clear();
        for tap in config.taps.values() {
            *self.taps.entry(tap.switch.clone()).or_default() += 1;
        }
    }

    pub fn add(&mut self, now: Time, line: Line, asker: A, call: Call) {
        let gathering = self.gathering.entry(line).or_insert(Gathering {
            calls: Vec::new(),
            first: now,
            last: now,
        });
        gathering.last = now;
        gathering.calls.push((asker, call));
    }

    /// Notes that the call on `line` has ended.
    pub fn free(&mut self, line: &Line) {
        self.busy.remove(line);
    }

    /// Each line that has calls and is free, with the time at which to send them.
    fn times(&self) -> impl Iterator<Item = (&Line, Time)> {
        let free = self.gathering.iter();
        let free = free.filter(|(line, _)| !self.busy.contains(line));
        free.map(|(line, Gathering { calls, first, last })| {
            let taps = self.taps.get(&line.0).copied().unwrap_or(0);
            match taps > FEW_TAPS && calls.len() < taps {
                true => (line, (*last + LULL).min(*first + LONGEST_GATHERING)),
                false => (line, *first),
            }
        })
    }

    pub fn next_time(&self) -> Option<Time> {
        self.times().map(|(_, time)| time).min()
    }

    /// The calls to send at `now`. Those whose asker `is_wanted` no longer are left out.
    pub fn take_due(&mut self, now: Time, is_wanted: impl Fn(&A) -> bool) -> Vec<Joined<A>> {
        let due = self.times().filter(|&(_, time)| time <= now);
        let lines: Vec<_> = due.map(|(line, _)| line.clone()).collect();
        let join = |line: Line| {
            let calls = self.gathering.remove(&line)?.calls.into_iter();
            let mut calls = calls.filter(|(asker, _)| is_wanted(asker));
            let (asker, mut call) = calls.next()?;
            let mut askers = vec![(asker, 0..call.items())];
            for (asker, more) in calls {
                let start = call.items();
                call.join(more);
                askers.push((asker, start..call.items()));
            }
            self.busy.insert(line.clone());
            Some(Joined { line, call, askers })
        };
        lines.into_iter().filter_map(join).collect()
    }
}
