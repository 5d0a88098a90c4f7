//! Real tcpdump at both ends of a Linux router, against the router's own counts of its drops.

use std::process::Command;

use libtest_mimic::Trial;

use crate::run::Folder;
use crate::support::commands::{Running, succeed, victims, wait_until};
use crate::support::fleet::start_in;
use crate::support::namespaces::{FORWARD, Network, addresses, name};
use crate::support::{self, Need};

const NEEDS: [Need; 4] = [
    Need::Namespaces,
    Need::Tool("tcpdump"),
    Need::Tool("ethtool"),
    Need::Tool("python3"),
];

pub fn tests() -> Vec<Trial> {
    // Each with what must show that the captures really were of that kind.
    let variants = [
        ("default_offloads", "cross the path whole"),
        ("any_on_a_bridge", "are copies"),
        ("segments_on_the_wire", "offload cut up or joined"),
    ];
    let test = |(variant, says)| {
        support::test(format!("tcpdump/{variant}"), &NEEDS, move || {
            check(variant, says)
        })
    };
    variants.map(test).into()
}

/// Moves the addresses of `host` to a bridge that has its `eth0`.
fn bridge(network: &Network, host: usize, has_segments_on_the_wire: bool) {
    let n = host + 1;
    let mut script = format!(
        "ip address flush dev eth0
         ip link add br0 up type bridge mcast_snooping 0
         ip link set eth0 master br0
         ip address add 10.{n}.0.2/24 dev br0
         ip address add fd00:{n}::2/64 dev br0
         ip route replace default via 10.{n}.0.1 dev br0
         ip route replace default via fd00:{n}::1 dev br0\n"
    );
    if has_segments_on_the_wire {
        // As with a real card: the host sends and receives large packets, and the router sees none.
        script += "ethtool -K eth0 tso off gso off gro on; ethtool -K br0 tso on";
        let routers = format!("ethtool -K to{n} tso off gso off gro off");
        network.router.run(&routers, "").unwrap();
    }
    network.hosts[host].run("sh -e", &script).unwrap();
}

/// Starts tcpdump on `device` of `host`, and waits until it captures.
fn capture(network: &Network, host: usize, device: &str, folder: &Folder) -> Running {
    let mut tcpdump = Command::new("tcpdump");
    tcpdump.args(format!("-i {device} -Z root -B 65536 -s 160 -U -w").split(' '));
    tcpdump.arg(folder.path(&format!("{}.pcap", name(host))));
    let mut tcpdump = start_in(&network.hosts[host], &mut tcpdump);
    tcpdump.wait_for_note("listening");
    tcpdump
}

fn check(variant: &str, says: &str) {
    let (network, folder) = (Network::new(2).unwrap(), Folder::new());
    let device = match variant {
        "default_offloads" => "eth0",
        "any_on_a_bridge" => "any",
        _ => "br0",
    };
    if device != "eth0" {
        (0..2).for_each(|host| bridge(&network, host, device == "br0"));
    }
    let captures = [0, 1].map(|host| capture(&network, host, device, &folder));
    // Each of the eight flows has a rule that counts for itself, so that none is spared by chance.
    let mut rules = String::new();
    for source in (0..2).flat_map(addresses) {
        let ip = if source.is_ipv4() { "ip" } else { "ip6" };
        for proto in ["tcp", "udp"] {
            rules += &format!(
                "{ip} saddr {source} meta l4proto {proto} numgen inc mod 41 == 20 jump lose\n"
            );
        }
    }
    network.router.filter(FORWARD, &rules).unwrap();

    let traffic = |role| {
        let mut python = Command::new("python3");
        python.args(["-c", include_str!("traffic.py"), role]);
        python
    };
    let on_a = |role| network.hosts[0].within(|| Ok(succeed(&mut traffic(role))));
    let server = start_in(&network.hosts[1], &mut traffic("serve"));
    on_a("talk").unwrap();
    assert_eq!(server.finish().0, Some(0));
    let dropped = network.stop_dropping().unwrap();
    on_a("finish").unwrap();

    for (mut tcpdump, file) in captures.into_iter().zip(["a.pcap", "b.pcap"]) {
        wait_until("the last packet is captured", || {
            String::from_utf8_lossy(&folder.read(file)).contains("the last packet")
        });
        tcpdump.signal(libc::SIGINT);
        let missed = tcpdump.wait_for_note("dropped by kernel");
        assert_eq!(missed, "0 packets dropped by kernel");
        tcpdump.finish();
    }
    assert_eq!(dropped.len(), 8, "{dropped:?}");
    let run = folder.run("compare a.pcap b.pcap -f json");
    assert_eq!(
        victims(&run.exits(0).says(says).json()),
        dropped,
        "{}",
        run.err
    );
}
