//! The header bit that tells a tap which bank a packet belongs to.

use crate::flow::Family;
use crate::flow::frame::Packet;

choice! {
    /// Where an IPv4 packet carries its colour.
    #[derive(Default)]
    Ipv4Colour {
        /// In a bit of the DSCP, as IPv6 does.
        #[default]
        Dscp = "dscp",
        /// In the reserved flag, which leaves the DSCP alone.
        ReservedFlag = "reserved_flag",
    }
}

/// The header bit that carries a packet's colour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Colour {
    /// A bit of the DSCP, from 0 (the least significant) to 5.
    pub dscp_bit: u8,
    /// Whether IPv4 uses that bit too.
    pub ipv4: Ipv4Colour,
}

impl Colour {
    /// The bit within the IPv4 type-of-service byte or the IPv6 traffic class.
    pub fn mask(self) -> u8 {
        4 << self.dscp_bit
    }

    /// Whether packets of `family` carry the colour in the reserved flag.
    pub(crate) fn is_in_flag(self, family: Family) -> bool {
        family == Family::Ipv4 && self.ipv4 == Ipv4Colour::ReservedFlag
    }

    /// Whether `packet` has the bit set.
    #[doc(hidden)]
    pub fn is_set(self, packet: &Packet) -> bool {
        if self.is_in_flag(packet.flow.family()) {
            packet.reserved_flag
        } else {
            packet.colour(self.mask())
        }
    }

    /// Sets or clears the bit in `frame`, which `packet` was parsed from.
    #[doc(hidden)]
    pub fn set(self, packet: &mut Packet, frame: &mut [u8], bit: bool) {
        if self.is_in_flag(packet.flow.family()) {
            packet.set_reserved_flag(frame, bit);
        } else {
            packet.set_colour(frame, self.mask(), bit);
        }
    }
}
