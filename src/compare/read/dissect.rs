//! A frame to its innermost packet.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::packet::{Packet, Print, Shape, address_hash, mix};
use super::tunnel::{self, Tunnel};
use crate::capture::Record;
use crate::flow::frame::{self, Link, Unkeyed};
use crate::flow::{Flow, ParseLimits};

const MAX_TUNNELS: usize = 4;
/// The most bytes after the IP header that go into a packet's hashes.
pub(crate) const MAX_DEPTH: usize = 128;

/// How both sides are read. They must agree, or the same packet would hash differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rules {
    /// How many bytes after the IP header both captures have kept.
    pub depth: usize,
    pub tunnels: bool,
    pub reassembly: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dissected {
    pub packet: Packet,
    /// Set if a tunnel's packet around it is a first fragment.
    pub outer: Option<Fragment>,
    /// Set if it is a fragment itself.
    pub own: Option<Fragment>,
    pub tunnel: Option<Tunnel>,
    /// The bytes after the IP header that were captured, if the packet has more.
    pub cut_at: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fragment {
    /// A hash that all the fragments of a datagram share.
    pub datagram: u64,
    pub offset: u32,
    pub length: u32,
    pub is_last: bool,
}

/// One IP header, and what follows it.
struct Layer {
    flow: Flow,
    /// Where the transport header starts in the frame.
    body: usize,
    /// The bytes from there on the wire.
    length: u32,
    id: u16,
    ttl: u8,
    fragment: Option<Fragment>,
}

#[inline]
pub(crate) fn dissect(record: &Record, rules: Rules) -> Result<Dissected, Unkeyed> {
    let link = Link::from_link_type(record.link_type).ok_or(Unkeyed::Unknown)?;
    let mut at = frame::find_ip(link, record.data)?;
    let mut layer = ip_layer(record, at)?;
    let (mut outer, mut tunnel) = (None, None);
    for _ in 0..if rules.tunnels { MAX_TUNNELS } else { 0 } {
        if layer.fragment.is_some_and(|fragment| fragment.offset > 0) {
            break;
        }
        let Some((kind, inner)) = tunnel::open(&layer.flow, record.data, layer.body) else {
            break;
        };
        match inner.and_then(|inner| Ok((inner, ip_layer(record, inner)?))) {
            Ok(inner) => {
                (outer, tunnel) = (outer.or(layer.fragment), Some(kind));
                (at, layer) = inner;
            }
            Err(Unkeyed::NotIp) => return Err(Unkeyed::NotIp),
            // The tunnel's own packet can still be compared.
            Err(_) => break,
        }
    }
    let body = &record.data[layer.body..];
    let body = &body[..body.len().min(layer.length as usize)];
    let is_cut = body.len() < layer.length as usize || layer.fragment.is_some_and(|f| !f.is_last);
    let mut print = transport(&layer, &body[..body.len().min(rules.depth)]);
    print.header += (layer.body - at) as u16;
    print.place = (at as u32) << 8 | u32::from(layer.ttl);
    Ok(Dissected {
        packet: Packet {
            flow: layer.flow,
            print,
        },
        outer,
        own: layer.fragment,
        tunnel,
        cut_at: is_cut.then_some(body.len() as u32),
    })
}

#[inline]
fn ip_layer(record: &Record, at: usize) -> Result<Layer, Unkeyed> {
    let ip = record.data.get(at..).ok_or(Unkeyed::Cut)?;
    let parsed = frame::parse_link(Link::RawIp, ip, ParseLimits::SOFTWARE)?;
    let mut flow = parsed.flow;
    let word = |at: usize| u16::from_be_bytes([ip[at], ip[at + 1]]);
    let (header, id, ttl) = match flow.src.is_ipv4() {
        true => (4 * usize::from(ip[0] & 0xf), word(4), ip[8]),
        false => (ipv6_header_bytes(ip, flow.proto, parsed.fragment), 0, ip[7]),
    };
    let total = match parsed.ip_length {
        0 => record.length.saturating_sub(at as u32),
        length => length,
    };
    let length = total.checked_sub(header as u32).ok_or(Unkeyed::Malformed)?;
    let fragment = parsed.fragment.then(|| {
        let (id, offset, has_more) = match flow.src.is_ipv4() {
            true => (id.into(), word(6) << 3, word(6) & 0x2000 != 0),
            false => {
                let id = u64::from(word(header - 4)) << 16 | u64::from(word(header - 2));
                (id, word(header - 6) & !7, word(header - 6) & 1 != 0)
            }
        };
        let hosts = mix(address_hash(flow.src), address_hash(flow.dst));
        Fragment {
            datagram: mix(hosts, id << 8 | u64::from(flow.proto)),
            offset: offset.into(),
            length,
            is_last: !has_more,
        }
    });
    if fragment.is_some_and(|fragment| fragment.offset == 0)
        && matches!(flow.proto, 6 | 17 | 132)
        && ip.len() >= header + 4
    {
        (flow.sport, flow.dport) = (word(header), word(header + 2));
    }
    Ok(Layer {
        flow,
        body: at + header,
        length,
        id,
        ttl,
        fragment,
    })
}

/// The length of an IPv6 header with the extension headers that [`frame::parse_link`] skipped.
fn ipv6_header_bytes(ip: &[u8], proto: u8, is_fragment: bool) -> usize {
    let (mut next, mut at) = (ip[6], 40);
    while is_fragment || next != proto {
        let words = usize::from(ip[at + 1]);
        let length = match next {
            44 => return at + 8,
            51 => 4 * (words + 2),
            _ => 8 * (words + 1),
        };
        (next, at) = (ip[at], at + length);
    }
    at
}

/// Hashes `body`, less the ports, checksums and whatever else NAT rewrites.
#[inline]
fn transport(layer: &Layer, body: &[u8]) -> Print {
    let after = |at: usize| body.get(at..).unwrap_or_default();
    let mut print = Print {
        id: layer.id,
        ttl: layer.ttl,
        ..Print::default()
    };
    let mut kind = u64::from(layer.flow.proto);
    let (header, content) = match (layer.flow.proto, body) {
        _ if layer.fragment.is_some_and(|fragment| fragment.offset > 0) => (0, body),
        (6, &[_, _, _, _, a, b, c, d, _, _, _, _, words, flags, ..]) => {
            const SYN: u8 = 2;
            let header = 4 * u32::from(words >> 4);
            if layer.length > header {
                print.shape = Shape::Stream;
            }
            print.sequence = u32::from_be_bytes([a, b, c, d]);
            // Routers rewrite the options of a SYN.
            let rest = if flags & SYN == 0 { after(20) } else { &[] };
            print.rest = mix(FixedState::default().hash_one(rest), (flags & 0x17).into()) as u32;
            kind |= u64::from(print.shape == Shape::Stream) << 8;
            (header, &body[4..12])
        }
        (6, _) => (0, after(4)),
        (17, _) => {
            print.shape = Shape::Datagrams;
            (8, after(8))
        }
        (132, _) => (12, after(12)),
        // An ICMP error quotes addresses, and an echo has an identifier that serves as a port.
        (1, [3 | 11 | 12, ..]) | (58, [0..128, ..]) => (8, &body[..1]),
        (1 | 58, _) => (8, after(6)),
        _ => (0, body),
    };
    if layer.fragment.is_some() {
        print.shape = Shape::Whole;
    }
    let header = header.min(layer.length);
    (print.header, print.payload) = (header as u16, layer.length - header);
    print.content = mix(FixedState::default().hash_one(content), kind);
    print.has_content = content.len() > 1 && content.iter().any(|&byte| byte != 0);
    print
}
