//! What a host's kernel says of the packets that it dropped, and how that travels.

use std::net::{IpAddr, Ipv4Addr};

use prost::Message;

use super::wire::dropsketch::v1 as wire;
use super::wire::google::rpc::Any;
use super::wire::p4::v1::{ExternEntry, entity::Entity};
use crate::config::Direction;
use crate::flow::scope::{Field, Rule, address_bits, address_of};
use crate::flow::{Family, Flow};
use crate::target::Bank;

/// The name of the extern by which a host offers `dropsketch.v1.DropLog` reads.
pub(crate) const DROPS_EXTERN: &str = "dropsketch.DropLog";
/// Its type and instance ids.
pub(crate) const DROPS_IDS: (u32, u32) = (0xd6, 0xd600_0001);
const TYPE_URL: &str = "type.googleapis.com/dropsketch.v1.DropLog";
/// An address that is not known. A collector that cannot read it skips the entry, and so names no wrong flow.
const ANY: &str = "*";

/// A flow whose every field is zero, to stand where no flow is known.
pub(crate) const NO_FLOW: Flow = Flow {
    src: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    dst: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    proto: 0,
    sport: 0,
    dport: 0,
};

/// How much a host kept of the flow of some dropped packets. It keeps less when there are thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Known {
    Flow,
    /// The destination's address and port, and the protocol.
    Destination,
    Nothing,
}

/// Packets of one flow that a host's kernel dropped, at one place and for one reason.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KernelDrop {
    /// Its fields that are not `known` are zero.
    pub(crate) flow: Flow,
    pub(crate) known: Known,
    /// The colour that they carried.
    pub(crate) colour: Bank,
    /// The kernel's name for the reason, such as `NETFILTER_DROP`.
    pub(crate) reason: String,
    pub(crate) packets: u64,
    /// The host's taps on their way.
    pub(crate) taps: Vec<Passage>,
}

/// How many entries of a host's log its reader has had. Before its first reading, that is more than any.
///
/// A reader that keeps this from one connection to the next misses nothing when a reply is lost.
#[doc(hidden)]
#[derive(Debug)]
pub struct DropsSeen(pub(super) tokio::sync::Mutex<u64>);

impl Default for DropsSeen {
    fn default() -> Self {
        Self(u64::MAX.into())
    }
}

/// A tap on the way of a dropped packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Passage {
    pub direction: Direction,
    /// Its key in the tap table.
    pub key: u32,
    /// Whether it had counted the packet.
    pub passed: bool,
}

impl From<KernelDrop> for wire::Drop {
    fn from(drop: KernelDrop) -> Self {
        let (src, dst) = match drop.known {
            Known::Flow => (drop.flow.src.to_string(), drop.flow.dst.to_string()),
            Known::Destination => (ANY.into(), drop.flow.dst.to_string()),
            Known::Nothing => (ANY.into(), ANY.into()),
        };
        let tap = |tap: Passage| wire::Passage {
            egress: tap.direction == Direction::Egress,
            key: tap.key,
            passed: tap.passed,
        };
        Self {
            src,
            dst,
            proto: drop.flow.proto.into(),
            sport: drop.flow.sport.into(),
            dport: drop.flow.dport.into(),
            colour: drop.colour == Bank::One,
            reason: drop.reason,
            packets: drop.packets,
            taps: drop.taps.into_iter().map(tap).collect(),
        }
    }
}

impl KernelDrop {
    /// Forgets the source of its flow, or if that is forgotten already, all of it.
    #[cfg(any(target_os = "linux", test))]
    pub(crate) fn blur(&mut self) {
        if self.known == Known::Flow {
            (self.flow.src, self.flow.sport) = (address_of(self.flow.family(), 0), 0);
            self.known = Known::Destination;
        } else {
            (self.flow, self.known) = (NO_FLOW, Known::Nothing);
        }
    }

    /// Rules for all the packets that these could be, as far as their flow is known.
    pub(crate) fn possible_packets(&self) -> Vec<Rule> {
        let exact = Rule::of_packet(&self.flow, 0);
        let any = |rule: Rule, field: Field| rule.with(field, field.any(rule.family));
        match self.known {
            Known::Flow => vec![exact],
            Known::Destination => vec![any(any(exact, Field::Src), Field::Sport)],
            Known::Nothing => Family::ALL.iter().copied().map(Rule::any).collect(),
        }
    }

    /// UDP packets from 10.0.0.1 to 10.0.0.2, with no tap on their way.
    #[cfg(test)]
    pub(crate) fn example(sport: u16, dport: u16, reason: &str, packets: u64) -> Self {
        let (src, dst) = ([10, 0, 0, 1].into(), [10, 0, 0, 2].into());
        Self {
            flow: Flow {
                src,
                dst,
                proto: 17,
                sport,
                dport,
            },
            known: Known::Flow,
            colour: Bank::Zero,
            reason: reason.to_owned(),
            packets,
            taps: Vec::new(),
        }
    }

    /// The drop that a host has sent, if it is valid and its reason is safe to show.
    pub(crate) fn from_wire(drop: wire::Drop) -> Option<Self> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        let tap = |tap: wire::Passage| Passage {
            direction: Direction::ALL[usize::from(tap.egress)],
            key: tap.key,
            passed: tap.passed,
        };
        let (known, src, dst) = match (&*drop.src, &*drop.dst) {
            (ANY, ANY) => (Known::Nothing, NO_FLOW.src, NO_FLOW.dst),
            (ANY, dst) => {
                let dst = dst.parse().ok()?;
                (Known::Destination, address_of(address_bits(dst).0, 0), dst)
            }
            (src, dst) => (Known::Flow, src.parse().ok()?, dst.parse().ok()?),
        };
        Some(Self {
            known,
            flow: Flow {
                src,
                dst,
                proto: drop.proto.try_into().ok()?,
                sport: drop.sport.try_into().ok()?,
                dport: drop.dport.try_into().ok()?,
            },
            colour: Bank::BOTH[usize::from(drop.colour)],
            reason: Some(drop.reason).filter(|it| it.len() <= 64 && it.bytes().all(is_plain))?,
            packets: drop.packets.min(1 << 40),
            taps: drop.taps.into_iter().map(tap).collect(),
        })
    }
}

/// `log` as an entity of its extern.
pub(crate) fn log_entity(log: &wire::DropLog) -> Entity {
    Entity::ExternEntry(ExternEntry {
        extern_type_id: DROPS_IDS.0,
        extern_id: DROPS_IDS.1,
        entry: Some(Any {
            type_url: TYPE_URL.into(),
            value: log.encode_to_vec(),
        }),
    })
}

/// The log in `entry`, if it holds one.
pub(crate) fn log_in(entry: &ExternEntry) -> Option<wire::DropLog> {
    let any = entry
        .entry
        .as_ref()
        .filter(|any| any.type_url == TYPE_URL)?;
    wire::DropLog::decode(&*any.value).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blurred_drop_travels_with_no_address_that_could_pass_for_its_source() {
        let mut drop = KernelDrop::example(5000, 53, "NO_SOCKET", 3);
        for known in [Known::Flow, Known::Destination, Known::Nothing] {
            let sent = wire::Drop::from(drop.clone());
            assert_eq!(sent.src.parse::<IpAddr>().is_ok(), known == Known::Flow);
            assert_eq!(
                (drop.known, KernelDrop::from_wire(sent)),
                (known, Some(drop.clone()))
            );
            drop.blur();
        }
    }
}
