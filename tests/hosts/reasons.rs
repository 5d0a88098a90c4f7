//! Why a host dropped packets, from its kernel to the reports of `watch`.

use std::collections::BTreeMap;
use std::net::UdpSocket;

use serde_json::{Value, json};
use socket2::{Domain, Protocol, Socket, Type};

use crate::fleet::{Fleet, SETTINGS, Watch};
use crate::namespaces::{Namespace, addresses};
use crate::rig::set_option;
use crate::support::{Need, test};

pub fn tests() -> Vec<libtest_mimic::Trial> {
    let needs = [Need::Ebpf, Need::Tool("ethtool"), Need::Tool("setpriv")];
    macro_rules! named {
        ($($body:ident),* $(,)?) => {
            vec![$(test(concat!("reasons::", stringify!($body)), &needs, $body)),*]
        };
    }
    named![
        drops_in_a_host_are_explained_and_those_outside_the_taps_kept_apart,
        a_router_measures_its_own_ingress_against_its_egress,
        a_ping_is_neither_dropped_nor_premarked,
    ]
}

/// Has the firewall of `place` drop the packets to `port` at `hook`.
fn forbid(place: &Namespace, hook: &str, port: u16) {
    let chain =
        format!("chain {hook} {{ type filter hook {hook} priority 0; udp dport {port} drop; }}");
    place
        .run("nft -f -", &format!("table inet firewall {{ {chain}; }}"))
        .unwrap();
}

/// Sends `datagrams` to `port` of the second host, in each family, with `segments` in each call.
fn send(fleet: &Fleet, port: u16, datagrams: usize, segments: usize) {
    for family in 0..2 {
        let bind = || UdpSocket::bind((addresses(0)[family], 0));
        let socket = fleet.network.hosts[0].within(bind).unwrap();
        set_option(&socket, libc::SOL_UDP, libc::UDP_SEGMENT, 1000);
        for _ in 0..datagrams / segments {
            // The sender's own firewall makes this fail.
            let _ = socket.send_to(&vec![0; 1000 * segments], (addresses(1)[family], port));
        }
    }
}

/// The packets of each port and explanation in the reports of `segment`. The loss itself is "lost".
fn explained(watch: &Watch, segment: &str) -> BTreeMap<String, i64> {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let mut sums = BTreeMap::new();
    let mut add = |port: &Value, words: String, packets: &Value| {
        *sums.entry(format!("{port} {words}")).or_default() += packets.as_i64().unwrap();
    };
    let words = |drop: &Value| {
        let words = ["host", "place", "cause", "reason"].map(|key| drop[key].as_str().unwrap());
        words.join(" ")
    };
    for report in watch.reports(segment) {
        for flow in list(&report["flows"]) {
            add(&flow["dport"], "lost".into(), &flow["lost"]);
            for drop in list(&flow["drops"]) {
                add(&flow["dport"], words(&drop), &drop["packets"]);
            }
        }
        for drop in list(&report["drops_outside"]) {
            add(&drop["dport"], words(&drop), &drop["packets"]);
        }
    }
    sums
}

fn drops_in_a_host_are_explained_and_those_outside_the_taps_kept_apart() {
    let fleet = Fleet::new(2, |network| {
        SETTINGS.to_owned() + &network.hosts_section("")
    });
    let (hosts, router) = (&fleet.network.hosts, &fleet.network.router);
    forbid(&hosts[0], "output", 1);
    forbid(router, "forward", 2);
    forbid(&hosts[1], "input", 3);
    let full = hosts[1].within(|| UdpSocket::bind("[::]:4")).unwrap();
    set_option(&full, libc::SOL_SOCKET, libc::SO_RCVBUF, 1);
    // A queue with no room, for port 6 alone.
    let queue = "qdisc add dev eth0 root handle 1: htb\n\
                 class add dev eth0 parent 1: classid 1:6 htb rate 1gbit quantum 1500\n\
                 qdisc add dev eth0 parent 1:6 pfifo limit 0\n";
    hosts[0].run("tc -batch -", queue).unwrap();
    let classify = "table inet classes { chain out { type filter hook postrouting priority 0; udp dport 6 meta priority set \"1:6\"; }; }";
    hosts[0].run("nft -f -", classify).unwrap();
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);

    for (port, segments) in [(1, 1), (2, 1), (3, 5), (4, 1), (5, 1), (6, 5)] {
        send(&fleet, port, 20, segments);
    }
    watch.catch_up();
    full.set_nonblocking(true).unwrap();
    let kept = std::iter::from_fn(|| full.recv(&mut [0]).ok()).count();
    let wanted = json!({
        "1 a before firewall NETFILTER_DROP": 40,
        "2 lost": 40,
        "3 b after firewall NETFILTER_DROP": 40,
        "4 b after socket buffer SOCKET_RCVBUFF": 40 - kept,
        "5 b after no socket NO_SOCKET": 40,
        "6 lost": 40,
        "6 a within queue QDISC_DROP": 40,
    });
    assert_eq!(json!(explained(&watch, "a->b")), wanted);
}

/// A reply echoes the DSCP of its request, and the kernel frees it as having found no socket.
fn a_ping_is_neither_dropped_nor_premarked() {
    let fleet = Fleet::new(2, |network| {
        SETTINGS.to_owned() + &network.hosts_section("")
    });
    let hosts = &fleet.network.hosts;
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);
    let open = || Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::ICMPV4));
    let socket = UdpSocket::from(hosts[0].within(open).unwrap());
    for _ in 0..6 {
        let request = [8, 0, 0xf7, 0xfe, 0, 1, 0, 0];
        socket.send_to(&request, (addresses(1)[0], 0)).unwrap();
        socket.recv(&mut [0; 64]).unwrap();
        watch.until(|record| record["type"] == "report" && record["segment"] == "a->b");
    }
    watch.catch_up();
    let replies = watch
        .reports("b->a")
        .map(|it| it["packets"].as_i64().unwrap());
    assert_eq!(replies.sum::<i64>(), 6);
    assert_eq!(explained(&watch, "b->a"), BTreeMap::new());
    assert!(watch.records.iter().all(|it| it["premarked"].is_null()));
}

fn a_router_measures_its_own_ingress_against_its_egress() {
    let network = "switches: {r: {address: 'p4runtime://10.1.0.1:9559'}}
taps:
  in: {switch: r, interface: to1, direction: ingress}
  out: {switch: r, interface: to2, direction: egress, clear_colour: true}
segments:
  through: {upstream: in, downstream: out, match: {dst: [10.2.0.2, 'fd00:2::2']}}";
    let fleet = Fleet::new(2, |_| SETTINGS.to_owned() + network);
    let router = &fleet.network.router;
    forbid(router, "forward", 2);
    forbid(&fleet.network.hosts[1], "input", 3);
    let _tap = fleet.tap(router);
    let mut watch = fleet.watch(1);
    for _ in 0..5 {
        send(&fleet, 2, 20, 4);
        send(&fleet, 3, 20, 4);
        watch.until(|record| record["type"] == "report");
    }
    watch.catch_up();
    let wanted = json!({"2 lost": 200, "2 r within firewall NETFILTER_DROP": 200});
    assert_eq!(json!(explained(&watch, "through")), wanted);
    let reports = watch.reports("through");
    let packets: i64 = reports.map(|it| it["packets"].as_i64().unwrap()).sum();
    assert_eq!(packets, 400);
}
