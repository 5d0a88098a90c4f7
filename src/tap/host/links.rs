//! How a host's interfaces lie on one another, and which addresses are behind them.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use super::netlink::{Attributes, Netlink, u32_at, u64_at};

/// The size of `struct ifinfomsg` and of `struct rtmsg`.
const LINK_MESSAGE: usize = 16;
const ROUTE_MESSAGE: usize = 12;

/// Kinds of interface whose packets go on, as they are, by their parent.
const STACKED: [&str; 5] = ["vlan", "macvlan", "macvtap", "ipvlan", "ipvtap"];
/// Kinds of interface whose packets go on inside others. Behind `tun` that is up to a program.
const TUNNELS: [&str; 10] = [
    "vxlan",
    "geneve",
    "bareudp",
    "gretap",
    "ip6gretap",
    "erspan",
    "wireguard",
    "xfrm",
    "ovpn",
    "tun",
];

/// An interface, as rtnetlink describes it.
pub(super) struct Link {
    pub index: u32,
    pub name: String,
    /// As `ip link add type` has it. It is empty for a card.
    pub kind: String,
    /// The interface that it is stacked on, and the bridge or bond that it is a member of.
    parent: Option<u32>,
    master: Option<u32>,
    /// The UDP port to which a tunnel sends.
    pub tunnel_port: Option<u16>,
    /// The packets that its driver has sent, and those that it has failed to send.
    pub sent: u64,
    pub dropped: u64,
    /// How often its carrier has come or gone, unless it is down now.
    pub carrier_changes: Option<u32>,
}

impl Link {
    pub fn get(netlink: &Netlink, index: u32) -> io::Result<Self> {
        let question = [0, index, 0, 0].map(u32::to_ne_bytes);
        let answer = netlink.get(libc::RTM_GETLINK, question.as_flattened())?;
        Self::parse(&answer).ok_or(io::ErrorKind::InvalidData.into())
    }

    pub fn all(netlink: &Netlink) -> io::Result<Vec<Self>> {
        let answers = netlink.dump(libc::RTM_GETLINK, &[0; LINK_MESSAGE])?;
        Ok(answers.iter().filter_map(|it| Self::parse(it)).collect())
    }

    fn parse(message: &[u8]) -> Option<Self> {
        const VXLAN_PORT: u16 = 15;
        const GENEVE_PORT: u16 = 5;
        let all = Attributes::after(message, LINK_MESSAGE);
        let info = all.nested(libc::IFLA_LINKINFO);
        let (kind, data) = (
            info.text(libc::IFLA_INFO_KIND),
            info.nested(libc::IFLA_INFO_DATA),
        );
        let port = match &*kind {
            "vxlan" => data.get(VXLAN_PORT),
            "geneve" => data.get(GENEVE_PORT),
            _ => None,
        };
        let is_stacked = STACKED.contains(&&*kind) && all.get(libc::IFLA_LINK_NETNSID).is_none();
        // `struct rtnl_link_stats64` has packets, bytes, errors and drops, each as received and sent.
        let counters = all.get(libc::IFLA_STATS64).unwrap_or_default();
        let [sent, errors, drops] = [1, 5, 7].map(|at| u64_at(counters, 8 * at).unwrap_or(0));
        let is_running = u32_at(message, 8)? & libc::IFF_RUNNING as u32 != 0;
        Some(Self {
            index: u32_at(message, 4)?,
            name: all.text(libc::IFLA_IFNAME),
            parent: all.number(libc::IFLA_LINK).filter(|_| is_stacked),
            master: all.number(libc::IFLA_MASTER),
            tunnel_port: port.and_then(|port| Some(u16::from_be_bytes(*port.first_chunk()?))),
            sent,
            dropped: errors + drops,
            carrier_changes: (all.number(libc::IFLA_CARRIER_CHANGES)).filter(|_| is_running),
            kind,
        })
    }

    pub fn is_tunnel(&self) -> bool {
        TUNNELS.contains(&&*self.kind)
    }

    /// Those of `all` that its packets pass too, at any depth.
    pub fn beneath<'a>(&self, all: &'a [Self]) -> Vec<&'a Self> {
        let (mut found, mut known) = (Vec::<&Self>::new(), BTreeSet::from([self.index]));
        let mut upper = Some((self.index, self.parent));
        for next in 0.. {
            let Some((index, parent)) = upper else { break };
            let is_lower = |link: &Self| parent == Some(link.index) || link.master == Some(index);
            found.extend((all.iter()).filter(|link| is_lower(link) && known.insert(link.index)));
            upper = found.get(next).map(|link| (link.index, link.parent));
        }
        found
    }
}

/// The route to an address.
struct Route {
    kind: u8,
    is_default: bool,
    interface: Option<u32>,
    gateway: Option<Vec<u8>>,
}

impl Route {
    /// The route to the address with these 4 or 16 bytes.
    fn to(netlink: &Netlink, address: &[u8]) -> Option<Self> {
        /// Asks for the entry of the routing table, which has the length of its prefix.
        const FIB_MATCH: u32 = 0x2000;
        const VIA: u16 = 18;
        let family = match address.len() {
            4 => libc::AF_INET,
            _ => libc::AF_INET6,
        };
        let question = [
            &[family as u8, 8 * address.len() as u8, 0, 0, 0, 0, 0, 0][..],
            &FIB_MATCH.to_ne_bytes(),
            &(4 + address.len() as u16).to_ne_bytes(),
            &libc::RTA_DST.to_ne_bytes(),
            address,
        ];
        let answer = netlink.get(libc::RTM_GETROUTE, &question.concat()).ok()?;
        let all = Attributes::after(&answer, ROUTE_MESSAGE);
        // A gateway of the other family comes after two bytes that say so.
        let gateway = (all.get(libc::RTA_GATEWAY)).or_else(|| all.get(VIA)?.get(2..));
        Some(Self {
            kind: *answer.get(7)?,
            is_default: answer[1] == 0,
            interface: all.number(libc::RTA_OIF),
            gateway: gateway
                .filter(|it| matches!(it.len(), 4 | 16))
                .map(Vec::from),
        })
    }
}

/// Whether `address` is the host's own, or on a network that is attached to it by another interface
/// than the `tapped` ones. That is where containers and virtual machines are.
pub(super) fn is_local(netlink: &Netlink, address: IpAddr, tapped: &[u32]) -> bool {
    let route = match address {
        IpAddr::V4(address) => Route::to(netlink, &address.octets()),
        IpAddr::V6(address) => Route::to(netlink, &address.octets()),
    };
    let is_own = |route: &Route| route.kind == libc::RTN_LOCAL;
    route.is_some_and(|route| {
        // Some container networks are routed by way of one of the host's own addresses.
        let is_direct = (route.gateway.as_ref())
            .is_none_or(|gateway| Route::to(netlink, gateway).as_ref().is_some_and(is_own));
        let is_untapped = route.interface.is_some_and(|it| !tapped.contains(&it));
        is_own(&route)
            || route.kind == libc::RTN_UNICAST && !route.is_default && is_direct && is_untapped
    })
}
