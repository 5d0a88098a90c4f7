//! A fleet of the hosts a, b and c around the router r, with no offloads, and taps on a and b.
//!
//! The hosts have 10.1.0.2 and fd00:1::2, 10.2.0.2 and so on. The router reaches them by `to1`,
//! `to2` and `to3`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::process::Output;

use dropsketch::flow::Flow;

use crate::support::commands::{Running, fail, succeed};
use crate::support::fleet::Fleet;
use crate::support::namespaces::{self, FORWARD, Namespace};
use crate::support::watch::Watch;

/// The flags of a tap that counts with a packet socket, and of one that must use eBPF.
pub const SOCKET: &str = "--packet-socket --nftables";
pub const KERNEL: &str = "";

const HOSTS: [&str; 3] = ["a", "b", "c"];

fn number(host: &str) -> usize {
    HOSTS.iter().position(|&name| name == host).unwrap()
}

/// The IPv4 and the IPv6 address of `host`.
pub fn addresses(host: &str) -> [IpAddr; 2] {
    namespaces::addresses(number(host))
}

pub struct Net(pub Fleet);

impl Net {
    pub fn new() -> Self {
        let net = Self(Fleet::new(HOSTS.len(), |_| String::new()));
        for (n, host) in (1..).zip(HOSTS) {
            net.end_offloads(host, "eth0", &format!("to{n}"));
        }
        net
    }

    /// Joins one more interface of `host` to one of the router.
    pub fn cable(&self, host: &str, its: &str, routers: &str) {
        self.at(host).cable(its, self.at("r"), routers, "").unwrap();
        self.end_offloads(host, its, routers);
    }

    fn end_offloads(&self, host: &str, its: &str, routers: &str) {
        for (place, end) in [(host, its), ("r", routers)] {
            self.sh(place, &format!("ethtool -K {end} tso off gso off gro off"));
        }
    }

    /// The namespace of a host, or of the router.
    pub fn at(&self, name: &str) -> &Namespace {
        match name {
            "r" => &self.0.network.router,
            host => &self.0.network.hosts[number(host)],
        }
    }

    pub fn sh(&self, name: &str, script: &str) -> String {
        self.at(name).run("sh -e", script).unwrap()
    }

    /// What `open` makes in the namespace of `host`, such as a socket.
    pub fn inside<T: Send>(&self, host: &str, open: impl FnOnce() -> T + Send) -> T {
        self.at(host).within(|| Ok(open())).unwrap()
    }

    /// Runs `dropsketch` on a, with these words and the config.
    pub fn output(&self, words: &str) -> Output {
        self.inside("a", || self.0.command(words).output().unwrap())
    }

    /// The stdout of such a command, which must succeed.
    pub fn succeed(&self, words: &str) -> String {
        self.inside("a", || succeed(&mut self.0.command(words)))
    }

    /// The stderr of such a command, which must fail.
    pub fn fail(&self, words: &str) -> String {
        self.inside("a", || fail(&mut self.0.command(words)))
    }

    /// Writes the config, with a tap on each direction of `eth0` of a and b, and with `rest`.
    pub fn configure(&self, rest: &str) {
        let text = format!(
            "sketch: {{victims: 100, success: 0.99999}}\nepoch: 400ms\ndrain: 50ms\ntimeout: 30s\n\
             switches:\n  a: {{address: 'p4runtime://10.1.0.2:9559'}}\n  b: {{address: 'p4runtime://10.2.0.2:9559'}}\n\
             taps:\n  a_out: {{switch: a, interface: eth0, direction: egress}}\n  a_in: {{switch: a, interface: eth0, direction: ingress}}\n  \
             b_out: {{switch: b, interface: eth0, direction: egress}}\n  b_in: {{switch: b, interface: eth0, direction: ingress}}\n{rest}"
        );
        std::fs::write(self.0.config(), text).unwrap();
    }

    /// Starts `dropsketch tap` on a and b.
    pub fn taps(&self, flags: &str) -> [Running; 2] {
        ["a", "b"].map(|host| self.0.tap_with(self.at(host), flags))
    }

    /// Starts `watch` on a, and waits for the first reports of its `segments`.
    pub fn watch(&self, segments: usize, flags: &str) -> Watch {
        let mut watch = self.0.watch_in(self.at("a"), segments, flags);
        watch.epochs(2);
        watch
    }

    /// Gives the router these rules for the packets that it forwards, in place of any others.
    ///
    /// A rule that ends in `jump lose` drops a packet, and counts it for [`Self::dropped`].
    pub fn forward(&self, rules: &str) {
        self.at("r").filter(FORWARD, rules).unwrap();
    }

    /// The router's own count of the packets that it has dropped.
    pub fn dropped(&self) -> BTreeMap<Flow, i64> {
        self.at("r").dropped().unwrap()
    }

    /// Ends the loss, and checks that `watch` lists all of it and nothing else.
    #[track_caller]
    pub fn assert_exact(&self, watch: &mut Watch) {
        self.forward("");
        watch.catch_up();
        assert_eq!(watch.listed(), self.dropped());
    }
}
