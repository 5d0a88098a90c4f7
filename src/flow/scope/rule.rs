//! One rule of a scope: a range for each of six header fields.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::flow::text::protocol_name;
use crate::flow::{Family, Flow};

choice! {
    /// A header field that a rule can test.
    Field {
        /// The source address.
        Src = "src",
        /// The destination address.
        Dst = "dst",
        /// The IP protocol.
        Proto = "proto",
        /// The source port.
        Sport = "sport",
        /// The destination port.
        Dport = "dport",
        /// The six bits of the DSCP.
        Dscp = "dscp",
    }
}

/// The lowest and the highest value that a field may have.
pub(crate) type Range = (u128, u128);

impl Field {
    pub fn bits(self, family: Family) -> u32 {
        match self {
            Self::Src | Self::Dst => 32 * family.address_words() as u32,
            Self::Proto => 8,
            Self::Sport | Self::Dport => 16,
            Self::Dscp => 6,
        }
    }

    /// Every value of the field.
    pub fn any(self, family: Family) -> Range {
        (0, u128::MAX >> (128 - self.bits(family)))
    }
}

/// The family of `address`, and the address as a number.
pub(crate) fn address_bits(address: IpAddr) -> (Family, u128) {
    match address {
        IpAddr::V4(address) => (Family::Ipv4, address.to_bits().into()),
        IpAddr::V6(address) => (Family::Ipv6, address.to_bits()),
    }
}

/// The address of `family` that is the number `bits`.
pub(crate) fn address_of(family: Family, bits: u128) -> IpAddr {
    match family {
        Family::Ipv4 => Ipv4Addr::from_bits(bits as u32).into(),
        Family::Ipv6 => Ipv6Addr::from_bits(bits).into(),
    }
}

/// The packets of one family whose fields all lie in their ranges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rule {
    pub family: Family,
    ranges: [Range; 6],
}

impl Rule {
    /// Every packet of `family`.
    pub fn any(family: Family) -> Self {
        let ranges = std::array::from_fn(|field| Field::ALL[field].any(family));
        Self { family, ranges }
    }

    /// The packets of `flow` that have this type of service.
    pub fn of_packet(flow: &Flow, tos: u8) -> Self {
        let values = [
            address_bits(flow.src).1,
            address_bits(flow.dst).1,
            flow.proto.into(),
            flow.sport.into(),
            flow.dport.into(),
            (tos >> 2).into(),
        ];
        Self {
            family: flow.family(),
            ranges: values.map(|value| (value, value)),
        }
    }

    /// The packets whose source or destination, as `field` says, is in a prefix.
    pub fn of_prefix(field: Field, address: IpAddr, length: u32) -> Self {
        let (family, bits) = address_bits(address);
        let rest = field.any(family).1.checked_shr(length).unwrap_or(0);
        Self::any(family).with(field, (bits & !rest, bits | rest))
    }

    /// The packets whose source or destination, as `field` says, is `address`.
    pub fn of_address(field: Field, address: IpAddr) -> Self {
        Self::of_prefix(field, address, 128)
    }

    /// The rules of `link_local`: link-local and multicast addresses, and IPv4 broadcast.
    pub fn link_local() -> [Self; 7] {
        let ipv4 = |bytes: [u8; 4]| IpAddr::from(bytes);
        let ipv6 = |first: u16| IpAddr::from([first, 0, 0, 0, 0, 0, 0, 0]);
        [
            (Field::Src, ipv4([169, 254, 0, 0]), 16),
            (Field::Dst, ipv4([169, 254, 0, 0]), 16),
            (Field::Dst, ipv4([224, 0, 0, 0]), 4),
            (Field::Dst, ipv4([255; 4]), 32),
            (Field::Src, ipv6(0xfe80), 10),
            (Field::Dst, ipv6(0xfe80), 10),
            (Field::Dst, ipv6(0xff00), 8),
        ]
        .map(|(field, address, length)| Self::of_prefix(field, address, length))
    }

