//! Made-up flows between documentation addresses, and which of their packets are dropped.

use std::collections::BTreeMap;
use std::net::IpAddr;

use dropsketch::flow::Flow;
use dropsketch::sketch::Random;

/// Flows, each with the packets that it sends and the packets that it loses.
pub struct Traffic(BTreeMap<Flow, (u32, u32)>);

impl Traffic {
    /// `flows` flows of up to `most_packets` packets, of which `victims` lose some.
    pub fn new(seed: u64, flows: usize, most_packets: u32, victims: usize) -> Self {
        let mut random = Random::new(seed);
        let mut all = BTreeMap::new();
        while all.len() < flows {
            let sent = 1 + random.below(most_packets);
            let lost = if all.len() < victims {
                1 + random.below(sent)
            } else {
                0
            };
            all.entry(random_flow(&mut random)).or_insert((sent, lost));
        }
        Self(all)
    }

    pub fn flows(&self) -> usize {
        self.0.len()
    }

    pub fn packets(&self) -> impl Iterator<Item = (&Flow, Fate)> {
        self.0.iter().flat_map(|(flow, &(sent, lost))| {
            (0..sent).map(move |n| {
                (
                    flow,
                    if n < lost {
                        Fate::Dropped
                    } else {
                        Fate::Leaves(exit(flow))
                    },
                )
            })
        })
    }

    /// The truth.
    pub fn victims(&self) -> BTreeMap<Flow, i64> {
        self.0
            .iter()
            .filter(|(_, (_, lost))| *lost > 0)
            .map(|(&flow, &(_, lost))| (flow, lost.into()))
            .collect()
    }
}

/// What the network does with a packet after tap A.
#[derive(Clone, Copy)]
pub enum Fate {
    Dropped,
    /// It leaves by this one of the three exits.
    Leaves(usize),
}

/// Which of the three exits a flow takes.
pub fn exit(flow: &Flow) -> usize {
    usize::from(flow.sport) % 3
}

/// A flow from a client to a server. One in five is IPv6.
pub fn random_flow(random: &mut Random) -> Flow {
    let (client, server) = (1 + random.below(250) as u8, 1 + random.below(20) as u8);
    let (src, dst): (IpAddr, IpAddr) = match random.below(5) {
        0 => (
            [0x2001, 0xdb8, 1, 0, 0, 0, 0, client.into()].into(),
            [0x2001, 0xdb8, 2, 0, 0, 0, 0, server.into()].into(),
        ),
        _ => ([192, 0, 2, client].into(), [198, 51, 100, server].into()),
    };
    let (proto, dport) =
        [(6, 443), (6, 443), (6, 22), (6, 5432), (17, 443), (17, 53)][random.below(6) as usize];
    Flow {
        src,
        dst,
        proto,
        sport: 32768 + random.below(28232) as u16,
        dport,
    }
}
