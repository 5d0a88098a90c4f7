//! A report in a sentence or two.

use super::{Missed, Report};
use crate::flow::{SampleLevel, counted};

impl Report {
    /// One line for people. It says "No loss" only if the report [is lossless](Self::is_lossless).
    pub fn summary(&self) -> String {
        if self.complete {
            return self.exact_summary();
        }
        self.partial_summary(&self.total_in_words(), "victim")
    }

    /// [`summary`](Self::summary) for a sketch that nothing was subtracted from.
    pub fn traffic_summary(&self) -> String {
        let packets = counted(self.lost_packets.unsigned_abs(), "packet");
        if self.complete {
            return format!(
                "{packets} in {}.",
                counted(self.victims.len() as u64, "flow")
            );
        }
        self.partial_summary(&format!("{packets} counted"), "flow")
    }

    fn partial_summary(&self, total: &str, noun: &str) -> String {
        let listed = counted(self.victims.len() as u64, "verified flow");
        let mut text = format!("Incomplete: {total}; {listed} listed");
        if let Some(estimate) = self
            .estimate
            .filter(|e| e.victims > self.victims.len() as u64)
        {
            let bound = if estimate.lower_bound {
                "at least"
            } else {
                "about"
            };
            text += &format!(", of {bound} {}", counted(estimate.victims, noun));
        }
        text.push('.');
        if self.sample != SampleLevel::ALL_FLOWS {
            let fit = if self.decoded() {
                "decoded whole"
            } else {
                "overloaded its sketch"
            };
            let one_in = self.sample.one_in();
            text += &format!(" This is a sample of 1 flow in {one_in}, which {fit}.");
        }
        if self.missed.any() {
            let Missed {
                upstream,
                downstream,
            } = self.missed;
            text += &format!(
                " The taps themselves missed {} upstream and {downstream} downstream, so each \
                 count is only the part that those cannot explain.",
                counted(upstream, "packet")
            );
        }
        text
    }

    fn exact_summary(&self) -> String {
        let part = |verb, sign| {
            let counts = self.victims.iter().map(|&(_, count)| count);
            let (flows, packets) = counts
                .filter(|count| count.signum() == sign)
                .fold((0_u64, 0_u128), |(flows, packets), count| {
                    (flows + 1, packets + u128::from(count.unsigned_abs()))
                });
            let (flows_text, packets) = (counted(flows, "flow"), counted(packets, "packet"));
            (flows > 0).then(|| format!("{flows_text} {verb} {packets}"))
        };
        match (part("lost", 1), part("gained", -1)) {
            (None, None) => "No loss: every flow has the same count on both sides.".into(),
            (Some(one), None) | (None, Some(one)) => format!("{one}."),
            (Some(lost), Some(gained)) => format!("{lost}, and {gained}."),
        }
    }

    fn total_in_words(&self) -> String {
        let packets = counted(self.lost_packets.unsigned_abs(), "packet");
        let verb = if self.lost_packets > 0 {
            "lost"
        } else {
            "gained"
        };
        match (self.lost_packets, self.missed.any() || self.is_lower_bound) {
            (0, true) => "the net loss is not known".into(),
            (0, false) if self.load() > 0 => "losses and gains cancel in the total".into(),
            (0, false) => "the totals agree".into(),
            (_, true) => format!("at least {packets} {verb} in all"),
            (_, false) => format!("exactly {packets} {verb} in all"),
        }
    }
}
