//! What enters or leaves between the taps, and what is really lost.

use std::collections::{BTreeMap, BTreeSet};

use super::evidence::{Diagnosis, Flows, flows, packets, pair, pairs, those};
use crate::flow::{Flow, SampleLevel, counted};
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::seen::Seen;
use crate::monitor::check::suggest::{Pair, scope_line};

/// With fewer packets than this, it means little if nearly all are lost.
const FEW: u64 = 20;

impl Diagnosis<'_> {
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
    pub(super) fn balance(&self, closer: Option<&Seen>) -> Vec<Remark> {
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
            let fix = self.advice(
                "add the sender's other interface to its `interface`; if it has only one, raise `drain`",
                "add a tap on the other path to `upstream`; if there is only one path, raise `drain`",
            );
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
            let add = self.advice(
                "add the receiver's other interface to its `interface`",
                "add its tap to `downstream`",
            );
            let fix = format!(
                "they take another path, as under ECMP or a bond; {add}. If every path has a tap, one of them drops everything"
            );
            remarks.push(Remark::problem(Subject::Path, text, fix));
        } else {
            let unexplained = those(&self.sent, |flow, _| {
                [&leavers, &self.erased, &shut_out]
                    .iter()
                    .all(|flows| !flows.contains_key(flow))
            });
            remarks.extend(self.loss(&unexplained));
        }
        remarks
    }

    /// The remark on what the flows in `sent` have lost.
    fn loss(&self, sent: &Flows) -> Option<Remark> {
        // A tap that has missed packets, or joined them, makes loss up.
        if !self.whole.dropping.is_empty() || !self.whole.offloaded.is_empty() {
            return None;
        }
        let all = packets(&self.sent);
        let is_nearly_all = |lost: &Flows| all >= FEW && 10 * packets(lost) >= 9 * all;
        let vanished = those(sent, |flow, _| !self.arrived.contains_key(flow));
        if is_nearly_all(&vanished) {
            let text = format!(
                "nearly everything that is sent vanishes: {} of {all} packets, in {} of which nothing arrives",
                packets(&vanished),
                self.examples(&vanished)
            );
            let fix = "look for a filter that drops them, for NAT, and for a path with no tap; only in the first case is the loss that `watch` lists real";
            return Some(Remark::problem(Subject::Path, text, fix));
        }
        let lost = those(&flows(&self.listed.difference), |flow, _| {
            sent.contains_key(flow)
        });
        let is_sample = self.listed.level != SampleLevel::ALL_FLOWS;
        let text = format!(
            "{} of {} got lost meanwhile{}, in {}",
            packets(&lost),
            counted(all, "packet"),
            if is_sample {
                " in a sample of the flows"
            } else {
                ""
            },
            self.examples(&lost)
        );
        (!lost.is_empty()).then(|| Remark::note(Subject::Loss, text))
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
        if self.pair_of_hosts().is_some() {
            let fix = "under `owns`, keep only the addresses that are reached by the host's `interface`, or add the interface that this traffic does pass";
            return Remark::problem(Subject::Leak, text, fix);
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
}
