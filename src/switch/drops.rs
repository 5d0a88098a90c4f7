//! What a host's kernel says of the packets that it dropped, and how that travels.

use std::net::IpAddr;

use prost::Message;

use super::wire::dropsketch::v1 as wire;
use super::wire::google::rpc::Any;
use super::wire::p4::v1::{ExternEntry, entity::Entity};
use crate::config::Direction;
use crate::flow::Flow;
use crate::target::Bank;

/// The name of the extern by which a host offers `dropsketch.v1.DropLog` reads.
pub(crate) const DROPS_EXTERN: &str = "dropsketch.DropLog";
/// Its type and instance ids.
pub(crate) const DROPS_IDS: (u32, u32) = (0xd6, 0xd600_0001);
const TYPE_URL: &str = "type.googleapis.com/dropsketch.v1.DropLog";

/// Packets of one flow that a host's kernel dropped, at one place and for one reason.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelDrop {
    pub(crate) flow: Flow,
    /// The colour that they carried.
    pub(crate) colour: Bank,
    /// The kernel's name for the reason, such as `NETFILTER_DROP`.
    pub(crate) reason: String,
    pub(crate) packets: u64,
    /// The host's taps on their way.
    pub(crate) taps: Vec<Passage>,
}

/// A tap on the way of a dropped packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Passage {
    pub direction: Direction,
    /// Its key in the tap table.
    pub key: u32,
    /// Whether it had counted the packet.
    pub passed: bool,
}

impl From<KernelDrop> for wire::Drop {
    fn from(drop: KernelDrop) -> Self {
        let [src, dst] = [drop.flow.src, drop.flow.dst].map(|address| address.to_string());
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
    /// The drop that a host has sent, if it is valid and its reason is safe to show.
    pub(crate) fn from_wire(drop: wire::Drop) -> Option<Self> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        let tap = |tap: wire::Passage| Passage {
            direction: Direction::ALL[usize::from(tap.egress)],
            key: tap.key,
            passed: tap.passed,
        };
        Some(Self {
            flow: Flow {
                src: drop.src.parse::<IpAddr>().ok()?,
                dst: drop.dst.parse().ok()?,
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
