//! The link-layer headers that a frame can start with, as tcpdump.org's list of link types has them.

use super::header::{IPV4, IPV6, Unkeyed, by_version, bytes, word};
use super::wifi;

/// The EtherType of what follows a header, and where that starts.
pub(super) type Payload = Result<(u16, usize), Unkeyed>;

choice! {
    /// The header that a frame starts with.
    Link {
        /// Ethernet.
        Ethernet = "Ethernet",
        /// None: the frame starts with IPv4 or IPv6.
        RawIp = "raw IP",
        /// A BSD address family, in either byte order.
        Loopback = "loopback",
        /// Linux cooked capture, version 1.
        LinuxSll = "Linux SLL",
        /// Linux cooked capture, version 2.
        LinuxSll2 = "Linux SLL2",
        /// The log of Linux netfilter.
        Nflog = "NFLOG",
        /// The log of the BSD packet filter.
        Pflog = "pflog",
        /// A BSD IPsec interface.
        Enc = "BSD enc",
        /// The packet tap of macOS, around another link.
        Pktap = "PKTAP",
        /// The IP layer of Solaris.
        Ipnet = "Solaris ipnet",
        /// Wi-Fi.
        Wifi = "IEEE 802.11",
        /// Wi-Fi after a radiotap header.
        Radiotap = "radiotap",
        /// Wi-Fi after a Prism or AVS header.
        Prism = "Prism and AVS",
        /// Per-packet information, around another link.
        Ppi = "PPI",
        /// PPP, with or without HDLC framing.
        Ppp = "PPP",
        /// PPP or Cisco HDLC after a byte for the direction.
        DirectedPpp = "PPP with direction",
        /// A PPPoE session without its Ethernet header.
        Pppoe = "PPPoE",
        /// Cisco HDLC.
        CiscoHdlc = "Cisco HDLC",
        /// Frame Relay.
        FrameRelay = "Frame Relay",
        /// SLIP, without header compression.
        Slip = "SLIP",
        /// An LLC header, as on ATM.
        Llc = "LLC",
        /// FDDI.
        Fddi = "FDDI",
        /// Token Ring.
        TokenRing = "Token Ring",
        /// IP over InfiniBand.
        Infiniband = "IP over InfiniBand",
        /// An Endace record of Ethernet, packet over SONET or IP.
        Erf = "ERF",
        /// Ethernet with its preamble.
        Preamble = "Ethernet with preamble",
        /// Ethernet after four bytes from a netANALYZER or a Broadcom switch chip.
        Prefixed = "Ethernet with a prefix",
        /// Ethernet with a switch chip's tag of four bytes.
        Dsa = "DSA",
        /// Ethernet with a switch chip's tag of eight bytes.
        Edsa = "EDSA",
    }
}

impl Link {
    /// The link that has this `LINKTYPE_` number in capture files, if it is supported.
    #[inline]
    pub fn from_link_type(link_type: u16) -> Option<Self> {
        Some(match link_type {
            1 => Self::Ethernet,
            // Old writers stored their system's own number for raw IP, 12 or 14.
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
            0 | 108 => Self::Loopback,
            113 => Self::LinuxSll,
            276 => Self::LinuxSll2,
            239 => Self::Nflog,
            117 => Self::Pflog,
            109 => Self::Enc,
            // Apple's tcpdump writes 149, a number for private use.
            149 | 258 => Self::Pktap,
            226 => Self::Ipnet,
            105 => Self::Wifi,
            127 => Self::Radiotap,
            119 | 163 => Self::Prism,
            192 => Self::Ppi,
            9 | 50 | 166 => Self::Ppp,
            204 | 205 => Self::DirectedPpp,
            51 => Self::Pppoe,
            104 | 112 => Self::CiscoHdlc,
            107 => Self::FrameRelay,
            8 => Self::Slip,
            11 | 100 | 106 => Self::Llc,
            10 => Self::Fddi,
            6 => Self::TokenRing,
            242 => Self::Infiniband,
            197 => Self::Erf,
            274 => Self::Preamble,
            240 | 282 => Self::Prefixed,
            281 | 284 => Self::Dsa,
            285 => Self::Edsa,
            _ => return None,
        })
    }

