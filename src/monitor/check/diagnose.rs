//! From the flows that each side of a segment saw to what is wrong with it.

use std::collections::{BTreeMap, BTreeSet};

use super::finding::{Remark, Subject};
use super::suggest::{Pair, scope_line};
use super::trial::Seen;
use crate::config::{Config, Segment};
use crate::flow::{Flow, Hint, Report, SampleLevel, counted};
use crate::monitor::Victim;

/// Packets that are all lost are put down to chance if the loss of other flows makes that this likely.
const CHANCE: f64 = 0.001;
/// Flows that are named in a remark.
const EXAMPLES: usize = 3;

/// Packets by flow.
type Flows = BTreeMap<Flow, i64>;

fn flows(list: &Report) -> Flows {
    list.victims
        .iter()
        .copied()
        .filter(|&(_, packets)| packets > 0)
        .collect()
}

fn pair(flow: &Flow) -> Pair {
    (flow.src, flow.dst)
}

fn pairs(flows: &Flows) -> BTreeSet<Pair> {
    flows.keys().map(pair).collect()
}

fn those(flows: &Flows, keep: impl Fn(&Flow, i64) -> bool) -> Flows {
    flows
        .iter()
        .map(|(&flow, &packets)| (flow, packets))
        .filter(|(flow, packets)| keep(flow, *packets))
        .collect()
}

fn packets(flows: &Flows) -> u64 {
    flows.values().map(|packets| packets.unsigned_abs()).sum()
}

pub(super) struct Diagnosis<'a> {
    config: &'a Config,
    segment: &'a Segment,
    /// The trial of all flows, and one whose flows are all listed. They may be the same.
    whole: &'a Seen,
    listed: &'a Seen,
    sent: Flows,
    arrived: Flows,
    strays: Flows,
    /// Flows that were sent in colour 1, and that arrived in colour 0.
    erased: Flows,
    /// Whether the colour is unseen only because the downstream taps come first.
    pub is_swapped: bool,
}

impl<'a> Diagnosis<'a> {
    pub fn new(
        config: &'a Config,
        segment: &'a Segment,
        whole: &'a Seen,
        listed: &'a Seen,
    ) -> Self {
        let (sent, arrived) = (flows(&listed.sent), flows(&listed.arrived));
        // What the sample has left out of these may still show in the trial of all flows.
        let strays: Flows = flows(&listed.strays)
            .into_iter()
            .chain(flows(&whole.strays))
            .collect();
        let (missing, all_missing) = (flows(&listed.difference), flows(&whole.difference));
        let is_missing = |flow: &Flow| {
            sent.get(flow) > arrived.get(flow)
                || missing.contains_key(flow)
                || all_missing.contains_key(flow)
        };
        let erased = those(&strays, |flow, _| is_missing(flow));
        Self {
            config,
            segment,
            whole,
            listed,
            sent,
            arrived,
            strays,
            erased,
            is_swapped: false,
        }
    }

    /// Whether both sides see the same flows, but none of them in colour 1 downstream.
    pub fn is_colour_unseen(&self) -> bool {
        !self.erased.is_empty() && self.whole.arrived.lost_packets == 0
    }

    /// All that there is to say. `closer` is a trial of only the destinations that lost packets, and
    /// `are_ports_busy` tells whether the taps' ports saw traffic of any segment.
    pub fn remarks(&self, closer: Option<&Seen>, are_ports_busy: bool) -> Vec<Remark> {
        let mut remarks = vec![
            Remark::ok(Subject::Reachable, "every switch answers"),
            Remark::ok(
                Subject::Program,
                "every switch runs the program of this config",
            ),
        ];
        if let Some(last) = self.silence(are_ports_busy).or_else(|| self.mismatch()) {
            remarks.push(last);
            remarks.extend(self.counting());
            return remarks;
        }
        remarks.push(self.traffic());
        remarks.extend(self.colour());
        let counting = self.counting();
        remarks.extend(
            counting
                .is_empty()
                .then(|| Remark::ok(Subject::Offloads, "each packet counts once")),
        );
        remarks.extend(counting);
        match self.renaming() {
            Some(remark) => remarks.push(remark),
            None => remarks.extend(self.balance(closer)),
        }
        remarks
    }

