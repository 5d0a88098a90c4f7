//! Hosts a, b and c around the router r, each in a network namespace.
//!
//! Host number n has 10.n.0.2 and fd00:n::2 on `eth0`. The router's interfaces are named after them.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::IpAddr;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use dropsketch::flow::Flow;
use tempfile::TempDir;

use crate::support::commands::{Running, succeed};
use crate::support::namespaces;

/// The flags of a tap that counts with a packet socket, and of one that uses eBPF where it may.
pub const SOCKET: &str = "--packet-socket --nftables";
pub const KERNEL: &str = "--nftables";

const HOSTS: [&str; 3] = ["a", "b", "c"];

/// The IPv4 and the IPv6 address of `host`.
pub fn addresses(host: &str) -> [IpAddr; 2] {
    let number = 1 + HOSTS.iter().position(|&name| name == host).unwrap();
    [format!("10.{number}.0.2"), format!("fd00:{number}::2")].map(|text| text.parse().unwrap())
}

/// The namespaces, which are deleted when this is dropped.
pub struct Net {
    prefix: String,
    pub folder: TempDir,
}

impl Net {
    pub fn new() -> Self {
        static NETS: AtomicU32 = AtomicU32::new(0);
        let prefix = format!(
            "dropsketch-{}-{}",
            std::process::id(),
            NETS.fetch_add(1, Ordering::Relaxed)
        );
        let net = Self {
            prefix,
            folder: TempDir::new().unwrap(),
        };
        for name in ["r", "a", "b", "c"] {
            succeed(Command::new("ip").args(["netns", "add", &net.name(name)]));
            net.sh(
                name,
                "ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad",
            );
        }
        net.sh(
            "r",
            "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding",
        );
        for (n, host) in (1..).zip(HOSTS) {
            net.cable(host, "eth0", host);
            net.sh("r", &format!("ip address add 10.{n}.0.1/24 dev {host}; ip address add fd00:{n}::1/64 dev {host}"));
            net.sh(
                host,
                &format!(
                    "ip address add 10.{n}.0.2/24 dev eth0; ip address add fd00:{n}::2/64 dev eth0
                 ip route add default via 10.{n}.0.1; ip route add default via fd00:{n}::1"
                ),
            );
        }
        net
    }

    /// Joins an interface of `host` to one of the router, with no offloads.
    pub fn cable(&self, host: &str, its: &str, routers: &str) {
        self.sh(
            "r",
            &format!(
                "ip link add name {routers} type veth peer name {its} netns {}",
                self.name(host)
            ),
        );
        for (name, interface) in [(host, its), ("r", routers)] {
            self.sh(
                name,
                &format!(
                    "ethtool -K {interface} tso off gso off gro off; ip link set dev {interface} up"
                ),
            );
        }
    }

    fn name(&self, host: &str) -> String {
        format!("{}-{host}", self.prefix)
    }

    fn command(&self, host: &str, program: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.name(host), program])
            .current_dir(&self.folder);
        command
    }

    pub fn sh(&self, host: &str, script: &str) -> String {
        succeed(self.command(host, "sh").args(["-ec", script]))
    }

    pub fn dropsketch(&self, host: &str, words: &str) -> Command {
        let mut command = self.command(host, env!("CARGO_BIN_EXE_dropsketch"));
        command.args(words.split(' '));
        command
    }

    /// What `open` makes in the namespace of `host`, such as a socket.
    pub fn inside<T: Send>(&self, host: &str, open: impl FnOnce() -> T + Send) -> T {
        namespaces::inside(&self.name(host), open)
    }

    /// Writes `net.yaml`, with a tap on each direction of `eth0` of a and b, and with `rest`.
    pub fn configure(&self, rest: &str) {
        let text = format!(
            "sketch: {{victims: 100, success: 0.99999}}\nepoch: 400ms\ndrain: 50ms\ntimeout: 30s\n\
             switches:\n  a: {{address: 'p4runtime://10.1.0.2:9559'}}\n  b: {{address: 'p4runtime://10.2.0.2:9559'}}\n\
             taps:\n  a_out: {{switch: a, interface: eth0, direction: egress}}\n  a_in: {{switch: a, interface: eth0, direction: ingress}}\n  \
             b_out: {{switch: b, interface: eth0, direction: egress}}\n  b_in: {{switch: b, interface: eth0, direction: ingress}}\n{rest}"
        );
        std::fs::write(self.folder.path().join("net.yaml"), text).unwrap();
    }

    /// Starts `dropsketch tap` on a and b.
    pub fn taps(&self, flags: &str) -> [Running; 2] {
        ["a", "b"].map(|host| {
            let words =
                format!("tap -c net.yaml --switch {host} --listen 0.0.0.0:9559 --insecure {flags}");
            let mut tap = Running::start(&mut self.dropsketch(host, words.trim_end()));
            tap.wait_for_note("serving ");
            tap
        })
    }

    /// Gives the router these rules for the packets that it forwards, in place of any others.
    ///
    /// A rule that ends in `jump lose` drops a packet, and counts it for [`Self::dropped`].
    pub fn forward(&self, rules: &str) {
        let script = namespaces::dropping("inet", "forward", rules);
        let mut nft = self
            .command("r", "nft")
            .args(["-f", "-"])
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        nft.stdin
            .take()
            .unwrap()
            .write_all(script.as_bytes())
            .unwrap();
        assert!(nft.wait().unwrap().success(), "{script}");
    }

    /// The router's own count of the packets that it has dropped.
    pub fn dropped(&self) -> BTreeMap<Flow, i64> {
        namespaces::dropped(&self.sh("r", "nft -j list ruleset"))
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        for name in ["r", "a", "b", "c"] {
            let _ = Command::new("ip")
                .args(["netns", "delete", &self.name(name)])
                .status();
        }
    }
}
