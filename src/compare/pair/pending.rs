//! Pairs that are not yet in the facts of their flows.
//!
//! With many flows, each look-up waits for memory. In a row, the look-ups wait at the same time.

use super::flows::{FlowId, Flows};
use crate::compare::read::Packet;

const BATCH: usize = 128;

#[derive(Default)]
pub(super) struct Pending {
    /// Each pair as A and as B saw it.
    pairs: Vec<[Packet; 2]>,
    ids: Vec<FlowId>,
}

impl Pending {
    #[inline]
    pub fn add(&mut self, pair: [Packet; 2], flows: &mut Flows) {
        self.pairs.push(pair);
        if self.pairs.len() == BATCH {
            self.settle(flows);
        }
    }

    /// Brings `flows` up to date. This must come before any other use of it.
    pub fn settle(&mut self, flows: &mut Flows) {
        self.ids
            .extend(self.pairs.iter().map(|[a, _]| flows.id(&a.flow)));
        for &id in &self.ids {
            flows[id].seen.iter_mut().for_each(|seen| *seen += 1);
        }
        for (id, [a, b]) in self.ids.drain(..).zip(&self.pairs) {
            flows.group_mut(id).add_pair(&a.print, &b.print);
        }
        self.pairs.clear();
    }
}
