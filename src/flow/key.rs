//! A flow to its key and back.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::sketch::Key;

choice! {
    /// An address family. Each has its own sketch.
    Family {
        /// IPv4.
        Ipv4 = "ipv4",
        /// IPv6.
        Ipv6 = "ipv6",
    }
}

choice! {
    /// The fields that tell flows apart.
    KeyKind {
        /// Both addresses, the protocol and both ports.
        FiveTuple = "five_tuple",
        /// Both addresses.
        HostPair = "host_pair",
        /// The source address.
        Source = "source",
        /// The destination address.
        Destination = "destination",
    }
}

impl Family {
    /// 32-bit words in an address.
    pub fn address_words(self) -> usize {
        match self {
            Self::Ipv4 => 1,
            Self::Ipv6 => 4,
        }
    }
}

impl KeyKind {
    /// Whether the key has the source address.
    pub fn has_source(self) -> bool {
        self != Self::Destination
    }

    /// Whether the key has the destination address.
    pub fn has_destination(self) -> bool {
        self != Self::Source
    }

    /// Whether the key has the protocol and the ports.
    pub fn has_ports(self) -> bool {
        self == Self::FiveTuple
    }

    /// The width of the key.
    pub fn bits(self, family: Family) -> u32 {
        let addresses = u32::from(self.has_source()) + u32::from(self.has_destination());
        32 * addresses * family.address_words() as u32 + if self.has_ports() { 40 } else { 0 }
    }
}

/// A directional flow. Both addresses are of one family; fields outside the key are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    /// The source address.
    pub src: IpAddr,
    /// The destination address.
    pub dst: IpAddr,
    /// The IP protocol, after any IPv6 extension headers.
    pub proto: u8,
    /// The source port of unfragmented TCP, UDP or SCTP.
    pub sport: u16,
    /// The destination port of unfragmented TCP, UDP or SCTP.
    pub dport: u16,
}

impl Flow {
    /// The address family. If the addresses differ in family, the IPv4 one counts as mapped IPv6.
    pub fn family(&self) -> Family {
        if self.src.is_ipv4() && self.dst.is_ipv4() {
            Family::Ipv4
        } else {
            Family::Ipv6
        }
    }

    /// The key: those of the source, the destination, `sport << 16 | dport` and the protocol that
    /// `kind` has, in that order. An IPv6 address gives its most significant word first.
    pub fn to_key(&self, kind: KeyKind) -> Key {
        let mut key = Key::default();
        let words = self.family().address_words();
        let mut next = 0;
        for (address, wanted) in [
            (self.src, kind.has_source()),
            (self.dst, kind.has_destination()),
        ] {
            let bits = match address {
                IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
                IpAddr::V6(address) => address.to_bits(),
            };
            for word in (0..if wanted { words } else { 0 }).rev() {
                key.0[next] = (bits >> (32 * word)) as u32;
                next += 1;
            }
        }
        if kind.has_ports() {
            key.0[next] = u32::from(self.sport) << 16 | u32::from(self.dport);
            key.0[next + 1] = self.proto.into();
        }
        key
    }

    /// The flow that [`to_key`](Self::to_key) turns into `key`.
    pub fn from_key(key: &Key, kind: KeyKind, family: Family) -> Self {
        let mut words = key.0.into_iter();
        let mut take = |count| {
            words
                .by_ref()
                .take(count)
                .fold(0_u128, |all, word| all << 32 | u128::from(word))
        };
        let [src, dst] = [kind.has_source(), kind.has_destination()].map(|present| {
            let bits = take(if present { family.address_words() } else { 0 });
            match family {
                Family::Ipv4 => IpAddr::V4(Ipv4Addr::from_bits(bits as u32)),
                Family::Ipv6 => IpAddr::V6(Ipv6Addr::from_bits(bits)),
            }
        });
        let rest = take(if kind.has_ports() { 2 } else { 0 });
        Self {
            src,
            dst,
            proto: rest as u8,
            sport: (rest >> 48) as u16,
            dport: (rest >> 32) as u16,
        }
    }

    /// The flow with the fields outside `kind` set to zero.
    pub fn coarsened(&self, kind: KeyKind) -> Self {
        Self::from_key(&self.to_key(kind), kind, self.family())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Random;

    #[test]
    fn the_five_tuple_has_a_fixed_word_order() {
        let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 2].into());
        let flow = Flow {
            src,
            dst,
            proto: 17,
            sport: 0x1234,
            dport: 53,
        };
        assert_eq!(
            flow.to_key(KeyKind::FiveTuple).0[..5],
            [0xc000_0201, 0xc633_6402, 0x1234_0035, 17, 0]
        );
    }

    #[test]
    fn every_key_is_a_flow_and_back() {
        let mut random = Random::new(3);
        for &family in Family::ALL {
            for &kind in KeyKind::ALL {
                let bits = kind.bits(family);
                for key in [
                    Key::default(),
                    Key::ones(bits),
                    Key::random(bits, &mut random),
                ] {
                    assert_eq!(Flow::from_key(&key, kind, family).to_key(kind), key);
                }
            }
        }
    }
}
