//! Upstream snapshots minus downstream ones.

use super::{Coverage, Snapshot};
use crate::flow::{FlowSketch, Missed, Report, SampleLevel, Scope, printable};
use crate::sketch::Mismatch;

/// An end of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Where packets enter.
    Upstream,
    /// Where they leave.
    Downstream,
}

/// Two snapshots did not count in the same way, or did not count the same packets.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum CombineError {
    /// They differ in a parameter, or in their sample level.
    #[error(
        "{} and {} differ in {}: {} against {}",
        printable(first), printable(second), mismatch.parameter, mismatch.ours, mismatch.theirs
    )]
    #[diagnostic(help("make every snapshot from one config and one `dropsketch deploy`"))]
    Unlike {
        /// The tap of the first snapshot.
        first: String,
        /// The tap of the one that was refused.
        second: String,
        /// What differs.
        mismatch: Mismatch,
    },
    /// They counted different parts of the traffic.
    #[error(
        "{} and {} differ in scope, so packets that only one counts would look lost or gained: \
         the first has {}; the second has {}",
        printable(first), printable(second), scopes[0], scopes[1]
    )]
    #[diagnostic(help("make both from the same segment, with the same `match` and `except`"))]
    Scope {
        /// The tap of the first snapshot.
        first: String,
        /// The tap of the one that was refused.
        second: String,
        /// The scope of each.
        scopes: Box<[Scope; 2]>,
    },
    /// Their taps did not start from zero together.
    #[error(
        "{} and {} differ in deployment: they did not start from zero together, as happens when \
         a switch restarts, so earlier traffic would look lost or gained",
        printable(first),
        printable(second)
    )]
    #[diagnostic(help(
        "run `dropsketch deploy` again; if no traffic passed before both were counting, pass \
         --ignore-deployment"
    ))]
    Deployment {
        /// The tap of the first snapshot that names its deployment.
        first: String,
        /// The tap of the one that was refused.
        second: String,
    },
}

/// The sum of upstream snapshots less the sum of downstream ones, in the memory of one.
#[derive(Clone, Debug)]
pub struct Difference {
    sketch: FlowSketch,
    first_tap: String,
    sample: SampleLevel,
    scope: Scope,
    deployment: Option<(u32, String)>,
    missed: Missed,
    /// For each side that has a snapshot, its coverage if all of them have one.
    coverage: [Option<Option<Coverage>>; 2],
}

impl Difference {
    /// The difference that holds one snapshot.
    pub fn new(side: Side, first: &Snapshot) -> Self {
        let empty = first.sketch.refilled(|_, scheme| {
            Ok::<_, std::convert::Infallible>(crate::sketch::Sketch::new(scheme.clone()))
        });
        let Ok(sketch) = empty;
        let mut difference = Self {
            sketch,
            first_tap: first.tap.clone(),
            sample: first.sample,
            scope: first.scope.clone(),
            deployment: None,
            missed: Missed::default(),
            coverage: [None; 2],
        };
        difference
            .add(side, first)
            .expect("a snapshot is like itself");
        difference
    }

    /// Takes in one more snapshot. On an error nothing changes.
    ///
    /// A snapshot whose [`deployment`](Snapshot::deployment) is `None` goes with any deployment.
    pub fn add(&mut self, side: Side, snapshot: &Snapshot) -> Result<(), CombineError> {
        let unlike = |mismatch| CombineError::Unlike {
            first: self.first_tap.clone(),
            second: snapshot.tap.clone(),
            mismatch,
        };
        let level = |sample: SampleLevel| vec![("sample level", sample.level().to_string())];
        let same_profile = self.sketch.profile().check_same(snapshot.sketch.profile());
        same_profile
            .and_then(|()| Mismatch::between(level(self.sample), level(snapshot.sample)))
            .map_err(unlike)?;
        if !self.scope.is_same(&snapshot.scope) {
            return Err(CombineError::Scope {
                first: self.first_tap.clone(),
                second: snapshot.tap.clone(),
                scopes: Box::new([self.scope.clone(), snapshot.scope.clone()]),
            });
        }
        if let Some(id) = snapshot.deployment {
            let (ours, first) = self
                .deployment
                .get_or_insert_with(|| (id, snapshot.tap.clone()));
            if *ours != id {
                let (first, second) = (first.clone(), snapshot.tap.clone());
                return Err(CombineError::Deployment { first, second });
            }
        }
        let (combined, missed) = match side {
            Side::Upstream => (
                self.sketch.add_sketch(&snapshot.sketch),
                &mut self.missed.upstream,
            ),
            Side::Downstream => (
                self.sketch.subtract(&snapshot.sketch),
                &mut self.missed.downstream,
            ),
        };
        combined.map_err(unlike)?;
        *missed = missed.saturating_add(snapshot.missed);
        let coverage = &mut self.coverage[side as usize];
        let both = coverage.unwrap_or(snapshot.coverage).zip(snapshot.coverage);
        *coverage = Some(both.map(|(earlier, new)| earlier.merged(new)));
        Ok(())
    }

    /// Upstream minus downstream.
    pub fn sketch(&self) -> &FlowSketch {
        &self.sketch
    }

    /// What the captures of one side cover together, if all its snapshots are of captures.
    pub fn coverage(&self, side: Side) -> Option<Coverage> {
        self.coverage[side as usize].flatten()
    }

    /// Decodes the difference, allowing for the packets that the taps missed.
    ///
    /// Captures with nothing downstream are a list of what they hold, which those do not affect.
    pub fn report(&self) -> Report {
        let report = Report::new(&self.sketch, self.sample);
        match self.coverage {
            [Some(Some(_)), None] => report,
            _ => report.with_missed(self.missed),
        }
    }
}
