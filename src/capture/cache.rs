//! Adds up the packets of recent flows, since one addition to a sketch costs many lookups here.

use std::net::IpAddr;

use crate::flow::Flow;

const INDEX_BITS: u32 = 14;

/// A table of fixed size, in which a flow takes the place of the one that it collides with.
pub(super) struct Cache {
    entries: Vec<Option<(Flow, u32)>>,
}

impl Cache {
    pub fn new() -> Self {
        Self {
            entries: vec![None; 1 << INDEX_BITS],
        }
    }

    /// Counts one packet, and hands `add` whatever that displaces.
    #[inline]
    pub fn count(&mut self, flow: &Flow, add: &mut impl FnMut(&Flow, u32)) {
        match &mut self.entries[index(flow)] {
            Some((held, count)) if held == flow && *count < u32::MAX => *count += 1,
            entry => {
                if let Some((held, count)) = entry.replace((*flow, 1)) {
                    add(&held, count);
                }
            }
        }
    }

    /// Hands `add` all that is left.
    pub fn drain(self, add: &mut impl FnMut(&Flow, u32)) {
        for (flow, count) in self.entries.iter().flatten() {
            add(flow, *count);
        }
    }
}

#[inline]
fn index(flow: &Flow) -> usize {
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let address = |hash, address| match address {
        IpAddr::V4(address) => mix(hash, address.to_bits().into()),
        IpAddr::V6(address) => mix(
            mix(hash, (address.to_bits() >> 64) as u64),
            address.to_bits() as u64,
        ),
    };
    let rest = u64::from(flow.proto) << 32 | u64::from(flow.sport) << 16 | u64::from(flow.dport);
    (mix(address(address(0, flow.src), flow.dst), rest) >> (64 - INDEX_BITS)) as usize
}