    /// The problem of a side that saw nothing at all.
    fn silence(&self, are_ports_busy: bool) -> Option<Remark> {
        let is_silent = |side: &[String]| side.iter().all(|tap| self.whole.packets[tap] == 0);
        let (up, down) = (&self.segment.upstream, &self.segment.downstream);
        let (silent, busy) = match (is_silent(up), is_silent(down)) {
            (false, false) => return None,
            (true, true) if are_ports_busy => {
                return Some(Remark::note(
                    Subject::Traffic,
                    "no packet was in scope, so the path is untested, but its ports carry other segments",
                ));
            }
            (true, true) => {
                let fix = "send traffic through the segment, or raise --time; otherwise check the ports, the directions and the scope";
                return Some(Remark::problem(
                    Subject::Traffic,
                    "no tap saw a packet, so nothing could be checked",
                    fix,
                ));
            }
            (true, false) => (up, down),
            (false, true) => (down, up),
        };
        let seen: u64 = busy.iter().map(|tap| self.whole.packets[tap]).sum();
        let text = format!(
            "{} saw no packet, while {} saw {seen}",
            self.places(silent),
            self.places(busy)
        );
        let fix = "the port or the direction of the silent tap is wrong, unless the path drops everything";
        Some(Remark::problem(Subject::Traffic, text, fix))
    }

    /// The problem of sides that have no flow in common, or that are the wrong way round.
    fn mismatch(&self) -> Option<Remark> {
        if self.is_swapped {
            let text = "packets pass the downstream taps before the upstream ones";
            return Some(Remark::problem(
                Subject::Direction,
                text,
                "`upstream` and `downstream` are swapped; exchange them",
            ));
        }
        if !self.listed.is_listed() {
            let fix = "use a larger sketch, or narrow the segment with `match`";
            return Some(Remark::problem(
                Subject::Traffic,
                "even a sample of the flows was too many to list",
                fix,
            ));
        }
        let downstream: BTreeSet<_> = [&self.arrived, &self.strays, &flows(&self.listed.earlier)]
            .into_iter()
            .flat_map(pairs)
            .collect();
        if self.renaming().is_some() || !pairs(&self.sent).is_disjoint(&downstream) {
            return None;
        }
        let (up, down) = (
            self.places(&self.segment.upstream),
            self.places(&self.segment.downstream),
        );
        Some(
            match self
                .sent
                .keys()
                .find(|flow| downstream.contains(&(flow.dst, flow.src)))
            {
                Some(Flow { src, dst, .. }) => Remark::problem(
                    Subject::Direction,
                    format!(
                        "{up} sees packets from {src} to {dst}, but {down} sees those that go back"
                    ),
                    "the `direction` of one of them is swapped",
                ),
                None if self.sent.is_empty() => Remark::problem(
                    Subject::Traffic,
                    format!("{up} saw no packet while colour 1 was tried"),
                    "keep traffic flowing during the check, or raise --time",
                ),
                None => Remark::problem(
                    Subject::Traffic,
                    format!(
                        "{up} and {down} have no traffic in common; the first saw {}",
                        self.examples(&self.sent)
                    ),
                    "the port of one of them is wrong",
                ),
            },
        )
    }

    fn traffic(&self) -> Remark {
        let counts = self
            .segment
            .taps()
            .map(|tap| format!("{tap} {}", self.whole.packets[tap]));
        let counts = counts.collect::<Vec<_>>().join(", ");
        if self.whole.packets.values().all(|&packets| packets > 0) {
            return Remark::ok(
                Subject::Traffic,
                format!("every tap sees packets: {counts}, each read at its own moment"),
            );
        }
        Remark::note(
            Subject::Traffic,
            format!("a tap saw no packet, so its port may be wrong or on a standby path: {counts}"),
        )
    }

