//! The link-layer headers that a frame can start with.

use super::{IPV4, IPV6, Unkeyed, by_version, bytes, word};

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
    }
}

impl Link {
    /// The link that has this `LINKTYPE_` number in capture files, if it is supported.
    #[inline]
    pub fn from_link_type(link_type: u16) -> Option<Self> {
        match link_type {
            1 => Some(Self::Ethernet),
            // Old writers stored their system's own number for raw IP, 12 or 14.
            12 | 14 | 101 | 228 | 229 => Some(Self::RawIp),
            0 | 108 => Some(Self::Loopback),
            113 => Some(Self::LinuxSll),
            276 => Some(Self::LinuxSll2),
            _ => None,
        }
    }

    /// The EtherType of what follows the link's header, and where that starts.
    #[inline]
    pub(super) fn payload(self, frame: &[u8]) -> Result<(u16, usize), Unkeyed> {
        Ok(match self {
            Self::Ethernet => (word(&bytes::<14>(frame, 0)?, 12), 14),
            Self::RawIp => (by_version(frame, 0)?, 0),
            Self::Loopback => match bytes(frame, 0)? {
                [2, 0, 0, 0] | [0, 0, 0, 2] => (IPV4, 4),
                // AF_INET6 differs between NetBSD, FreeBSD and macOS.
                [24 | 28 | 30, 0, 0, 0] | [0, 0, 0, 24 | 28 | 30] => (IPV6, 4),
                // Some systems put an EtherType here, as in a Cisco HDLC header.
                header @ [_, _, 6..=0xff, _] => (word(&header, 2), 4),
                _ => return Err(Unkeyed::NotIp),
            },
            Self::LinuxSll => (word(&bytes::<16>(frame, 0)?, 14), 16),
            Self::LinuxSll2 => (word(&bytes::<20>(frame, 0)?, 0), 20),
        })
    }
}
