//! What a check has found.

use serde_json::{Value, json};

use crate::config::Config;
use crate::switch::SwitchError;

choice! {
    /// What a [`Remark`] is about.
    Subject {
        /// Whether the switches and hosts answer.
        Reachable = "reachable",
        /// Whether they run the program of the config, and can do what it asks.
        Program = "program",
        /// Whether each tap sees traffic, both sides the same, and a pair of hosts all of its own.
        Traffic = "traffic",
        /// Whether the taps face the way that the traffic goes.
        Direction = "direction",
        /// Whether the colour arrives unchanged, and does no harm.
        Colour = "colour",
        /// Whether each packet counts once.
        Offloads = "offloads",
        /// NAT, or the end of a tunnel, between the taps.
        Translation = "translation",
        /// Traffic of other hosts that enters or leaves between the taps.
        Leak = "leak",
        /// A path between the same hosts that has no tap.
        Path = "path",
        /// Packets that were really lost meanwhile.
        Loss = "loss",
        /// A queue that holds packets for longer than the drain.
        Delay = "delay",
    }
}

choice! {
    /// How much a [`Remark`] matters.
    Weight {
        /// All is as it should be.
        Ok = "ok",
        /// It is worth knowing, but the reports are right.
        Note = "note",
        /// The reports cannot be believed.
        Problem = "problem",
    }
}

/// One thing that a check has found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// What it is about.
    pub subject: Subject,
    /// How much it matters.
    pub weight: Weight,
    /// What was seen.
    pub text: String,
    /// What to do about it.
    pub fix: Option<String>,
    /// A `match` or an `except` for the segment, as one line of YAML.
    pub paste: Option<String>,
}

impl Remark {
    pub(super) fn ok(subject: Subject, text: impl Into<String>) -> Self {
        Self {
            subject,
            weight: Weight::Ok,
            text: text.into(),
            fix: None,
            paste: None,
        }
    }

    pub(super) fn note(subject: Subject, text: impl Into<String>) -> Self {
        Self {
            weight: Weight::Note,
            ..Self::ok(subject, text)
        }
    }

    pub(super) fn problem(
        subject: Subject,
        text: impl Into<String>,
        fix: impl Into<String>,
    ) -> Self {
        Self {
            weight: Weight::Problem,
            fix: Some(fix.into()),
            ..Self::ok(subject, text)
        }
    }

    /// The problem of a switch or a host that has failed with `error`.
    pub(super) fn of_switch(config: &Config, switch: &str, error: &SwitchError) -> Self {
        let kind = config.kind_of(switch);
        let subject = match error {
            SwitchError::Unreachable(_)
            | SwitchError::Timeout(_)
            | SwitchError::NotPrimary
            | SwitchError::ProbesLost(_)
            | SwitchError::BadReply(_) => Subject::Reachable,
            _ => Subject::Program,
        };
        Self {
            weight: Weight::Problem,
            fix: error.advice(kind == "host"),
            ..Self::ok(subject, format!("{kind} {switch}: {error}"))
        }
    }
}

/// What a check has found of one segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checked {
    /// The segment's name.
    pub segment: String,
    /// What was found, good and bad.
    pub remarks: Vec<Remark>,
}

impl Checked {
    /// Whether the reports of the segment can be believed.
    pub fn is_believable(&self) -> bool {
        self.remarks
            .iter()
            .all(|remark| remark.weight != Weight::Problem)
    }

    /// It as an element of `segments` in `check --format json`.
    #[doc(hidden)]
    pub fn to_json(&self) -> Value {
        let remark = |Remark {
                          subject,
                          weight,
                          text,
                          fix,
                          paste,
                      }: &Remark| {
            json!({"subject": subject.name(), "weight": weight.name(), "text": text, "fix": fix, "paste": paste})
        };
        let remarks: Vec<_> = self.remarks.iter().map(remark).collect();
        json!({"segment": self.segment, "believable": self.is_believable(), "remarks": remarks})
    }
}