    /// Flows that arrived in colour 0, and of which not a packet arrived once they were marked.
    fn shut_out(&self) -> Flows {
        let earlier = flows(&self.listed.earlier);
        let lost = those(&self.sent, |flow, _| {
            earlier.contains_key(flow)
                && !self.arrived.contains_key(flow)
                && !self.strays.contains_key(flow)
        });
        those(&lost, |_, packets| {
            packets >= 3 && self.is_beyond_chance(packets)
        })
    }

    fn colour(&self) -> Vec<Remark> {
        let other = "pick another `colour`, such as `{ipv4: reserved_flag}` or another `dscp_bit`";
        let (shut_out, mut remarks) = (self.shut_out(), Vec::new());
        if !self.erased.is_empty() {
            let text = format!(
                "the colour is erased between the taps, for {}",
                self.examples(&self.erased)
            );
            remarks.push(Remark::problem(
                Subject::Colour,
                text,
                format!("let the bit through, or {other}"),
            ));
        } else if !self.is_colour_kept() {
            let text = "packets arrive in colour 1 whatever colour they were sent in, so the colour is rewritten between the taps";
            remarks.push(Remark::problem(
                Subject::Colour,
                text,
                format!("let the bit through, or {other}"),
            ));
        }
        if !shut_out.is_empty() {
            let text = format!(
                "marked packets are dropped, though others arrive, for {}",
                self.examples(&shut_out)
            );
            remarks.push(Remark::problem(
                Subject::Colour,
                text,
                format!("do not run `watch` like this; {other}"),
            ));
        }
        if remarks.is_empty() {
            remarks.push(Remark::ok(Subject::Colour, "the colour arrives unchanged"));
        }
        if self.whole.premarked > 0 {
            let text = format!(
                "{} came with the colour bit already set, which marking overwrites",
                counted(self.whole.premarked, "packet")
            );
            let fix = Some(format!("if the network uses that bit, {other}"));
            remarks.push(Remark {
                fix,
                ..Remark::note(Subject::Colour, text)
            });
        }
        remarks
    }

    /// False if flows gain in colour 1, and none of them ever arrived in colour 0.
    fn is_colour_kept(&self) -> bool {
        let (gained, earlier) = (self.gained(), flows(&self.listed.earlier));
        gained.is_empty()
            || !self.whole.offloaded.is_empty()
            || gained.keys().any(|flow| earlier.contains_key(flow))
    }

    /// Flows of which more packets arrived than were sent.
    fn gained(&self) -> Flows {
        those(&self.arrived, |flow, packets| {
            self.sent.get(flow).is_some_and(|&sent| packets > sent)
        })
    }

    /// The problems of taps that do not count each packet once.
    fn counting(&self) -> Vec<Remark> {
        let (
            Seen {
                offloaded,
                dropping,
                ..
            },
            mut remarks,
        ) = (self.whole, Vec::new());
        if !offloaded.is_empty() {
            let command = |tap: &String| {
                let tap = &self.config.taps[tap];
                let interface = tap.interface.as_deref().unwrap_or_default();
                format!(
                    "on {}, `ethtool -K {interface} tso off gso off gro off lro off`",
                    tap.switch
                )
            };
            let text = format!(
                "offloads make {} count several packets as one",
                self.places(offloaded)
            );
            remarks.push(Remark::problem(
                Subject::Offloads,
                text,
                format!(
                    "let `dropsketch tap` count in the kernel, or run {}",
                    Vec::from_iter(offloaded.iter().map(command)).join("; ")
                ),
            ));
        } else if !self.gained().is_empty() && self.is_colour_kept() {
            let text = format!(
                "more packets arrive than were sent, for {}",
                self.examples(&self.gained())
            );
            let fix = "something between the taps cuts up or copies packets: segmentation offload, fragmentation, multicast or a mirror";
            remarks.push(Remark::problem(Subject::Offloads, text, fix));
        }
        if !dropping.is_empty() {
            let text = format!(
                "{} could not keep up, and missed packets",
                self.places(dropping)
            );
            remarks.push(Remark::problem(
                Subject::Traffic,
                text,
                "narrow the segment with `match`, or give the tap more CPU",
            ));
        }
        remarks
    }

