//! Whether the colour arrives unchanged, and does no harm.

use super::evidence::{Diagnosis, Flows, flows, those};
use crate::config::Ipv4Colour;
use crate::flow::counted;
use crate::monitor::check::finding::{Remark, Subject};

impl Diagnosis<'_> {
    /// Whether both sides see the same flows, but none of them in colour 1 downstream.
    pub fn is_colour_unseen(&self) -> bool {
        !self.erased.is_empty() && self.whole.arrived.lost_packets == 0
    }

    /// Flows that arrived in colour 0, and of which not a packet arrived once they were marked.
    pub(super) fn shut_out(&self) -> Flows {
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

    pub(super) fn colour(&self) -> Vec<Remark> {
        let other = match self.config.colour.ipv4 {
            Ipv4Colour::ReservedFlag => {
                "pick another `colour`, such as `{ipv4: dscp}` or another `dscp_bit`"
            }
            Ipv4Colour::Dscp => {
                "pick another `colour`, such as another `dscp_bit` or `{ipv4: reserved_flag}`; that flag turns off GRO for marked packets, so Linux receivers spend more CPU on them"
            }
        };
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
        // Where the colour is erased, a flow that ended early may have arrived in colour 0 unseen.
        if !shut_out.is_empty() && self.erased.is_empty() {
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
    pub(super) fn is_colour_kept(&self) -> bool {
        let (gained, earlier) = (self.gained(), flows(&self.listed.earlier));
        gained.is_empty()
            || !self.whole.offloaded.is_empty()
            || gained.keys().any(|flow| earlier.contains_key(flow))
    }
}
