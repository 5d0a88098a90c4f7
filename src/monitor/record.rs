//! What the monitor says about one segment in one epoch.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use serde_json::{Map, Value, json};

use super::dropped::{self, Dropped};
use crate::config::Config;
use crate::flow::{Hint, Report};
use crate::switch::SwitchError;
use crate::target::Bank;

choice! {
    /// The condition of a segment.
    State {
        /// Every victim is listed.
        Ok = "ok",
        /// The total is exact, but there are too many victims to list.
        Overloaded = "overloaded",
        /// The total is exact, and the victims are those of a sample of the flows.
        Sampled = "sampled",
        /// A bank has been read for the first time, and reports start from that reading.
        Starting = "starting",
        /// The idle bank is still counting.
        Unsettled = "unsettled",
        /// The taps have not been read within the epoch.
        Slow = "slow",
        /// A switch refuses the connection or does not answer.
        Unreachable = "unreachable",
        /// A tap has lost its counts: its switch restarted, or its pipeline was reloaded.
        Restarted = "restarted",
        /// A switch runs no program, or one without the sketch.
        NoPipeline = "no_pipeline",
        /// A switch runs a program made from another config.
        OtherProgram = "other_program",
        /// In-band reads go unanswered.
        ProbesLost = "probes_lost",
        /// Another controller is the primary P4Runtime client.
        NotPrimary = "not_primary",
        /// A host tap has missed packets, so each count is only the part that those cannot explain.
        TapDrops = "tap_drops",
        /// Something else has failed.
        Error = "error",
        /// The path rewrites the colour, so packets that seem lost in one bank are gained in the other.
        ColourLost = "colour_lost",
        /// One colour lost far more than the other, so marking has stopped.
        ColourMatters = "colour_matters",
        /// Packets are missing and may still be in a queue, so the epoch goes on until that is known.
        Delayed = "delayed",
        /// NAT, a tunnel or fragmentation gives some flows another name on the way, so they are not listed.
        Renamed = "renamed",
    }
}

impl State {
    /// Whether the segment is being measured, and none of its taps needs attention.
    pub fn is_healthy(self) -> bool {
        matches!(self, Self::Ok | Self::Overloaded | Self::Sampled)
    }
}

/// What is known about the packets of a segment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Finding {
    /// The loss among the packets of one colour, since that bank was last read.
    #[non_exhaustive]
    Report {
        /// The colour.
        bank: Bank,
        /// Whether the other colour is added in, because the path rewrites colours.
        both_banks: bool,
        /// When the bank was last read.
        since: SystemTime,
        /// Packets that entered the segment.
        packets: u64,
        /// The loss.
        report: Report,
        /// Victims as a share of what the sketch holds, in its fuller family.
        load: f64,
        /// The m that would have listed every victim, when there were too many for that.
        buckets_needed: Option<usize>,
        /// How long extraction took.
        decode_time: Duration,
    },
    /// The loss among the packets of one colour will never be known.
    #[non_exhaustive]
    Gap {
        /// The colour.
        bank: Bank,
        /// Whether the loss of the other colour in that time is not known either.
        both_banks: bool,
        /// When the bank was last read, if that is known.
        since: Option<SystemTime>,
        /// Packets that entered the segment meanwhile, unless an upstream tap has lost its counts.
        packets: Option<u64>,
        /// Packets that left it meanwhile, unless a downstream tap has lost its counts.
        arrived: Option<u64>,
    },
    /// Nothing new. A later report or gap covers these packets.
    Pending,
    /// A report or gap from before a restart, which may or may not have been written then.
    Replayed(Map<String, Value>),
}

/// What the monitor says about one segment in one epoch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// The segment's name.
    pub segment: String,
    /// With the segment, it identifies a report or a gap. It grows across restarts that keep state.
    pub epoch: u64,
    /// When the record was made.
    pub time: SystemTime,
    /// The segment's condition.
    pub state: State,
    /// The cause of a state that is not healthy.
    pub detail: Option<String>,
    /// The taps to which that state is due, where that is known.
    pub taps: Vec<String>,
    /// Packets that came to be marked with the colour bit already set, since the last reading.
    pub premarked: u64,
    /// What the kernels of its hosts dropped: first what explains the loss of a report, then the rest.
    pub drops: Vec<Dropped>,
    /// What is known about the packets.
    pub finding: Finding,
    /// For a report, the start and the end of the epoch in which its packets were sent.
    pub period: Option<Range<SystemTime>>,
    /// How long missing packets are waited for, if a queue has made that longer than the config says.
    pub drain: Option<Duration>,
    /// What showed that flows are renamed, which are not in the report any more.
    pub(super) renaming: Option<Hint>,
}

