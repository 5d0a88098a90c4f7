//! Counts the epochs for `--epochs`, and finds the exit code.

use std::collections::BTreeMap;

use dropsketch::monitor::{Finding, Record, State};

use crate::cli::outcome::Outcome;

pub struct Progress {
    /// For each segment, its epochs still to come and the number of its last. Empty with no limit.
    segments: BTreeMap<String, (u64, u64)>,
    unfinished: usize,
    outcome: Outcome,
}

impl Progress {
    pub fn new<'a>(segments: impl Iterator<Item = &'a String>, epochs: Option<u64>) -> Self {
        let limited = segments.filter_map(|name| Some((name.clone(), (epochs?, 0))));
        let segments = BTreeMap::from_iter(limited);
        Self {
            unfinished: segments.len(),
            segments,
            outcome: Outcome::Complete,
        }
    }

    pub fn is_finished(&self) -> bool {
        !self.segments.is_empty() && self.unfinished == 0
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    pub fn count(&mut self, record: &Record) {
        if !matches!(record.finding, Finding::Replayed(_)) {
            self.count_state(&record.segment, record.epoch, record.state);
        }
    }

    fn count_state(&mut self, segment: &str, epoch: u64, state: State) {
        // The first epoch only connects and takes a first reading, however long that takes.
        let is_starting = state == State::Starting || (state, epoch) == (State::Slow, 1);
        // A delayed epoch is not over. Its report follows, and that decides.
        if is_starting || state == State::Delayed {
            return;
        }
        let Some((left, last)) = self.segments.get_mut(segment) else {
            return;
        };
        if epoch > *last {
            self.unfinished -= usize::from(*left == 1);
            (*left, *last) = (left.saturating_sub(1), epoch);
        }
        if state != State::Ok {
            self.outcome = Outcome::Incomplete;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of these records `--epochs 2` takes, and its outcome.
    fn run(records: &[(u64, State)]) -> (Option<usize>, Outcome) {
        let mut progress = Progress::new(["link".to_owned()].iter(), Some(2));
        let last = records.iter().position(|&(epoch, state)| {
            progress.count_state("link", epoch, state);
            progress.is_finished()
        });
        (last.map(|last| last + 1), progress.outcome())
    }

    #[test]
    fn a_delayed_epoch_is_judged_by_its_report() {
        use State::{Delayed, Ok, Starting, Unreachable};
        let start = [(1, Starting), (2, Delayed), (2, Ok), (3, Delayed)];
        assert_eq!(run(&start), (None, Outcome::Complete));
        for (state, outcome) in [(Ok, Outcome::Complete), (Unreachable, Outcome::Incomplete)] {
            let all = [&start[..], &[(3, state), (4, Ok)]].concat();
            assert_eq!(run(&all), (Some(5), outcome));
        }
    }
}