    #[inline]
    pub(super) fn payload(self, frame: &[u8]) -> Payload {
        match self {
            Self::Ethernet => ethernet(frame, 0),
            _ => self.payload_at(frame, 0),
        }
    }

    fn payload_at(self, frame: &[u8], at: usize) -> Payload {
        let byte = |offset| bytes::<1>(frame, at + offset).map(|[byte]| usize::from(byte));
        let radio_header = || Ok(byte(2)? | byte(3)? << 8);
        match self {
            Self::Ethernet => ethernet(frame, at),
            Self::RawIp => ip(frame, at),
            Self::Loopback => match bytes(frame, at)? {
                [2, 0, 0, 0] | [0, 0, 0, 2] => Ok((IPV4, at + 4)),
                // AF_INET6 differs between Windows, NetBSD, FreeBSD and macOS.
                [23 | 24 | 28 | 30, 0, 0, 0] | [0, 0, 0, 24 | 28 | 30] => Ok((IPV6, at + 4)),
                // Some systems put an EtherType here, as in a Cisco HDLC header.
                [_, _, 6..=0xff, _] => typed(frame, at + 2),
                _ => Err(Unkeyed::NotIp),
            },
            Self::LinuxSll => typed(frame, at + 14),
            Self::LinuxSll2 => Ok((word(&bytes::<20>(frame, at)?, 0), at + 20)),
            Self::Nflog => nflog(frame, at),
            Self::Pflog => ip(frame, at + byte(0)?.next_multiple_of(4)),
            Self::Enc => ip(frame, at + 12),
            Self::Pktap => {
                let length = u32::from_le_bytes(bytes(frame, at)?) as u16;
                nested(frame, bytes(frame, at + 8)?, at + usize::from(length))
            }
            Self::Ipnet => ip(frame, at + 24),
            Self::Wifi => wifi::payload(frame, at),
            Self::Radiotap => wifi::after_radiotap(frame, at, radio_header()?),
            Self::Prism => match bytes(frame, at)? {
                [0x80, 0x21, 0x10, _, _, _, high, low] => {
                    wifi::payload(frame, at + usize::from(word(&[high, low], 0)))
                }
                _ => wifi::payload(frame, at + 144),
            },
            Self::Ppi => nested(frame, bytes(frame, at + 4)?, at + radio_header()?),
            Self::Ppp => serial(frame, at),
            Self::DirectedPpp => serial(frame, at + 1),
            Self::Pppoe => ppp(frame, at + 6),
            Self::CiscoHdlc => typed(frame, at + 2),
            Self::FrameRelay => match bytes(frame, at + 2)? {
                [3, 0xcc | 0x8e] => ip(frame, at + 4),
                [3, 0] => typed(frame, at + 8),
                [3, _] => Err(Unkeyed::NotIp),
                _ => typed(frame, at + 2),
            },
            Self::Slip => ip(frame, at + 16),
            Self::Llc => llc(frame, at).or_else(|_| ip(frame, at)),
            Self::Fddi => llc(frame, at + 13),
            Self::TokenRing if byte(8)? & 0x80 == 0 => llc(frame, at + 14),
            Self::TokenRing => llc(frame, at + 14 + (byte(14)? & 0x1f)),
            Self::Infiniband => Ok((typed(frame, at + 40)?.0, at + 44)),
            Self::Erf => {
                let (kind, mut header) = (byte(8)?, 16);
                let mut is_extended = kind & 0x80 != 0;
                while is_extended {
                    (is_extended, header) = (byte(header)? & 0x80 != 0, header + 8);
                }
                match kind & 0x7f {
                    2 | 11 | 16 | 20 => ethernet(frame, at + header + 2),
                    1 | 10 | 15 | 19 => serial(frame, at + header),
                    22 | 23 => ip(frame, at + header),
                    _ => Err(Unkeyed::Unknown),
                }
            }
            Self::Preamble | Self::Edsa => ethernet(frame, at + 8),
            Self::Prefixed | Self::Dsa => ethernet(frame, at + 4),
        }
    }
}

