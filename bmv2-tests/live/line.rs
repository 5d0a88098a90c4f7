//! A line of four network namespaces: a sender, a switch, a router that drops, and a switch.

use std::io;
use std::net::UdpSocket;

use dropsketch::config::Protocol;
use dropsketch::lab::bmv2::{Bmv2, Builder};

use crate::support::namespaces::Namespace;

/// The far end, which no host has. Packets for it leave the second switch and go nowhere.
pub const DESTINATIONS: [&str; 2] = ["198.51.100.9", "2001:db8:2::9"];
const SOURCES: [&str; 2] = ["192.0.2.1", "2001:db8:1::1"];
/// The Ethernet address of every interface.
const MAC: &str = "02:00:00:00:00:01";

/// Packets enter each namespace by `in`, and leave it by `out`.
pub struct Line {
    pub sender: Namespace,
    pub router: Namespace,
    switches: [Namespace; 2],
}

impl Line {
    pub fn new() -> io::Result<Self> {
        let (sender, router) = (Namespace::new()?, Namespace::router()?);
        let [first, second] = [Namespace::new()?, Namespace::new()?];
        // Without addresses of its own and without ARP, a link carries only our packets.
        let quiet = format!("address {MAC} addrgenmode none arp off multicast off");
        sender.cable("out", &first, "in", &quiet)?;
        first.cable("out", &router, "in", &quiet)?;
        router.cable("out", &second, "in", &quiet)?;
        second.cable("out", &second, "end", &quiet)?;
        for (source, destination) in SOURCES.iter().zip(DESTINATIONS) {
            let onward = format!(
                "route add {destination} dev out\n\
                 neighbour replace {destination} lladdr {MAC} dev out\n"
            );
            let (own, back) = (
                format!("address add {source} dev out\n"),
                format!("route add {source} dev in\n"),
            );
            sender.run("ip -batch -", &(own + &onward))?;
            router.run("ip -batch -", &(back + &onward))?;
        }
        Ok(Self {
            sender,
            router,
            switches: [first, second],
        })
    }

    /// The switch before the router if `number` is 0, and the one after it if that is 1.
    pub fn switch(&self, number: usize, protocol: Protocol) -> Builder {
        Bmv2::builder(protocol)
            .namespace(self.switches[number].path())
            .interface(1, "in")
            .interface(2, "out")
    }

    /// An IPv4 and an IPv6 socket of the sender.
    pub fn sockets(&self) -> [UdpSocket; 2] {
        SOURCES.map(|source| (self.sender.within(|| UdpSocket::bind((source, 4000)))).unwrap())
    }
}