impl Record {
    /// A record that says nothing yet.
    pub(super) fn pending(segment: &str, epoch: u64, time: SystemTime) -> Self {
        Self {
            segment: segment.to_owned(),
            epoch,
            time,
            state: State::Starting,
            detail: None,
            taps: Vec::new(),
            premarked: 0,
            drops: Vec::new(),
            finding: Finding::Pending,
            period: None,
            drain: None,
            renaming: None,
        }
    }

    /// Whether it tells of anything that a later record would not, so that it must not be missed.
    pub(super) fn is_news(&self) -> bool {
        match &self.finding {
            Finding::Report { report, .. } => {
                !report.is_lossless() || !self.drops.is_empty() || self.premarked > 0
            }
            Finding::Gap { .. } => true,
            Finding::Pending | Finding::Replayed(_) => false,
        }
    }

    /// Says that the drain has been lengthened, if it has.
    pub(super) fn tell_of_drain(&mut self, drain: Option<Duration>) {
        self.drain = drain;
        if let Some(drain) = drain.filter(|_| self.detail.is_none()) {
            self.detail = Some(format!(
                "packets have been late, so the drain is {:.2} s for now, and epochs last as long as that needs",
                drain.as_secs_f64()
            ));
        }
    }

    /// The record with the state of `fault`, if there is one.
    pub(super) fn because(self, fault: Option<Fault>) -> Self {
        match fault {
            Some(Fault {
                state,
                detail,
                taps,
            }) => Self {
                state,
                detail: Some(detail),
                taps,
                ..self
            },
            None => self,
        }
    }

    /// A likelier cause than loss for what the report shows.
    pub fn hint(&self) -> Option<Hint> {
        match &self.finding {
            Finding::Report { report, .. } => self.renaming.or_else(|| report.hint()),
            _ => None,
        }
    }

    /// The record as one line of `watch --format json`.
    pub fn to_json(&self) -> Value {
        let stamp = |time: SystemTime| humantime::format_rfc3339_millis(time).to_string();
        let (kind, rest) = match &self.finding {
            Finding::Replayed(line) => {
                return merged(line.clone().into(), json!({"replayed": true}));
            }
            Finding::Report {
                bank,
                both_banks,
                since,
                packets,
                report,
                load,
                buckets_needed,
                ..
            } => {
                let load = (load * 1000.0).round() / 1000.0;
                let mut ours = json!({"bank": bank.index(), "since": stamp(*since), "packets": packets, "load": load});
                if let Some(Range { start, end }) = self.period {
                    ours = merged(ours, json!({"start": stamp(start), "end": stamp(end)}));
                }
                if *packets == 0 && report.is_lossless() {
                    ours["idle"] = json!(true);
                }
                if report.is_lower_bound {
                    ours["lower_bound"] = json!(true);
                }
                if let Some(m) = buckets_needed {
                    ours["m_needed"] = json!(m);
                }
                if *both_banks {
                    ours["both_banks"] = json!(true);
                }
                if let Some(hint) = self.hint() {
                    ours["hint"] = json!(hint.to_string());
                }
                let mut all = merged(ours, json!(report));
                dropped::add_to_json(&mut all, report, &self.drops);
                ("report", all)
            }
            Finding::Gap {
                bank,
                both_banks,
                since,
                packets,
                arrived,
            } => {
                let mut ours = json!({"bank": bank.index(), "since": since.map(stamp), "packets": packets, "arrived": arrived});
                if *both_banks {
                    ours["both_banks"] = json!(true);
                }
                ("gap", ours)
            }
            Finding::Pending => ("state", json!({})),
        };
        let mut line = json!({
            "type": kind, "time": stamp(self.time), "segment": self.segment, "epoch": self.epoch, "state": self.state.name(),
        });
        if let Some(detail) = &self.detail {
            line = merged(line, json!({"detail": detail, "taps": self.taps}));
        }
        if let Some(drain) = self.drain {
            line["drain"] = json!(drain.as_millis() as f64 / 1000.0);
        }
        if self.premarked > 0 {
            line["premarked"] = json!(self.premarked);
        }
        merged(line, rest)
    }
}