    /// The problem of flows that have another name downstream.
    fn renaming(&self) -> Option<Remark> {
        let hint = [self.whole, self.listed]
            .iter()
            .filter_map(|seen| seen.difference.hint())
            .find(|hint| *hint != Hint::Swapped)?;
        let text = hint.to_string();
        let (text, fix) = text.rsplit_once("; ")?;
        Some(Remark::problem(Subject::Translation, text, fix))
    }

    /// Whether so many packets would hardly all be lost at the rate of the flows that get through.
    fn is_beyond_chance(&self, lost: i64) -> bool {
        let through = those(&self.sent, |flow, _| self.arrived.contains_key(flow));
        let delivered = those(&self.arrived, |flow, _| through.contains_key(flow));
        let rate = 1.0 - packets(&delivered) as f64 / packets(&through).max(1) as f64;
        through.is_empty() || rate.max(0.0).powf(lost as f64) < CHANCE
    }

    /// Flows between hosts of which no packet came downstream, in any colour.
    fn leavers(&self) -> Flows {
        let earlier = flows(&self.listed.earlier);
        let reached: BTreeSet<_> = [&self.arrived, &self.strays, &earlier]
            .into_iter()
            .flat_map(pairs)
            .collect();
        let mut sums = BTreeMap::<Pair, i64>::new();
        for (flow, packets) in self
            .sent
            .iter()
            .filter(|(flow, _)| !reached.contains(&pair(flow)))
        {
            *sums.entry(pair(flow)).or_default() += packets;
        }
        sums.retain(|_, &mut packets| self.is_beyond_chance(packets));
        those(&self.sent, |flow, _| sums.contains_key(&pair(flow)))
    }

    /// What enters or leaves between the taps, and what is really lost.
    fn balance(&self, closer: Option<&Seen>) -> Vec<Remark> {
        let passing = those(&self.sent, |flow, _| {
            self.arrived.contains_key(flow) || self.erased.contains_key(flow)
        });
        let (known, mut leavers) = (pairs(&passing), self.leavers());
        leavers.extend(
            closer
                .iter()
                .flat_map(|seen| Diagnosis::new(self.config, self.segment, seen, seen).leavers()),
        );
        let mut extra = those(&self.strays, |flow, _| !self.erased.contains_key(flow));
        extra.extend(those(&self.arrived, |flow, _| {
            !self.sent.contains_key(flow)
        }));
        let joiners = those(&extra, |flow, _| !known.contains(&pair(flow)));
        let mut remarks = vec![self.leaks(&known, &leavers, &joiners)];

        let unmarked = those(&extra, |flow, _| known.contains(&pair(flow)));
        if !unmarked.is_empty() {
            let text = format!(
                "some packets between the same hosts arrive unmarked: {}",
                self.examples(&unmarked)
            );
            let fix = "add a tap on the other path to `upstream`; if there is only one path, raise `drain`";
            remarks.push(Remark::problem(Subject::Path, text, fix));
        }
        let shut_out = self.shut_out();
        let is_lost = |flow: &Flow| !passing.contains_key(flow) && !shut_out.contains_key(flow);
        let vanished = those(&self.sent, |flow, packets| {
            known.contains(&pair(flow)) && is_lost(flow) && self.is_beyond_chance(packets)
        });
        // A hash over paths takes a good share of the flows, whatever their service. A filter takes a service.
        let service = |flow: &Flow| (flow.proto, flow.dport);
        let services: BTreeSet<_> = vanished.keys().map(service).collect();
        let is_filter =
            services.len() <= 2 && !passing.keys().any(|flow| services.contains(&service(flow)));
        if vanished.len() >= 3 && 8 * vanished.len() >= passing.len() && !is_filter {
            let text = format!(
                "between the same hosts, {} but not one packet of {}",
                format_args!(
                    "packets of {} arrive",
                    counted(passing.len() as u64, "flow")
                ),
                self.examples(&vanished)
            );
            let fix = "they take another path, as under ECMP or a bond; add its tap to `downstream`. If every path has one, one of them drops everything";
            remarks.push(Remark::problem(Subject::Path, text, fix));
        } else if self.listed.level == SampleLevel::ALL_FLOWS {
            let is_explained = |flow: &Flow| {
                [&leavers, &self.erased, &shut_out]
                    .iter()
                    .any(|flows| flows.contains_key(flow))
            };
            let lost = those(&flows(&self.listed.difference), |flow, _| {
                !is_explained(flow)
            });
            remarks.extend((!lost.is_empty()).then(|| {
                Remark::note(
                    Subject::Loss,
                    format!(
                        "{} got lost meanwhile, of {}",
                        counted(packets(&lost), "packet"),
                        self.examples(&lost)
                    ),
                )
            }));
        }
        remarks
    }

