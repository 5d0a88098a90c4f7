//! What the banks of a host's taps hold, wherever they are kept.
//!
//! A bank's number, its *block*, is twice its tap's index, plus its colour.

use crate::flow::{Flow, FlowSketch, SampleLevel};

/// The plain counters of a bank.
#[derive(Clone, Copy, Default)]
pub(in crate::tap) struct Summary {
    /// Packets, by family.
    pub totals: [u64; 2],
    /// The wrapping sum of [`flow_hash`] over its packets.
    pub checksum: u64,
    /// Packets that came to be marked with the bit already set, where those are kept by bank.
    pub premarked: u64,
    /// Packets that the tap could not count, where those are kept with the banks.
    pub missed: u64,
}

/// The banks of all taps.
pub(in crate::tap) trait Banks {
    fn summary(&self, block: usize) -> Summary;
    /// The summary and the cells by family, which go together. No cells stand for all zeros.
    fn copy(&self, block: usize) -> (Summary, [Vec<u32>; 2]);
}

/// A bank in this process. It has no sketch until it has counted.
#[derive(Clone, Default)]
pub(super) struct Block {
    summary: Summary,
    sketch: Option<Box<FlowSketch>>,
}

impl Block {
    pub fn add(&mut self, empty: &FlowSketch, flow: &Flow, packets: u64, sample: SampleLevel) {
        let sketch = self.sketch.get_or_insert_with(|| empty.clone().into());
        if sketch.add_sampled(flow, packets as i64, sample) {
            let (kind, family) = (empty.profile().key, flow.family());
            let words = kind.bits(family).div_ceil(32) as usize;
            let hash = flow_hash(&flow.to_key(kind).0[..words]);
            let summary = &mut self.summary;
            summary.checksum = summary.checksum.wrapping_add(hash.wrapping_mul(packets));
            let total = &mut summary.totals[family as usize];
            *total = total.wrapping_add(packets);
        }
    }
}

impl Banks for Vec<Block> {
    fn summary(&self, block: usize) -> Summary {
        self[block].summary
    }

    fn copy(&self, block: usize) -> (Summary, [Vec<u32>; 2]) {
        let mut cells = [Vec::new(), Vec::new()];
        for (family, sketch) in self[block].sketch.iter().flat_map(|all| all.families()) {
            cells[family as usize] = sketch.cells().to_vec();
        }
        (self[block].summary, cells)
    }
}

/// What each packet of the key with these words adds to its bank's checksum.
///
/// Taps of different releases subtract their checksums, so this never changes.
fn flow_hash(words: &[u32]) -> u64 {
    let round = |hash: u64, &word: &u32| {
        let product = (hash ^ u64::from(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ product >> 32
    };
    let start = (words.len() as u64) << 32;
    words.iter().chain(&[0, 0]).fold(start, round) | 1
}
