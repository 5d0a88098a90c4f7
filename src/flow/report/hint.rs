//! Patterns in a report that point to the set-up more than to loss.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use super::Report;
use crate::flow::{Flow, counted};

/// A likelier cause than loss for what a report shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hint {
    /// Most gains match a loss with one end in common.
    Nat {
        /// How many gains do.
        pairs: u64,
        /// One such flow upstream.
        before: Flow,
        /// The same flow downstream.
        after: Flow,
    },
    /// Nearly all of the difference is gain.
    Swapped,
    /// The flows on one side are tunnels, which carry about as many packets as the other side has.
    Tunnel {
        /// The largest tunnel.
        outer: Flow,
    },
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Nat {
                pairs,
                before,
                after,
            } => {
                let ([src, dst], [new_src, new_dst]) = (ends(&before), ends(&after));
                let (old, new) = if src == new_src {
                    (dst, new_dst)
                } else {
                    (src, new_src)
                };
                write!(
                    f,
                    "losses and gains form {} as NAT would make them, such as {old} becoming \
                     {new}; measure on one side of the NAT",
                    counted(pairs, "pair")
                )
            }
            Self::Tunnel { outer } => write!(
                f,
                "losses and gains match those of a tunnel from {} to {} that starts or ends between \
                 the taps; measure both sides inside the tunnel, or both outside it",
                outer.src, outer.dst
            ),
            Self::Swapped => f.write_str(
                "more packets left than entered, so upstream and downstream may be swapped; \
                 duplication, multicast, fragmentation or a missing upstream tap also do that",
            ),
        }
    }
}

fn ends(flow: &Flow) -> [SocketAddr; 2] {
    [(flow.src, flow.sport), (flow.dst, flow.dport)].map(SocketAddr::from)
}

impl Report {
    /// What the pattern of losses and gains suggests, if anything.
    pub fn hint(&self) -> Option<Hint> {
        let (losses, gains) = self
            .victims
            .split_at(self.victims.partition_point(|&(_, count)| count > 0));
        let lost: i128 = losses.iter().map(|&(_, count)| i128::from(count)).sum();
        let swapped = -i128::from(self.lost_packets) > 9 * lost;
        (tunnel(losses, gains).or_else(|| tunnel(gains, losses)))
            .or_else(|| translation(losses, gains))
            .or(swapped.then_some(Hint::Swapped))
    }
}

impl Flow {
    /// Whether it is of a protocol, or to or from a UDP port, that carries other packets.
    pub(crate) fn is_tunnel(&self) -> bool {
        // IP in IP, IPv6 in IP, GRE, ESP, EtherIP, L2TP and MPLS in IP.
        const PROTOCOLS: [u8; 7] = [4, 41, 47, 50, 97, 115, 137];
        // OpenVPN, L2TP, GTP-U, Teredo, ESP, GRE, VXLAN, VXLAN-GPE, GUE, Geneve, MPLS, Linux's VXLAN,
        // TZSP and WireGuard.
        const PORTS: [u16; 14] = [
            1194, 1701, 2152, 3544, 4500, 4754, 4789, 4790, 6080, 6081, 6635, 8472, 37008, 51820,
        ];
        PROTOCOLS.contains(&self.proto)
            || self.proto == 17 && (PORTS.contains(&self.dport) || PORTS.contains(&self.sport))
    }
}

/// Most packets of `outer` are in tunnels, and `inner` has about as many that are not.
fn tunnel(outer: &[(Flow, i64)], inner: &[(Flow, i64)]) -> Option<Hint> {
    let packets = |flows: &[(Flow, i64)], tunnels: bool| -> u128 {
        let ours = flows.iter().filter(|(flow, _)| flow.is_tunnel() == tunnels);
        ours.map(|(_, count)| u128::from(count.unsigned_abs()))
            .sum()
    };
    let (carried, bare) = (packets(outer, true), packets(inner, false));
    let tunnels = outer.iter().filter(|(flow, _)| flow.is_tunnel());
    let &(largest, _) = tunnels.max_by_key(|(_, count)| count.unsigned_abs())?;
    let is_even = 2 * carried.min(bare) >= carried.max(bare);
    (is_even && carried > packets(outer, false)).then_some(Hint::Tunnel { outer: largest })
}

/// A translated flow is lost whole under one name, and gained under another less any real loss.
fn translation(losses: &[(Flow, i64)], gains: &[(Flow, i64)]) -> Option<Hint> {
    if gains.is_empty() {
        return None;
    }
    let kept = |flow: &Flow, end: usize| (end, flow.proto, ends(flow)[end]);
    let by_kept_end: BTreeMap<_, _> = losses
        .iter()
        .flat_map(|(flow, count)| [0, 1].map(|end| ((kept(flow, end), count.unsigned_abs()), flow)))
        .collect();
    let mut pairs = gains.iter().rev().filter_map(|(after, count)| {
        let gained = count.unsigned_abs();
        let (_, &before) = [0, 1].into_iter().find_map(|end| {
            let end = kept(after, end);
            by_kept_end
                .range((end, gained)..=(end, gained + gained.div_ceil(2)))
                .next()
        })?;
        Some((*before, *after))
    });
    let (before, after) = pairs.next()?;
    let pairs = (1 + pairs.count()).min(losses.len());
    (2 * pairs >= gains.len()).then_some(Hint::Nat {
        pairs: pairs as u64,
        before,
        after,
    })
}
