//! The course of a check: borrow the taps, try them, look closer where needed, and put them back.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::borrow::{Borrowing, Returning, States};
use super::diagnose::Diagnosis;
use super::finding::{Checked, Remark, Subject};
use super::inquiry::{self, Evidence, Inquiry};
use super::rounds::Rounds;
use super::seen::Seen;
use super::trial::looks_swapped;
use crate::config::Config;
use crate::flow::FlowSketch;
use crate::monitor::core::{Context, Method, Part};
use crate::monitor::error::MonitorError;
use crate::switch::{FleetError, SwitchError};

/// What an inquiry is to find out.
enum Question {
    /// What every segment sees.
    All,
    /// Whether the sides of this segment are swapped.
    Swapped(String),
    /// What becomes of the packets for the destinations of this segment's victims.
    Closer(String),
}

enum Step {
    Borrowing(Borrowing),
    Asking(Question, Box<Inquiry>),
    Returning(Returning),
    Ended(Result<Vec<Checked>, MonitorError>),
}

/// A check, as a method that the monitor's core runs. It takes one config, and ends by itself.
pub(crate) struct Check {
    time: Duration,
    running: Option<(Step, Case)>,
}

/// All that is known so far.
struct Case {
    config: Arc<Config>,
    empty: FlowSketch,
    found: States,
    questions: VecDeque<Question>,
    is_stopped: bool,
    evidence: Evidence,
    swapped: BTreeMap<String, bool>,
    closer: BTreeMap<String, Seen>,
}

impl Check {
    /// A check that marks for `time` at a go.
    pub fn new(time: Duration) -> Self {
        let running = None;
        Self { time, running }
    }

    /// What it has found, once it has ended.
    pub fn into_result(self) -> Result<Vec<Checked>, MonitorError> {
        match self.running {
            Some((Step::Ended(result), _)) => result,
            _ => unreachable!("the check has ended"),
        }
    }
}

impl Method for Check {
    fn configure(&mut self, cx: &mut Context, config: Arc<Config>) {
        let case = Case {
            empty: FlowSketch::new(config.profile.clone()).expect("the profile is valid"),
            config: config.clone(),
            found: States::new(),
            questions: [Question::All].into(),
            is_stopped: false,
            evidence: Evidence::default(),
            swapped: BTreeMap::new(),
            closer: BTreeMap::new(),
        };
        let step = Step::Borrowing(Borrowing::new(Rounds::new(cx, config)));
        self.running = Some((step, case));
    }

    fn poll(&mut self, cx: &mut Context, _: Part) {
        while let Some((step, case)) = &mut self.running
            && let Some(next) = case.advance(cx, step, self.time)
        {
            *step = next;
        }
    }

    /// The trial that is running ends in its own time, and no other begins.
    fn stop(&mut self, _: &mut Context) {
        (self.running.iter_mut()).for_each(|(_, case)| case.is_stopped = true);
    }

    /// A switch that could not be put back is a problem of its segments.
    fn ended(&mut self) -> Option<Vec<FleetError>> {
        matches!(self.running, Some((Step::Ended(_), _))).then(Vec::new)
    }
}

impl Case {
    /// The step that follows `step`, unless that has to wait.
    fn advance(&mut self, cx: &mut Context, step: &mut Step, time: Duration) -> Option<Step> {
        match step {
            Step::Borrowing(borrowing) => match borrowing.poll(cx)? {
                Ok(found) => self.found = found,
                Err(error) => return Some(Step::Ended(Err(error))),
            },
            Step::Asking(question, inquiry) => self.learn(question, inquiry.poll(cx, &self.empty)?),
            Step::Returning(returning) => {
                return Some(Step::Ended(Ok(self.conclude(&returning.poll(cx)?))));
            }
            Step::Ended(_) => return None,
        }
        while let Some(question) = self.questions.pop_front().filter(|_| !self.is_stopped) {
            if let Some(config) = self.config_for(&question) {
                let needs_lists = !matches!(question, Question::Swapped(_));
                return Some(Step::Asking(
                    question,
                    Inquiry::new(config, time, needs_lists).into(),
                ));
            }
        }
        let rounds = Rounds::new(cx, self.config.clone());
        Some(Step::Returning(Returning::new(
            rounds,
            std::mem::take(&mut self.found),
        )))
    }

