//! What became of each packet without a partner.

use foldhash::{HashMap, HashSet};

use super::hosts::Hosts;
use super::path::Path;
use super::senders::Senders;
use crate::compare::error::CompareError;
use crate::compare::options::Options;
use crate::compare::pair::{self, Entry, FlowId, Flows};
use crate::compare::read::{ETHERNET_MTU, FrameId};
use crate::compare::report::Timeline;
use crate::compare::time::Span;

/// The packets without a partner, by what they turned out to be.
#[derive(Default)]
pub(crate) struct Tally {
    /// Only flows that have any.
    pub flows: HashMap<FlowId, FlowTally>,
    /// For each side, the packets from before, between and after the other's files.
    pub not_compared: [[u64; 3]; 2],
    /// Only if the options ask for them.
    pub lost_frames: Option<[Vec<FrameId>; 2]>,
    pub timeline: Timeline,
    /// Whether a lost packet was counted as one though it may have been several on the wire.
    pub lost_oversized: bool,
}

#[derive(Default)]
pub(crate) struct FlowTally {
    pub lost: u64,
    pub lost_bytes: u64,
    pub losses: Span,
    /// Packets that arrived without being sent.
    pub gained: u64,
    /// What to add to the sender's count for segments, and for packets that were not compared.
    pub correction: i64,
}

/// What is to be done with a flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    FilteredOut,
    /// One side saw it, and the other had no reason to.
    ThirdParty,
    SentBy(usize),
}

pub(crate) struct Roles<'a> {
    flows: &'a Flows,
    senders: &'a Senders,
    pub hosts: Hosts,
    /// The groups that the filter wants under any of their names.
    wanted: Option<HashSet<FlowId>>,
    all_hosts: bool,
}

impl<'a> Roles<'a> {
    pub fn new(flows: &'a Flows, senders: &'a Senders, options: &Options) -> Self {
        let wanted = options.filter.as_ref().map(|filter| {
            let wanted = flows.iter().filter(|(_, flow, _)| filter.matches(flow));
            wanted.map(|(_, _, facts)| facts.group).collect()
        });
        let hosts = Hosts::locate(flows, senders);
        Self {
            flows,
            senders,
            hosts,
            wanted,
            all_hosts: options.all_hosts,
        }
    }

    pub fn of(&self, id: FlowId) -> Role {
        let (flow, facts) = (self.flows.name(id), &self.flows[id]);
        if self
            .wanted
            .as_ref()
            .is_some_and(|wanted| !wanted.contains(&facts.group))
        {
            return Role::FilteredOut;
        }
        let is_shared =
            self.flows.group(id).pairs > 0 || !facts.seen.contains(&0) || self.all_hosts;
        let seen_by = usize::from(facts.seen[1] > facts.seen[0]);
        let sender = match self.senders.of(facts.group) {
            Some(sender) => (is_shared || self.hosts.knows(flow)).then_some(sender),
            None => self
                .hosts
                .sender(flow, seen_by)
                .or(is_shared.then_some(seen_by)),
        };
        sender.map_or(Role::ThirdParty, Role::SentBy)
    }
}

impl Tally {
    pub fn count(
        ledger: &mut pair::Ledger,
        roles: &Roles,
        path: &Path,
        coverage: &[Vec<Span>; 2],
        span: Span,
        options: &Options,
    ) -> Result<Self, CompareError> {
        let mut tally = Self {
            timeline: Timeline::new(span),
            lost_frames: options.keep_lost.then(Default::default),
            ..Self::default()
        };
        let (flows, window) = (roles.flows, pair::window(options));
        ledger.replay(|entry| {
            let Role::SentBy(sender) = roles.of(entry.flow) else {
                return;
            };
            let facts = flows.group(entry.flow);
            let segments =
                path.segments(entry, flows.name(entry.flow).proto == 6, facts, options.mss);
            let is_sent = entry.side == sender;
            let mut correct = |by: i64| {
                if is_sent && by != 0 {
                    tally.flows.entry(entry.flow).or_default().correction += by;
                }
            };
            let theirs = &coverage[1 - entry.side];
            if !entry.is_unpaired {
                correct(segments as i64 - 1);
            } else if !path.could_see(entry, sender, facts, theirs) {
                correct(-(segments as i64));
                let is_late = |span: &Span| entry.time > span.middle();
                let when = usize::from(theirs.first().is_some_and(is_late))
                    + usize::from(theirs.last().is_some_and(is_late));
                tally.not_compared[entry.side][when] +=
                    segments * u64::from(window.holds(entry.time));
            } else if is_sent {
                tally.lose(entry, segments);
            } else {
                tally.flows.entry(entry.flow).or_default().gained += segments;
            }
        })?;
        Ok(tally)
    }

    fn lose(&mut self, entry: &Entry, segments: u64) {
        let flow = self.flows.entry(entry.flow).or_default();
        flow.lost += segments;
        flow.lost_bytes += u64::from(entry.payload) + segments * u64::from(entry.header);
        flow.losses.extend(Span::at(entry.time));
        self.timeline.add(entry.side, entry.time, segments);
        self.lost_oversized |= entry.is_divisible && segments == 1 && entry.payload > ETHERNET_MTU;
        if let Some(frames) = &mut self.lost_frames {
            frames[entry.side].push(entry.frame);
        }
    }
}
