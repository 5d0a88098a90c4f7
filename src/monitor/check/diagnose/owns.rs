//! Traffic between two of the config's `hosts` that their pair does not count.
//!
//! A flow that leaves one host uncounted may be for anyone. It is for the other host only if that
//! has seen it arrive, and has its destination itself and does not merely route it on.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::evidence::{Diagnosis, Flows, packets, those};
use crate::flow::scope::{Field, Rule};
use crate::flow::{Flow, counted};
use crate::monitor::check::finding::{Remark, Subject};
use crate::monitor::check::suggest::owned_text;

impl Diagnosis<'_> {
    /// The remark on flows that pass from one host of a pair to the other, outside its scope.
    pub(super) fn unowned(&self) -> Option<Remark> {
        let hosts @ [sender, receiver] = self.pair_of_hosts()?;
        let (up, down) = (&self.segment.upstream, &self.segment.downstream);
        let left = self.uncounted(self.whole, up, |flow| {
            self.is_uncounted(self.whole, down, flow) && !self.wraps_tapped_tunnel(flow)
        });
        let came = self.uncounted(self.whole, down, |flow| left.contains_key(flow));
        let size = |flow: &Flow| (*flow, left[flow].packets.iter().sum::<u64>() as i64);
        let passing: Flows = left.keys().map(size).collect();
        let theirs = those(&passing, |flow, _| {
            left[flow].is_local && came[flow].is_local
        });
        let say = |flows: &Flows| {
            format!(
                "{} passed from {sender} to {receiver} uncounted, in {}",
                counted(packets(flows), "packet"),
                self.whole_examples(flows)
            )
        };
        if theirs.is_empty() {
            return (!passing.is_empty()).then(|| Remark {
                fix: Some("one of the hosts seems only to pass them on; if the addresses are theirs, add them to `owns`".into()),
                ..Remark::note(Subject::Traffic, say(&passing))
            });
        }
        let mut fix = self.additions(hosts, &theirs);
        if let Some(tunnel) = self.tapped_tunnel_with(&theirs) {
            fix += &format!(
                "; and list only {tunnel} under `interface`, or its packets will count again in their wrapping"
            );
        }
        Some(Remark::problem(Subject::Traffic, say(&theirs), fix))
    }

    /// What to add to the `owns` of the sender and of the receiver, so that they count `flows`.
    fn additions(&self, hosts: [&str; 2], flows: &Flows) -> String {
        let scope = &self.config.taps[&self.segment.upstream[0]].scope;
        let addition = |(host, field): (&str, Field)| {
            let end = |flow: &Flow| {
                if field == Field::Src {
                    flow.src
                } else {
                    flow.dst
                }
            };
            let is_missing = |&address: &IpAddr| {
                let end = Rule::of_address(field, address);
                !scope.matches.iter().any(|rule| rule.and(&end).is_some())
            };
            let missing: BTreeSet<_> = flows.keys().map(end).filter(is_missing).collect();
            (!missing.is_empty())
                .then(|| format!("{} to the `owns` of {host}", owned_text(&missing)))
        };
        let additions = hosts
            .into_iter()
            .zip([Field::Src, Field::Dst])
            .filter_map(addition);
        match &Vec::from_iter(additions)[..] {
            // Both addresses are owned, so it is a tap that does not have the config's scopes.
            [] => "restart the taps of both hosts with this config".into(),
            additions => format!(
                "add {}, or prefixes that cover them, and restart the taps",
                additions.join(" and ")
            ),
        }
    }

    /// Whether `flow` carries the packets of a tunnel that is tapped itself, where they do count.
    fn wraps_tapped_tunnel(&self, flow: &Flow) -> bool {
        let mut hooks = (self.segment.taps()).filter_map(|tap| self.noticed(self.whole, tap));
        hooks.any(|hook| hook.may_be_carried_by(flow))
    }

    /// A tunnel that some of `flows` pass, if its host has a tap on another interface too.
    fn tapped_tunnel_with(&self, flows: &Flows) -> Option<&str> {
        let up = &self.segment.upstream;
        let mut hooks = up.iter().filter_map(|tap| self.noticed(self.whole, tap));
        let tunnel = hooks
            .find(|hook| hook.is_tunnel && flows.keys().any(|it| hook.uncounted.contains_key(it)));
        Some(&*tunnel.filter(|_| up.len() > 1)?.interface)
    }
}
