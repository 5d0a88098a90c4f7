//! The parser, which follows the rules in the documentation of this folder.

use std::net::IpAddr;

use super::header::{IPV4, IPV6, SCTP, TCP, UDP, Unkeyed, by_version, bytes, word};
use super::link::Link;
use super::packet::{Packet, RESERVED_FLAG};
use crate::flow::{Flow, ParseLimits};

/// Parses an Ethernet frame.
#[inline]
pub fn parse(frame: &[u8], limits: ParseLimits) -> Result<Packet, Unkeyed> {
    parse_link(Link::Ethernet, frame, limits)
}

/// Parses a frame that starts with the header of `link`.
#[inline]
pub fn parse_link(link: Link, frame: &[u8], limits: ParseLimits) -> Result<Packet, Unkeyed> {
    let (mut ether_type, mut at) = link.payload(frame)?;
    let mut tags = 0;
    while matches!(ether_type, 0x8100 | 0x88a8 | 0x9100) {
        if tags == limits.vlan_tags {
            return Err(Unkeyed::TooDeep);
        }
        ether_type = word(&bytes::<4>(frame, at)?, 2);
        (tags, at) = (tags + 1, at + 4);
    }
    if matches!(ether_type, 0x8847 | 0x8848) {
        at = after_labels(frame, at, limits)?;
        ether_type = by_version(frame, at)?;
    }
    match ether_type {
        IPV4 => ipv4(frame, at),
        IPV6 => ipv6(frame, at, limits),
        _ => Err(Unkeyed::NotIp),
    }
}

fn after_labels(frame: &[u8], mut at: usize, limits: ParseLimits) -> Result<usize, Unkeyed> {
    for _ in 0..limits.mpls_labels {
        let bottom = bytes::<4>(frame, at)?[2] & 1 == 1;
        at += 4;
        if bottom {
            return Ok(at);
        }
    }
    Err(Unkeyed::TooDeep)
}

#[inline]
fn ipv4(frame: &[u8], at: usize) -> Result<Packet, Unkeyed> {
    let header = bytes::<20>(frame, at)?;
    if !(0x45..=0x4f).contains(&header[0]) {
        return Err(Unkeyed::Malformed);
    }
    let addresses = [bytes::<4>(&header, 12)?, bytes(&header, 16)?].map(IpAddr::from);
    let fragment = word(&header, 6) & 0x3fff != 0;
    let payload = at + 4 * usize::from(header[0] & 0xf);
    Ok(Packet {
        flow: flow(addresses, header[9], fragment, frame.get(payload..))?,
        ip_offset: at,
        ip_length: word(&header, 2).into(),
        tos: header[1],
        reserved_flag: word(&header, 6) & RESERVED_FLAG != 0,
        fragment,
    })
}

fn ipv6(frame: &[u8], at: usize, limits: ParseLimits) -> Result<Packet, Unkeyed> {
    let header = bytes::<40>(frame, at)?;
    if header[0] >> 4 != 6 {
        return Err(Unkeyed::Malformed);
    }
    let (mut proto, mut payload, mut fragment) = (header[6], at + 40, false);
    for _ in 0..limits.ipv6_extensions {
        if fragment || !matches!(proto, 0 | 43 | 44 | 51 | 60) {
            break;
        }
        let [next, length] = bytes(frame, payload)?;
        let length = match proto {
            44 => 8,
            51 => 4 * (usize::from(length) + 2),
            _ => 8 * (usize::from(length) + 1),
        };
        if length > limits.extension_bytes.into() {
            break;
        }
        (fragment, proto, payload) = (proto == 44, next, payload + length);
    }
    let addresses = [bytes::<16>(&header, 8)?, bytes(&header, 24)?].map(IpAddr::from);
    Ok(Packet {
        flow: flow(addresses, proto, fragment, frame.get(payload..))?,
        ip_offset: at,
        ip_length: match (word(&header, 4), header[6]) {
            (0, TCP | UDP | 0) => 0,
            (length, _) => 40 + u32::from(length),
        },
        tos: (word(&header, 0) >> 4) as u8,
        fragment,
        reserved_flag: false,
    })
}

#[inline]
pub(super) fn flow(
    [src, dst]: [IpAddr; 2],
    proto: u8,
    fragment: bool,
    payload: Option<&[u8]>,
) -> Result<Flow, Unkeyed> {
    let payload = payload.ok_or(Unkeyed::Cut)?;
    let ports = match proto {
        TCP | UDP | SCTP if !fragment => bytes(payload, 0)?,
        _ => [0; 4],
    };
    Ok(Flow {
        src,
        dst,
        proto,
        sport: word(&ports, 0),
        dport: word(&ports, 2),
    })
}
