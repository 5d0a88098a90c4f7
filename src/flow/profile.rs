//! What all the taps of a segment must agree on.

use super::{Family, KeyKind};
use crate::sketch::{Mismatch, Params};

/// How far into a frame a tap looks. Software follows the target's limits, so that both agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct ParseLimits {
    /// VLAN tags. A frame with more is not keyed.
    pub vlan_tags: u8,
    /// MPLS labels. A frame with more is not keyed.
    pub mpls_labels: u8,
    /// IPv6 extension headers. Past them, the next header's number is the protocol and ports are 0.
    pub ipv6_extensions: u8,
    /// The longest IPv6 extension header that is skipped. A longer one is the protocol.
    pub extension_bytes: u16,
}

impl ParseLimits {
    /// The limits on BMv2, and on captures read without a config.
    pub const SOFTWARE: Self = Self {
        vlan_tags: 4,
        mpls_labels: 8,
        ipv6_extensions: 8,
        extension_bytes: 2048,
    };
}

impl std::fmt::Display for ParseLimits {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self {
            vlan_tags,
            mpls_labels,
            ipv6_extensions,
            extension_bytes,
        } = self;
        write!(
            f,
            "{vlan_tags}x{mpls_labels}x{ipv6_extensions}x{extension_bytes}"
        )
    }
}

/// Narrows a sketch to the 1 in 2^level flows whose sample hash has that many low zero bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SampleLevel(u8);

impl SampleLevel {
    /// Every flow.
    pub const ALL_FLOWS: Self = Self(0);
    /// The narrowest sample.
    pub const MAX: Self = Self(16);

    /// The level, if it is at most 16.
    pub fn new(level: u8) -> Option<Self> {
        (level <= Self::MAX.0).then_some(Self(level))
    }

    /// The level, from 0 to 16.
    pub fn level(self) -> u8 {
        self.0
    }

    /// One flow in this many is kept.
    pub fn one_in(self) -> u32 {
        1 << self.0
    }

    /// The bits of the sample hash that are zero for a kept flow.
    pub fn mask(self) -> u32 {
        self.one_in() - 1
    }
}

/// The sketch parameters, and the way that packets become keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Profile {
    /// The parameters of each family's sketch.
    pub params: Params,
    /// The families that are counted, in order and without repeats.
    pub families: Vec<Family>,
    /// The fields that tell flows apart.
    pub key: KeyKind,
    /// How far frames are parsed.
    pub limits: ParseLimits,
}

impl Profile {
    /// Five-tuples of both families, with the software parse limits.
    pub fn new(params: Params) -> Self {
        Self {
            params,
            families: Family::ALL.to_vec(),
            key: KeyKind::FiveTuple,
            limits: ParseLimits::SOFTWARE,
        }
    }

    /// Each setting's name and value.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let families: Vec<_> = self.families.iter().map(|family| family.name()).collect();
        let mut settings = self.params.settings();
        settings.push(("families", families.join("+")));
        settings.push(("key", self.key.to_string()));
        settings.push(("parse limits", self.limits.to_string()));
        settings
    }

    /// Checks that sketches of the two profiles can be combined.
    pub fn check_same(&self, other: &Self) -> Result<(), Mismatch> {
        if self == other {
            Ok(())
        } else {
            Mismatch::between(self.settings(), other.settings())
        }
    }
}
