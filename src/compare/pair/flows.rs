//! What pairing has found out about each flow.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use crate::compare::read::Print;
use crate::compare::time::{Nanos, Span};
use crate::flow::Flow;

/// A smaller TCP segment size is taken for an accident of retransmission.
const LEAST_SEGMENT: u32 = 500;

pub(crate) type FlowId = u32;

#[derive(Default)]
pub(crate) struct Flows(IndexMap<Flow, Facts, RandomState>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Facts {
    /// The flow that holds the facts of its pairs: itself, or its other name across a NAT.
    pub group: FlowId,
    /// Its packets on each side.
    pub seen: [u64; 2],
    pub pairs: u64,
    /// B's time less A's, over its pairs.
    pub lags: Span,
    pub lag_sum: f64,
    /// A's time of its first and last pair.
    pub paired: Span,
    /// The lags of those two.
    edge_lags: [Nanos; 2],
    /// Positive if its TTL is mostly higher at A.
    pub ttl_votes: i32,
    last_detail: u32,
    /// The size that the large packets of each side are cut to on the other, or 0.
    pub segment: [u16; 2],
    /// Whether it has sent the very same packet twice in a row.
    pub repeats: bool,
    pub is_reordered: bool,
    /// Whether packets of it were paired though they differ.
    pub is_rewritten: bool,
    pub is_translated: bool,
}

impl Flows {
    #[inline]
    pub fn id(&mut self, flow: &Flow) -> FlowId {
        let entry = self.0.entry(*flow);
        let id = entry.index() as FlowId;
        entry.or_insert_with(|| Facts {
            group: id,
            ..Facts::default()
        });
        id
    }

    pub fn name(&self, id: FlowId) -> &Flow {
        self.0
            .get_index(id as usize)
            .expect("an id comes from this table")
            .0
    }

    /// The facts of the group that `id` is in.
    pub fn group(&self, id: FlowId) -> &Facts {
        &self[self[id].group]
    }

    pub fn group_mut(&mut self, id: FlowId) -> &mut Facts {
        let group = self[id].group;
        &mut self[group]
    }

    pub fn iter(&self) -> impl Iterator<Item = (FlowId, &Flow, &Facts)> {
        (0..)
            .zip(&self.0)
            .map(|(id, (flow, facts))| (id, flow, facts))
    }
}

impl std::ops::Index<FlowId> for Flows {
    type Output = Facts;

    fn index(&self, id: FlowId) -> &Facts {
        &self.0[id as usize]
    }
}

impl std::ops::IndexMut<FlowId> for Flows {
    fn index_mut(&mut self, id: FlowId) -> &mut Facts {
        &mut self.0[id as usize]
    }
}

impl Facts {
    /// Records that A and B saw the same packet, or the same part of one.
    #[inline]
    pub fn add_pair(&mut self, a: &Print, b: &Print) {
        let (lag, detail) = (b.time - a.time, a.detail() as u32);
        if self.pairs > 0 {
            let step = a.time - self.paired.high;
            self.is_reordered |= step.signum() * (step + lag - self.edge_lags[1]).signum() < 0;
            self.repeats |= detail == self.last_detail;
        }
        if a.time >= self.paired.high {
            self.edge_lags[1] = lag;
        }
        if a.time < self.paired.low {
            self.edge_lags[0] = lag;
        }
        self.last_detail = detail;
        self.pairs += 1;
        self.lags.extend(Span::at(lag));
        self.lag_sum += lag as f64;
        self.paired.extend(Span::at(a.time));
        self.ttl_votes = self.ttl_votes.saturating_add(a.ttl.cmp(&b.ttl) as i32);
    }

    /// When `side` saw its first and last pair.
    pub fn paired_times(&self, side: usize) -> Span {
        let [first, last] = self.edge_lags.map(|lag| lag * side as Nanos);
        Span::new(self.paired.low + first, self.paired.high + last)
    }

    pub fn mean_lag(&self) -> Option<Nanos> {
        (self.pairs > 0).then(|| (self.lag_sum / self.pairs as f64) as Nanos)
    }

    /// Records that the other side has a packet boundary `offset` bytes into a packet of `side`.
    pub fn add_cut(&mut self, side: usize, offset: u32) {
        let (mut size, mut rest) = (offset, u32::from(self.segment[side]));
        while rest > 0 {
            (size, rest) = (rest, size % rest);
        }
        if size >= LEAST_SEGMENT {
            self.segment[side] = size.try_into().unwrap_or(0);
        }
    }
}