    /// What segment `name` saw in the trial of all flows, and in the one that lists them.
    fn seen(&self, name: &str) -> Result<(&Seen, &Seen), &Remark> {
        let Evidence { whole, listed, .. } = &self.evidence;
        Ok((whole[name].as_ref()?, listed[name].as_ref()?))
    }

    /// The config with which to ask `question`, unless what is known makes that needless.
    fn config_for(&self, question: &Question) -> Option<Arc<Config>> {
        let config = &*self.config;
        match question {
            Question::All => Some(self.config.clone()),
            Question::Swapped(name) => {
                let (whole, listed) = self.seen(name).ok()?;
                let diagnosis = Diagnosis::new(config, &config.segments[name], whole, listed);
                (diagnosis.is_colour_unseen()).then(|| inquiry::reversed(config, name).into())
            }
            Question::Closer(name) => {
                let (whole, listed) = self.seen(name).ok()?;
                inquiry::closer(config, name, whole, listed).map(Arc::new)
            }
        }
    }

    fn learn(&mut self, question: &Question, mut evidence: Evidence) {
        match question {
            Question::All => {
                self.evidence = evidence;
                for name in self.config.segments.keys() {
                    self.questions.push_back(Question::Swapped(name.clone()));
                    self.questions.push_back(Question::Closer(name.clone()));
                }
            }
            Question::Swapped(name) => {
                let is_swapped = match &evidence.whole[name] {
                    Ok(seen) => seen.arrived.lost_packets > 0,
                    Err(_) => looks_swapped(&self.config, &self.config.segments[name]),
                };
                self.swapped.insert(name.clone(), is_swapped);
            }
            Question::Closer(name) => {
                let seen = evidence.listed.remove(name).and_then(Result::ok);
                self.closer.extend(seen.map(|seen| (name.clone(), seen)));
            }
        }
    }

    /// All that there is to say of each segment. `unrestored` has the switches that were not put back.
    fn conclude(&self, unrestored: &BTreeMap<String, SwitchError>) -> Vec<Checked> {
        let config = &*self.config;
        let place = |tap: &String| {
            let tap = &config.taps[tap];
            (&tap.switch, tap.port, tap.direction)
        };
        let counts = self
            .evidence
            .whole
            .values()
            .flatten()
            .flat_map(|seen| &seen.packets);
        let busy: std::collections::BTreeSet<_> = counts
            .filter(|it| *it.1 > 0)
            .map(|it| place(it.0))
            .collect();
        let check = |name: &String| {
            let segment = &config.segments[name];
            let mut remarks = match self.seen(name) {
                Ok((whole, listed)) => {
                    let mut diagnosis = Diagnosis::new(config, segment, whole, listed);
                    diagnosis.is_swapped = self.swapped.get(name) == Some(&true);
                    let are_ports_busy = segment.taps().all(|tap| busy.contains(&place(tap)));
                    diagnosis.remarks(self.closer.get(name), are_ports_busy)
                }
                Err(remark) => vec![remark.clone()],
            };
            remarks.extend(self.evidence.delays.get(name).copied().map(delayed));
            let is_its =
                |(switch, _): &(&String, _)| segment.taps().any(|tap| place(tap).0 == *switch);
            for (switch, error) in unrestored.iter().filter(is_its) {
                let kind = config.kind_of(switch);
                let text = format!(
                    "the taps of {kind} {switch} could not be put back as they were: {error}"
                );
                remarks.push(Remark::problem(
                    Subject::Reachable,
                    text,
                    "run `dropsketch unmark`",
                ));
            }
            Checked {
                segment: name.clone(),
                remarks,
            }
        };
        self.evidence.whole.keys().map(check).collect()
    }
}

/// The note on a segment whose packets took `time` or more.
fn delayed(time: Duration) -> Remark {
    let text = format!(
        "packets took over {:.1} s, as behind a full queue; `watch` waits for them, but traffic that \
         joins or loses its colour could not be looked for",
        time.as_secs_f64()
    );
    Remark {
        fix: Some("check again when the queue is empty".into()),
        ..Remark::note(Subject::Delay, text)
    }
}
