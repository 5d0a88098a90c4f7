//! The packet inside a tunnel or a mirror.

use crate::flow::Flow;
use crate::flow::frame::{Unkeyed, find_ip_after};

const ETHERNET: u16 = 0x6558;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const MPLS: u16 = 0x8847;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tunnel {
    Vxlan,
    Geneve,
    Gre,
    Erspan,
    Tzsp,
    Gtp,
    IpInIp,
    Mpls,
}

impl Tunnel {
    pub fn name(self) -> &'static str {
        match self {
            Self::Vxlan => "VXLAN",
            Self::Geneve => "Geneve",
            Self::Gre => "GRE",
            Self::Erspan => "ERSPAN",
            Self::Tzsp => "TZSP",
            Self::Gtp => "GTP-U",
            Self::IpInIp => "IP in IP",
            Self::Mpls => "MPLS over IP",
        }
    }
}

/// A tunnel, the EtherType of what it carries, and the length of its header.
type Header = Option<(Tunnel, u16, usize)>;

/// The tunnel whose transport header starts at `at`, and where the IP header in it starts.
#[inline]
pub(crate) fn open(
    flow: &Flow,
    frame: &[u8],
    at: usize,
) -> Option<(Tunnel, Result<usize, Unkeyed>)> {
    let at = if flow.proto == 17 { at + 8 } else { at };
    let body = frame.get(at..)?;
    let (tunnel, ether_type, header) = match (flow.proto, flow.dport) {
        (17, 4789 | 4790 | 8472) => vxlan(body),
        (17, 6081) => geneve(body),
        (17, 2152) => gtp(body),
        (17, 37008) => tzsp(body),
        (47, _) | (17, 4754) => gre(body),
        (137, _) | (17, 6635) => Some((Tunnel::Mpls, MPLS, 0)),
        (4, _) => Some((Tunnel::IpInIp, IPV4, 0)),
        (41, _) => Some((Tunnel::IpInIp, IPV6, 0)),
        _ => None,
    }?;
    Some((tunnel, find_ip_after(ether_type, frame, at + header)))
}

fn vxlan(body: &[u8]) -> Header {
    let ether_type = match *body.first_chunk::<4>()? {
        [flags, ..] if flags & 0x08 == 0 => return None,
        // The generic protocol extension names what follows.
        [flags, _, _, next] if flags & 0x04 != 0 => {
            *[ETHERNET, IPV4, IPV6, ETHERNET, 0x894f].get(usize::from(next))?
        }
        _ => ETHERNET,
    };
    Some((Tunnel::Vxlan, ether_type, 8))
}

fn geneve(body: &[u8]) -> Header {
    let &[words @ 0..0x40, _, high @ 6..=0xff, low] = body.first_chunk()? else {
        return None;
    };
    Some((
        Tunnel::Geneve,
        u16::from_be_bytes([high, low]),
        8 + 4 * usize::from(words),
    ))
}

fn gtp(body: &[u8]) -> Header {
    let &[flags @ 0x30..0x40, 0xff] = body.first_chunk()? else {
        return None;
    };
    let mut at = if flags & 7 == 0 { 8 } else { 12 };
    // Each extension header starts with its length and ends with the type of the next.
    while flags & 4 != 0 && *body.get(at - 1)? != 0 {
        at += 4 * usize::from(*body.get(at).filter(|&&words| words > 0)?);
    }
    let ether_type = if body.get(at)? >> 4 == 6 { IPV6 } else { IPV4 };
    Some((Tunnel::Gtp, ether_type, at))
}

fn tzsp(body: &[u8]) -> Header {
    let [1, 0 | 1, 0, 1] = body.first_chunk()? else {
        return None;
    };
    let mut at = 4;
    loop {
        match body.get(at)? {
            0 => at += 1,
            1 => return Some((Tunnel::Tzsp, ETHERNET, at + 1)),
            _ => at += 2 + usize::from(*body.get(at + 1)?),
        }
    }
}

fn gre(body: &[u8]) -> Header {
    let &[flags, version, high @ 6..=0xff, low] = body.first_chunk()? else {
        return None;
    };
    // The checksum, the key, the sequence number and PPTP's acknowledgement are optional.
    let at = 4 + 4 * ((flags & 0xb0).count_ones() + (version & 0x80).count_ones()) as usize;
    Some(match u16::from_be_bytes([high, low]) {
        // Type I has no sequence number, and no header of its own.
        0x88be if flags & 0x10 == 0 => (Tunnel::Erspan, ETHERNET, at),
        0x88be => (Tunnel::Erspan, ETHERNET, at + 8),
        0x22eb => (
            Tunnel::Erspan,
            ETHERNET,
            at + 12 + 8 * usize::from(body.get(at + 11)? & 1),
        ),
        ether_type => (Tunnel::Gre, ether_type, at),
    })
}
