//! What every reader of headers shares: protocol numbers, bounded reads, and why a read fails.

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
pub(super) const SCTP: u8 = 132;

choice! {
    /// Why a frame has no flow.
    Unkeyed {
        /// It carries something else, such as ARP.
        NotIp = "not IP",
        /// It has more VLAN tags or MPLS labels than the limits allow.
        TooDeep = "too many tags or labels",
        /// It ends before the last byte of its key.
        Cut = "cut short",
        /// Its IP version or header length is wrong.
        Malformed = "malformed",
        /// It has a header that is not known here, which may have IP inside.
        Unknown = "not IP, or IP behind an unknown header",
        /// Its link encrypts it, as Wi-Fi and MACsec do.
        Encrypted = "encrypted",
        /// It is a Wi-Fi frame that may hold several packets (A-MSDU).
        Aggregated = "aggregated by Wi-Fi",
        /// Its IP packet is behind a header such as PPPoE, which switches and hosts do not count.
        Wrapped = "behind a header such as PPPoE, which a switch would not count",
    }
}

impl std::error::Error for Unkeyed {}

/// The EtherType of a payload that nothing but its IP version identifies.
pub(super) fn by_version(frame: &[u8], at: usize) -> Result<u16, Unkeyed> {
    match bytes::<1>(frame, at)?[0] >> 4 {
        4 => Ok(IPV4),
        6 => Ok(IPV6),
        _ => Err(Unkeyed::NotIp),
    }
}

#[inline]
pub(super) fn bytes<const N: usize>(frame: &[u8], at: usize) -> Result<[u8; N], Unkeyed> {
    let rest = frame.get(at..).and_then(<[u8]>::first_chunk);
    rest.copied().ok_or(Unkeyed::Cut)
}

#[inline]
pub(super) fn word(header: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([header[at], header[at + 1]])
}

/// The Internet checksum of 16-bit words that add up to `sum`.
pub(super) fn checksum(mut sum: u64) -> [u8; 2] {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!(sum as u16)).to_be_bytes()
}