fn merged(mut object: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut object, more) {
        fields.extend(more);
    }
    object
}

/// Why a segment is not healthy.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub state: State,
    pub detail: String,
    pub taps: Vec<String>,
}

impl Fault {
    pub fn new<'a>(
        state: State,
        detail: impl Into<String>,
        taps: impl IntoIterator<Item = &'a String>,
    ) -> Self {
        Self {
            state,
            detail: detail.into(),
            taps: taps.into_iter().cloned().collect(),
        }
    }

    /// The fault of a path that rewrites the colour, with what `follows` for the record.
    pub fn colour_lost(follows: &str) -> Self {
        let detail = format!(
            "packets that one bank misses downstream turn up in the other, so something between the \
             taps rewrites the colour bit; {follows}; let the bit through, or pick another `colour`"
        );
        Self::new(State::ColourLost, detail, [])
    }

    /// The fault of a path on which the packets of `bank` lost the share `bad`, and the others `good`.
    pub fn colour_matters(segment: &str, bank: Bank, [bad, good]: [f64; 2]) -> Self {
        let detail = format!(
            "in segment {segment}, packets of colour {} lost {:.1}% and the others {:.1}%, so the path treats them \
             differently and marking has stopped; pick another `colour`, and start `watch` again",
            bank.index(),
            100.0 * bad,
            100.0 * good
        );
        Self::new(State::ColourMatters, detail, [])
    }

    /// The fault of `tap`, whose switch has failed with `error`.
    pub fn of_switch(config: &Config, tap: &String, error: &SwitchError) -> Self {
        let state = match error {
            SwitchError::Unreachable(_) | SwitchError::Timeout(_) => State::Unreachable,
            SwitchError::NoPipeline | SwitchError::Missing(_) => State::NoPipeline,
            SwitchError::Reloaded => State::Restarted,
            SwitchError::OtherProgram(_) => State::OtherProgram,
            SwitchError::NotPrimary => State::NotPrimary,
            SwitchError::ProbesLost(_) => State::ProbesLost,
            _ => State::Error,
        };
        let (switch, is_host) = (
            &config.taps[tap].switch,
            config.taps[tap].interface.is_some(),
        );
        let kind = if is_host { "host" } else { "switch" };
        let help = error.advice(is_host).filter(|_| state != State::Restarted);
        let help = help.map(|help| format!("; {help}")).unwrap_or_default();
        Self::new(state, format!("{kind} {switch}: {error}{help}"), [tap])
    }

    /// Every value, or else the first fault with the taps of all.
    pub fn gather<T>(results: Vec<Result<T, Self>>) -> Result<Vec<T>, Self> {
        let taps: Vec<_> = results
            .iter()
            .filter_map(|result| result.as_ref().err())
            .flat_map(|fault| fault.taps.clone())
            .collect();
        results
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|fault| Self { taps, ..fault })
    }
}

/// The losses and the gains of `report`, kept apart so that one cannot hide the other.
///
/// Flows that are not listed go to one side or the other, by the sign of their sum.
pub(super) fn lost_and_gained(report: &Report) -> (u64, u64) {
    let listed = report.victims.iter().map(|&(_, count)| count);
    let mut rest = report.lost_packets.wrapping_sub(listed.clone().sum());
    if report.missed.any() && rest.signum() != report.lost_packets.signum() {
        // The total and the counts are separate bounds then, and their difference is no finding.
        rest = 0;
    }
    let side = |sign| {
        listed
            .clone()
            .chain([rest])
            .filter(|count| count.signum() == sign)
            .map(i64::unsigned_abs)
            .sum()
    };
    (side(1), side(-1))
}
