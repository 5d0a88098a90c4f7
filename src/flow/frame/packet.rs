//! What a parsed frame says, and how to set its colour.

use super::header::{checksum, word};
use crate::flow::{Family, Flow};

pub(super) const RESERVED_FLAG: u16 = 0x8000;

/// What a frame's headers say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// Its five-tuple.
    pub flow: Flow,
    /// Where the IP header starts in the frame.
    pub ip_offset: usize,
    /// The IP length, header included. Segmentation offload leaves some packets with 0.
    pub ip_length: u32,
    /// The IPv4 type-of-service byte, or the IPv6 traffic class.
    pub tos: u8,
    /// Whether it is a fragment.
    pub fragment: bool,
    /// Whether it is IPv4 with the reserved flag set.
    pub reserved_flag: bool,
}

impl Packet {
    /// Whether the bit of [`tos`](Self::tos) that `mask` selects is set.
    pub fn colour(&self, mask: u8) -> bool {
        self.tos & mask != 0
    }

    /// Sets or clears that bit in `frame`, the frame that this packet was parsed from.
    ///
    /// The IPv4 checksum is updated as in RFC 1624, so a wrong one stays wrong.
    ///
    /// # Panics
    ///
    /// If `frame` is too short to be that frame.
    pub fn set_colour(&mut self, frame: &mut [u8], mask: u8, colour: bool) {
        let tos = self.tos & !mask | if colour { mask } else { 0 };
        let changed = u16::from(self.tos ^ tos);
        if changed == 0 {
            return;
        }
        self.tos = tos;
        let header = &mut frame[self.ip_offset..];
        match self.flow.family() {
            Family::Ipv4 => flip_ipv4_bits(header, 0, changed),
            Family::Ipv6 => {
                let new = word(header, 0) ^ changed << 4;
                header[..2].copy_from_slice(&new.to_be_bytes());
            }
        }
    }

    /// Sets or clears the reserved flag of an IPv4 packet, as [`set_colour`](Self::set_colour) does.
    #[cfg(feature = "files")]
    pub(crate) fn set_reserved_flag(&mut self, frame: &mut [u8], flag: bool) {
        if self.flow.family() == Family::Ipv4 && self.reserved_flag != flag {
            self.reserved_flag = flag;
            flip_ipv4_bits(&mut frame[self.ip_offset..], 6, RESERVED_FLAG);
        }
    }
}

/// Flips `bits` of the 16-bit word that starts `at` bytes into `header`, and updates the checksum.
fn flip_ipv4_bits(header: &mut [u8], at: usize, bits: u16) {
    let old = word(header, at);
    let sum = [!word(header, 10), !old, old ^ bits].map(u64::from);
    header[10..12].copy_from_slice(&checksum(sum.iter().sum()));
    header[at..at + 2].copy_from_slice(&(old ^ bits).to_be_bytes());
}