    pub fn range(&self, field: Field) -> Range {
        self.ranges[field as usize]
    }

    #[must_use]
    pub fn with(mut self, field: Field, range: Range) -> Self {
        self.ranges[field as usize] = range;
        self
    }

    /// Whether every packet of `other` is one of this rule's.
    pub fn covers(&self, other: &Self) -> bool {
        let within = |(ours, theirs): (&Range, &Range)| ours.0 <= theirs.0 && theirs.1 <= ours.1;
        self.family == other.family && self.ranges.iter().zip(&other.ranges).all(within)
    }

    /// The packets that both rules have, if there are any.
    pub fn and(&self, other: &Self) -> Option<Self> {
        if self.family != other.family {
            return None;
        }
        let mut both = *self;
        for (ours, theirs) in both.ranges.iter_mut().zip(other.ranges) {
            *ours = (ours.0.max(theirs.0), ours.1.min(theirs.1));
            if ours.0 > ours.1 {
                return None;
            }
        }
        Some(both)
    }

    /// Some of this rule's packets that none of `others` has, if there are any.
    pub fn part_outside(&self, others: &[Self]) -> Option<Self> {
        let mut parts = vec![(*self, others)];
        while let Some((mut part, others)) = parts.pop() {
            let mut overlaps = others.iter().enumerate();
            let Some((at, common)) = overlaps.find_map(|(at, rule)| Some((at, part.and(rule)?)))
            else {
                return Some(part);
            };
            // Slice off what lies below and above the common part, one field at a time.
            for &field in Field::ALL {
                let ((low, high), (first, last)) = (part.range(field), common.range(field));
                let below = (low < first).then(|| (low, first - 1));
                let above = (last < high).then(|| (last + 1, high));
                let slices = below.into_iter().chain(above);
                parts.extend(slices.map(|range| (part.with(field, range), &others[at + 1..])));
                part = part.with(field, (first, last));
            }
        }
        None
    }

    /// A field's range as the fewest pairs of a value and a mask of leading bits.
    pub fn prefixes(&self, field: Field) -> Vec<(u128, u128)> {
        let ((mut low, high), all) = (self.range(field), field.any(self.family).1);
        let mut prefixes = Vec::new();
        loop {
            let mut rest = !low & low.wrapping_sub(1) & all;
            while low | rest > high {
                rest >>= 1;
            }
            prefixes.push((low, all & !rest));
            if low | rest == high {
                return prefixes;
            }
            low = (low | rest) + 1;
        }
    }

    /// A field's range as a config spells it.
    pub fn text(&self, field: Field) -> String {
        let (low, high) = self.range(field);
        let prefix = |(value, mask): (u128, u128)| {
            let address = address_of(self.family, value);
            let text = match mask.count_ones() {
                length if length == field.bits(self.family) => address.to_string(),
                length => format!("{address}/{length}"),
            };
            match self.family {
                Family::Ipv4 => text,
                Family::Ipv6 => format!("\"{text}\""),
            }
        };
        let values: Vec<_> = match field {
            Field::Src | Field::Dst => self.prefixes(field).into_iter().map(prefix).collect(),
            Field::Proto if low == high => vec![protocol_name(low as u8)],
            _ if low == high => vec![low.to_string()],
            _ => vec![format!("{low}-{high}")],
        };
        match &values[..] {
            [value] => value.clone(),
            values => format!("[{}]", values.join(", ")),
        }
    }
}

/// The rule as a config spells it.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_tested = |field: Field| self.range(field) != field.any(self.family);
        // Only an address can show the family.
        let is_shown =
            |&&field: &&Field| is_tested(field) || field == Field::Src && !is_tested(Field::Dst);
        let pairs = Field::ALL.iter().filter(is_shown);
        let pairs: Vec<_> = pairs
            .map(|&field| format!("{field}: {}", self.text(field)))
            .collect();
        write!(f, "{{{}}}", pairs.join(", "))
    }
}
