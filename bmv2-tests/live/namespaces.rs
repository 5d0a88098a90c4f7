//! A line of four network namespaces: a sender, a switch, a router that drops, and a switch.

use std::io::Write;
use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::commands::succeed;
use crate::support::namespaces::inside;

/// The far end, which no host has. Packets for it leave the second switch and go nowhere.
pub const DESTINATIONS: [&str; 2] = ["198.51.100.9", "2001:db8:2::9"];
const SOURCES: [&str; 2] = ["192.0.2.1", "2001:db8:1::1"];
const ROLES: [&str; 4] = ["sender", "first", "router", "second"];

/// The namespaces, which are deleted when this is dropped.
pub struct Line(String);

impl Line {
    pub fn new() -> Self {
        static LINES: AtomicU32 = AtomicU32::new(0);
        let line = Self(format!(
            "dropsketch-{}-{}",
            std::process::id(),
            LINES.fetch_add(1, Ordering::Relaxed)
        ));
        for role in ROLES {
            succeed(Command::new("ip").args(["netns", "add", &line.name(role)]));
            line.ip(role, "link set lo up");
        }
        let cables = [
            ("sender", "out", "first", "in"),
            ("first", "out", "router", "in"),
            ("router", "out", "second", "in"),
            ("second", "out", "second", "end"),
        ];
        for (from, near, to, far) in cables {
            line.ip(from, &format!("link add name {near} type veth peer name {far} address 02:00:00:00:00:01 netns {}", line.name(to)));
            for (role, interface) in [(from, near), (to, far)] {
                // Without addresses of its own and without ARP, a link carries only our packets.
                line.ip(
                    role,
                    &format!("link set dev {interface} addrgenmode none arp off multicast off"),
                );
                line.ip(role, &format!("link set dev {interface} up"));
            }
        }
        line.feed(
            "router",
            "tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding",
            "1",
        );
        for (source, destination) in SOURCES.iter().zip(DESTINATIONS) {
            line.ip("sender", &format!("address add {source} dev out"));
            line.ip("router", &format!("route add {source} dev in"));
            for role in ["sender", "router"] {
                line.ip(role, &format!("route add {destination} dev out"));
                line.ip(
                    role,
                    &format!("neighbour replace {destination} lladdr 02:00:00:00:00:01 dev out"),
                );
            }
        }
        line
    }

    pub fn name(&self, role: &str) -> String {
        format!("{}-{role}", self.0)
    }

    fn ip(&self, role: &str, words: &str) {
        succeed(
            Command::new("ip")
                .args(["-n", &self.name(role)])
                .args(words.split(' ')),
        );
    }

    /// `words` as a command in the namespace of `role`.
    pub fn command(&self, role: &str, words: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.name(role)])
            .args(words.split(' '));
        command
    }

    /// Runs `words` with `input` on its stdin.
    pub fn feed(&self, role: &str, words: &str, input: &str) {
        let mut child = self
            .command(role, words)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(input.as_bytes())
            .unwrap();
        assert!(child.wait().unwrap().success(), "{words}");
    }

    /// An IPv4 and an IPv6 socket of the sender.
    pub fn sockets(&self) -> [UdpSocket; 2] {
        inside(&self.name("sender"), || {
            SOURCES.map(|source| UdpSocket::bind((source, 4000)).unwrap())
        })
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        for role in ROLES {
            let _ = Command::new("ip")
                .args(["netns", "delete", &self.name(role)])
                .status();
        }
    }
}
