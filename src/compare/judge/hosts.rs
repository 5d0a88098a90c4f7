//! Whether a flow that only one side saw should have passed the other.

use foldhash::HashMap;

use super::senders::Senders;
use crate::compare::pair::Flows;
use crate::compare::read::address_hash;
use crate::flow::Flow;

/// Where the hosts of the flows without pairs are, as far as the flows with pairs show it.
pub(crate) struct Hosts {
    /// Whether each is behind A, and whether it is behind B.
    places: HashMap<u64, [bool; 2]>,
}

impl Hosts {
    pub fn locate(flows: &Flows, senders: &Senders) -> Self {
        let unpaired = flows.iter().filter(|&(id, ..)| flows.group(id).pairs == 0);
        let hosts = unpaired.flat_map(|(_, flow, _)| [flow.src, flow.dst].map(address_hash));
        let mut places: HashMap<_, _> = hosts.map(|host| (host, [false; 2])).collect();
        for (_, flow, facts) in flows.iter().filter(|&(id, ..)| flows.group(id).pairs > 0) {
            let Some(sender) = senders.of(facts.group) else {
                continue;
            };
            for (host, side) in [(flow.src, sender), (flow.dst, 1 - sender)] {
                places
                    .entry(address_hash(host))
                    .and_modify(|places| places[side] = true);
            }
        }
        Self { places }
    }

    fn places(&self, flow: &Flow) -> [[bool; 2]; 2] {
        [flow.src, flow.dst].map(|host| {
            self.places
                .get(&address_hash(host))
                .copied()
                .unwrap_or_default()
        })
    }

    /// Whether both its hosts take part in traffic that both sides saw.
    pub fn knows(&self, flow: &Flow) -> bool {
        !self.places(flow).contains(&[false; 2])
    }

    /// The side that `flow` passes first, if its hosts are on different sides.
    pub fn sender(&self, flow: &Flow, seen_by: usize) -> Option<usize> {
        let [src, dst] = self.places(flow);
        [seen_by, 1 - seen_by]
            .into_iter()
            .find(|&side| src[side] && dst[1 - side])
    }

    /// Whether it goes to a host beyond the side that did not see it.
    pub fn is_bound_across(&self, flow: &Flow, seen_by: usize) -> bool {
        let [_, dst] = self.places(flow);
        dst[1 - seen_by] && !dst[seen_by]
    }
}
