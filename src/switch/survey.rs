//! What a host notices beside the counts of its taps, and how that travels.

use std::collections::BTreeMap;
use std::sync::Arc;

use prost::Message;

use super::wire::dropsketch::v1 as wire;
use super::wire::google::rpc::Any;
use super::wire::p4::v1::{ExternEntry, entity::Entity};
use crate::config::Direction;
use crate::flow::Flow;

pub(crate) use wire::{Flaw, flaw::Kind as FlawKind};

/// The name of the extern by which a host offers `dropsketch.v1.Survey` reads.
pub(crate) const SURVEY_EXTERN: &str = "dropsketch.Survey";
/// Its type and instance ids.
pub(crate) const SURVEY_IDS: (u32, u32) = (0xd8, 0xd800_0001);
const TYPE_URL: &str = "type.googleapis.com/dropsketch.v1.Survey";

/// What a host has noticed beside the counts of its taps, for `check` to explain them with.
///
/// That of a switch is empty, and so is that of a host whose tap is of an earlier release.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Survey(pub(crate) Arc<[Noticed]>);

/// What a host has noticed in one direction of an interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Noticed {
    pub interface: String,
    pub direction: Direction,
    /// Flows that passed, and that no tap had in scope. A busy host gives only the first few thousand.
    pub uncounted: BTreeMap<Flow, Uncounted>,
    pub flaws: Vec<Flaw>,
    /// The interfaces that its packets pass too, such as a VLAN's parent or a bond's members.
    pub beneath: Vec<String>,
    /// Whether it may wrap its packets in others.
    pub is_tunnel: bool,
    /// The UDP port to which it sends those, if the kernel says.
    pub tunnel_port: Option<u16>,
}

/// The packets of a flow that no tap had in scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Uncounted {
    /// By the colour that they carried.
    pub packets: [u64; 2],
    /// Whether the address at this host's end is its own, or on a network that only it leads to,
    /// such as that of its containers.
    pub is_local: bool,
}

impl Flaw {
    #[cfg(target_os = "linux")]
    pub(crate) fn new(kind: FlawKind, text: String, fix: String) -> Self {
        let kind = kind.into();
        Self { kind, text, fix }
    }
}

impl Survey {
    /// What was noticed in `direction` of `interface`.
    pub(crate) fn at(&self, interface: &str, direction: Direction) -> Option<&Noticed> {
        let mut hooks = self.0.iter();
        hooks.find(|hook| hook.interface == interface && hook.direction == direction)
    }

    /// It as an entity of its extern.
    pub(crate) fn to_entity(&self) -> Entity {
        let hooks = self.0.iter().map(Noticed::to_wire).collect();
        Entity::ExternEntry(ExternEntry {
            extern_type_id: SURVEY_IDS.0,
            extern_id: SURVEY_IDS.1,
            entry: Some(Any {
                type_url: TYPE_URL.into(),
                value: wire::Survey { hooks }.encode_to_vec(),
            }),
        })
    }

    /// The survey in `entry`, if it holds one. Flows that are not valid are left out.
    pub(crate) fn from_entry(entry: &ExternEntry) -> Option<Self> {
        let any = (entry.entry.as_ref()).filter(|any| any.type_url == TYPE_URL)?;
        let hooks = wire::Survey::decode(&*any.value).ok()?.hooks;
        Some(Self(hooks.into_iter().map(Noticed::from_wire).collect()))
    }
}

impl Noticed {
    /// Whether it is a tunnel, and `outer` could be the flow that its packets are wrapped in.
    pub fn may_be_carried_by(&self, outer: &Flow) -> bool {
        self.is_tunnel
            && match self.tunnel_port {
                Some(port) => outer.proto == 17 && outer.dport == port,
                None => outer.is_tunnel(),
            }
    }

    fn to_wire(&self) -> wire::Noticed {
        let uncounted = |(flow, seen): (&Flow, &Uncounted)| wire::Uncounted {
            src: flow.src.to_string(),
            dst: flow.dst.to_string(),
            proto: flow.proto.into(),
            sport: flow.sport.into(),
            dport: flow.dport.into(),
            plain: seen.packets[0],
            coloured: seen.packets[1],
            is_local: seen.is_local,
        };
        wire::Noticed {
            interface: self.interface.clone(),
            egress: self.direction == Direction::Egress,
            uncounted: self.uncounted.iter().map(uncounted).collect(),
            flaws: self.flaws.clone(),
            beneath: self.beneath.clone(),
            is_tunnel: self.is_tunnel,
            tunnel_port: self.tunnel_port.map_or(0, u32::from),
        }
    }

    fn from_wire(hook: wire::Noticed) -> Self {
        let uncounted = |seen: wire::Uncounted| {
            let flow = Flow {
                src: seen.src.parse().ok()?,
                dst: seen.dst.parse().ok()?,
                proto: seen.proto.try_into().ok()?,
                sport: seen.sport.try_into().ok()?,
                dport: seen.dport.try_into().ok()?,
            };
            // With this bound no sum over a reply's flows overflows.
            let packets = [seen.plain, seen.coloured].map(|packets| packets.min(1 << 36));
            let is_local = seen.is_local;
            (flow.src.is_ipv4() == flow.dst.is_ipv4())
                .then_some((flow, Uncounted { packets, is_local }))
        };
        Self {
            interface: hook.interface,
            direction: Direction::ALL[usize::from(hook.egress)],
            uncounted: hook.uncounted.into_iter().filter_map(uncounted).collect(),
            flaws: hook.flaws,
            beneath: hook.beneath,
            is_tunnel: hook.is_tunnel,
            tunnel_port: hook.tunnel_port.try_into().ok().filter(|&port| port != 0),
        }
    }
}
