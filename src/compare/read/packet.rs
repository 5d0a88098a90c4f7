//! A packet, reduced to what stays the same along a path.

use std::net::IpAddr;

use crate::compare::time::Nanos;
use crate::flow::Flow;

/// The largest IP packet that needs neither jumbo frames nor offload.
pub(crate) const ETHERNET_MTU: u32 = 1500;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Packet {
    pub flow: Flow,
    pub print: Print,
}

/// All that is known of a packet but its flow, which NAT may change.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Print {
    pub time: Nanos,
    pub frame: FrameId,
    /// A hash of what the first of its segments would share with it: for TCP the sequence and
    /// acknowledgement numbers, and otherwise the start of the payload.
    pub content: u64,
    /// A hash of the rest of a TCP header, and of the start of its payload.
    pub rest: u32,
    /// A hash of where on its side it was captured, in which copies of it may differ.
    pub place: u32,
    /// The bytes after the transport header.
    pub payload: u32,
    pub sequence: u32,
    /// The bytes of the IP and transport headers.
    pub header: u16,
    /// The IPv4 identification, or 0.
    pub id: u16,
    pub ttl: u8,
    /// Whether anything but zeros went into `content`.
    pub has_content: bool,
    /// If it was joined from fragments, how many times the first of them had been captured by then.
    pub joined_copies: u8,
    pub shape: Shape,
}

/// How a packet may be cut up or joined on its way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Shape {
    #[default]
    Whole,
    /// TCP data, at any byte.
    Stream,
    /// UDP, into datagrams of equal size.
    Datagrams,
}

/// The place of a frame among the files of its side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FrameId(pub u64);

impl FrameId {
    pub fn new(file: usize, frame: u64) -> Self {
        Self((file as u64) << 40 | frame)
    }
}

impl Print {
    /// A hash of everything that a plain router keeps.
    #[inline]
    pub fn detail(&self) -> u64 {
        let sizes = u64::from(self.id) << 32 | u64::from(self.payload);
        mix(mix(self.content, self.rest.into()), sizes)
    }

    /// A hash of what is left when offload or a firewall has been at the packet.
    #[inline]
    pub fn gist(&self) -> u64 {
        mix(
            self.content,
            if self.has_content {
                0
            } else {
                self.payload.into()
            },
        )
    }

    /// Whether it may be several packets on the wire.
    pub fn is_oversized(&self) -> bool {
        matches!(self.shape, Shape::Stream | Shape::Datagrams)
            && self.payload.saturating_add(self.header.into()) > ETHERNET_MTU
    }
}

/// Hashes of the source and of the destination of a flow, each with its port.
#[inline]
pub(crate) fn end_hashes(flow: &Flow) -> [u64; 2] {
    let end = |address, port: u16| mix(address_hash(address), port.into());
    [end(flow.src, flow.sport), end(flow.dst, flow.dport)]
}

#[inline]
pub(crate) fn flow_hash(flow: &Flow) -> u64 {
    let [src, dst] = end_hashes(flow);
    mix(src, dst)
}

#[inline]
pub(crate) fn address_hash(address: IpAddr) -> u64 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => mix((address.to_bits() >> 64) as u64, address.to_bits() as u64),
    }
}

/// A hash of two words. It has no seed, so that both sides sample the same packets.
#[inline]
pub(crate) fn mix(a: u64, b: u64) -> u64 {
    let fold = |word: u64, factor: u64| {
        let product = u128::from(word) * u128::from(factor);
        product as u64 ^ (product >> 64) as u64
    };
    fold(
        fold(a ^ 0x243f_6a88_85a3_08d3, 0x9e37_79b9_7f4a_7c15) ^ b,
        0xbf58_476d_1ce4_e5b9,
    )
}