/// What follows the EtherType at `at`.
#[inline]
pub(super) fn typed(frame: &[u8], at: usize) -> Payload {
    Ok((u16::from_be_bytes(bytes(frame, at)?), at + 2))
}

#[inline]
pub(super) fn ethernet(frame: &[u8], at: usize) -> Payload {
    typed(frame, at + 12)
}

pub(super) fn ip(frame: &[u8], at: usize) -> Payload {
    Ok((by_version(frame, at)?, at))
}

/// The link that another's header names. A third would allow loops, and no program writes one.
fn nested(frame: &[u8], link_type: [u8; 2], at: usize) -> Payload {
    match Link::from_link_type(u16::from_le_bytes(link_type)) {
        None | Some(Link::Pktap | Link::Ppi) => Err(Unkeyed::Unknown),
        Some(link) => link.payload_at(frame, at),
    }
}

/// IEEE 802.2, with or without SNAP.
pub(super) fn llc(frame: &[u8], at: usize) -> Payload {
    match bytes(frame, at)? {
        [0xaa, 0xaa, 3] => match bytes(frame, at + 3)? {
            [0, 0, 0 | 0xf8, _, _] => typed(frame, at + 6),
            // Bridged Ethernet (RFC 2684), after two bytes of padding.
            [0, 0x80, 0xc2, 0, 1 | 7] => ethernet(frame, at + 10),
            _ => Err(Unkeyed::NotIp),
        },
        [6, 6, 3] => ip(frame, at + 3),
        _ => Err(Unkeyed::NotIp),
    }
}

/// A serial line, on which the first byte tells Cisco HDLC from PPP.
pub(super) fn serial(frame: &[u8], at: usize) -> Payload {
    match bytes(frame, at)? {
        [0x0f | 0x8f, 0] => typed(frame, at + 2),
        // pppd puts the direction in place of the address.
        [0xff | 0 | 1, 3] => ppp(frame, at + 2),
        _ => ppp(frame, at),
    }
}

/// PPP from its protocol field, which has one byte if that is odd.
pub(super) fn ppp(frame: &[u8], at: usize) -> Payload {
    let (protocol, at) = match bytes(frame, at)? {
        [short] if short & 1 == 1 => (short.into(), at + 1),
        _ => typed(frame, at)?,
    };
    match protocol {
        0x21 => Ok((IPV4, at)),
        0x57 => Ok((IPV6, at)),
        0x281 | 0x283 => Ok((0x8847, at)),
        0x31 => ethernet(frame, at + 2),
        // Control protocols.
        0x4000.. => Err(Unkeyed::NotIp),
        _ => Err(Unkeyed::Unknown),
    }
}

/// A list of attributes, in the byte order of the host that wrote it. One is the packet.
fn nflog(frame: &[u8], start: usize) -> Payload {
    const PACKET: u8 = 9;
    let mut at = start + 4;
    loop {
        // A type is below 128, with a flag in the other byte, which shows the byte order.
        let (length, kind) = match bytes(frame, at)? {
            [high, low, 0 | 0x80, kind @ 1..0x80] | [low, high, kind, _] => {
                (word(&[high, low], 0), kind)
            }
        };
        match (kind, length) {
            (PACKET, _) => return ip(frame, at + 4),
            (_, 0..4) => return Err(Unkeyed::Malformed),
            _ => at += usize::from(length).next_multiple_of(4),
        }
    }
}
