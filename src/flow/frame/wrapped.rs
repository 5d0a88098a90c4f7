//! The IP header in a captured frame, behind headers that a switch's parser does not follow.

use super::header::{IPV4, IPV6, Unkeyed, bytes, word};
use super::link::{Link, Payload, ethernet, ip, llc, ppp, serial, typed};
use super::wifi;

/// The most headers between a link's own and IP.
const MAX_HEADERS: usize = 16;

/// Where the outermost IP header starts in a frame of `link`.
#[inline]
pub(crate) fn find_ip(link: Link, frame: &[u8]) -> Result<usize, Unkeyed> {
    let (ether_type, at) = link.payload(frame)?;
    find_ip_after(ether_type, frame, at).or_else(|reason| match link {
        Link::Ethernet => not_ethernet(frame).ok_or(reason),
        _ => Err(reason),
    })
}

/// Where IP starts, if what starts at `at` has this EtherType.
#[inline]
pub(crate) fn find_ip_after(
    mut ether_type: u16,
    frame: &[u8],
    mut at: usize,
) -> Result<usize, Unkeyed> {
    for _ in 0..MAX_HEADERS {
        if matches!(ether_type, IPV4 | IPV6) {
            let is_ipv6 = bytes::<1>(frame, at)?[0] >> 4 == 6;
            let agrees = is_ipv6 == (ether_type == IPV6);
            return agrees.then_some(at).ok_or(Unkeyed::Malformed);
        }
        (ether_type, at) = skip_header(ether_type, frame, at)?;
    }
    Err(Unkeyed::TooDeep)
}

fn skip_header(ether_type: u16, frame: &[u8], at: usize) -> Payload {
    match ether_type {
        0..=1500 | 0x8870 => llc(frame, at),
        // VLAN tags.
        0x8100 | 0x88a8 | 0x9100 | 0x9200 | 0x9300 => typed(frame, at + 2),
        // VN-Tag, HSR and the redundancy tag of 802.1CB.
        0x8926 | 0x892f | 0xf1c1 => typed(frame, at + 4),
        // The E-Tag of 802.1BR, and Cisco's metadata.
        0x893f | 0x8909 => typed(frame, at + 6),
        // Arista's time stamp, of 64 or 48 bits.
        0xd28b => match bytes(frame, at)? {
            [0, 1, _, 0x10] => typed(frame, at + 12),
            [0, 1, _, 0x20] => typed(frame, at + 10),
            _ => Err(Unkeyed::Unknown),
        },
        // MACsec.
        0x88e5 => match bytes::<1>(frame, at)?[0] {
            flags if flags & 0x08 != 0 => Err(Unkeyed::Encrypted),
            flags => typed(frame, at + if flags & 0x20 == 0 { 6 } else { 14 }),
        },
        // Bridged Ethernet, FabricPath, provider backbone bridging and TRILL.
        0x6558 => ethernet(frame, at),
        0x8903 => ethernet(frame, at + 2),
        0x88e7 => ethernet(frame, at + 4),
        0x22f3 => {
            let options = usize::from(word(&bytes::<2>(frame, at)?, 0) >> 6 & 0x1f);
            ethernet(frame, at + 6 + 4 * options)
        }
        0x8864 => ppp(frame, at + 6),
        0x880b => serial(frame, at),
        0x8847 | 0x8848 => match bytes(frame, at)? {
            [_, _, bottom, _, _] if bottom & 1 == 0 => Ok((ether_type, at + 4)),
            // The control word of an Ethernet pseudowire.
            [.., 0..0x10] => ethernet(frame, at + 8),
            _ => ip(frame, at + 4).or(Err(Unkeyed::Unknown)),
        },
        // The network service header.
        0x894f => match bytes(frame, at)? {
            [_, words, _, 1 | 2] => ip(frame, at + 4 * usize::from(words & 0x3f)),
            [_, words, _, 3] => ethernet(frame, at + 4 * usize::from(words & 0x3f)),
            _ => Err(Unkeyed::Unknown),
        },
        _ if never_carries_ip(ether_type) => Err(Unkeyed::NotIp),
        _ => Err(Unkeyed::Unknown),
    }
}

/// The common protocols that have no IP inside, and so hide no packet when they are skipped.
fn never_carries_ip(ether_type: u16) -> bool {
    let address_resolution = [0x0806, 0x8035, 0x80f3];
    let link_control = [
        0x0842, 0x2000, 0x8808, 0x8809, 0x8863, 0x888e, 0x8899, 0x88cc, 0x88d9, 0x88e3, 0x88f5,
        0x88f6, 0x88f7, 0x8902, 0x890d, 0x9000,
    ];
    let home_networks = [0x886c, 0x887b, 0x88e1, 0x8912, 0x893a];
    let storage_and_industry = [
        0x22ea, 0x22f0, 0x8892, 0x88a2, 0x88a4, 0x88ab, 0x88b8, 0x88ba, 0x8906, 0x8914, 0x8915,
    ];
    let other_networks = [0x6002, 0x6003, 0x6004, 0x809b, 0x8137, 0xfefe];
    let groups: [&[u16]; 5] = [
        &address_resolution,
        &link_control,
        &home_networks,
        &storage_and_industry,
        &other_networks,
    ];
    groups.iter().any(|group| group.contains(&ether_type))
}

/// pktmon labels every frame as Ethernet, those of Wi-Fi and mobile adapters too. Cisco's ISL has
/// that label as well.
#[cold]
fn not_ethernet(frame: &[u8]) -> Option<usize> {
    let has_length = |at, header| usize::from(word(frame, at)) + header == frame.len();
    let (ether_type, at) = match frame {
        [1 | 3, 0, 0x0c, 0, 0, ..] => ethernet(frame, 26).ok()?,
        [0x45, _, _, _, ..] if has_length(2, 0) => (IPV4, 0),
        [0x60..0x70, _, _, _, _, _, ..] if has_length(4, 40) => (IPV6, 0),
        _ => wifi::payload(frame, 0).ok()?,
    };
    find_ip_after(ether_type, frame, at).ok()
}