    fn leaks(&self, passing: &BTreeSet<Pair>, leavers: &Flows, joiners: &Flows) -> Remark {
        let say = |flows: &Flows, what: &str| {
            (!flows.is_empty()).then(|| format!("{what}: {}", self.examples(flows)))
        };
        let leaving = say(
            leavers,
            "traffic leaves between the taps, and would show as lost",
        );
        let joining = say(
            joiners,
            "traffic joins between the taps, and would hold reports back",
        );
        let text = Vec::from_iter(leaving.into_iter().chain(joining)).join("; ");
        if text.is_empty() {
            return Remark::ok(Subject::Leak, "no traffic joins or leaves between the taps");
        }
        let scope = &self.config.taps[&self.segment.upstream[0]].scope;
        let leaks = pairs(leavers).into_iter().chain(pairs(joiners)).collect();
        let paste = scope_line(
            scope,
            self.config.profile.key,
            passing,
            &leaks,
            self.listed.level == SampleLevel::ALL_FLOWS,
        );
        let fix = match paste.starts_with("match") {
            true => {
                "put this line in the segment, and widen it to any hosts that were quiet just now; or add the taps that this traffic does pass"
            }
            false => {
                "put this line in the segment, in place of any `except` that it has; or add the taps that this traffic does pass"
            }
        };
        Remark {
            paste: Some(paste),
            ..Remark::problem(Subject::Leak, text, fix)
        }
    }

    /// The taps, each with its place.
    fn places(&self, taps: &[String]) -> String {
        let place = |name: &String| {
            let tap = &self.config.taps[name];
            let port = tap
                .interface
                .clone()
                .unwrap_or(format!("port {}", tap.port));
            format!("{name} ({} {port} {})", tap.switch, tap.direction)
        };
        format!(
            "tap {}",
            Vec::from_iter(taps.iter().map(place)).join(" and ")
        )
    }

    /// The number of flows, and the largest of them.
    fn examples(&self, flows: &Flows) -> String {
        let mut largest: Vec<_> = flows.iter().collect();
        largest.sort_by_key(|&(_, &packets)| std::cmp::Reverse(packets));
        let name = |&(flow, _): &(&Flow, &i64)| {
            let Victim {
                source,
                destination,
                protocol,
                ..
            } = Victim::new(flow, 0, self.config.profile.key);
            format!("{source} > {destination} {protocol}")
        };
        let names: Vec<_> = largest.iter().take(EXAMPLES).map(name).collect();
        let more = if flows.len() > EXAMPLES { ", …" } else { "" };
        format!(
            "{} ({}{more})",
            counted(flows.len() as u64, "flow"),
            names.join(", ")
        )
    }
}
