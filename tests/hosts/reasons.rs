//! Why a host dropped packets, from its kernel to the reports of `watch`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use crate::fleet::{Fleet, SETTINGS, Watch, start_in};
use crate::namespaces::{Namespace, addresses};
use crate::rig::set_option;
use crate::support::{Need, test};

pub fn tests() -> Vec<libtest_mimic::Trial> {
    let mut tests = Vec::new();
    macro_rules! add {
        ($($need:expr),*; $($body:ident),* $(,)?) => {
            let needs = [Need::Ebpf, Need::Tool("ethtool"), Need::Tool("setpriv"), $($need),*];
            $(tests.push(test(concat!("reasons::", stringify!($body)), &needs, $body));)*
        };
    }
    add![;
        drops_in_a_host_are_explained_and_those_outside_the_taps_kept_apart,
        a_router_measures_its_own_ingress_against_its_egress,
        a_ping_is_neither_dropped_nor_premarked,
        a_firewall_makes_its_segment_fail_and_every_packet_of_it_counts,
        a_healthy_tcp_has_no_unexpected_drops,
        the_log_tells_of_drops_and_of_an_idle_link,
    ];
    add![Need::Kernel(|| File::open(TUN).is_ok()); a_large_packet_that_nobody_has_counted_is_all_its_segments];
    add![Need::Kernel(has_fq_codel); fq_codel_is_a_queue];
    tests
}

const TUN: &str = "/dev/net/tun";

fn has_fq_codel() -> bool {
    let mut command = std::process::Command::new("unshare");
    let tried = command
        .args("--net tc qdisc add dev lo root fq_codel".split(' '))
        .output();
    tried.is_ok_and(|output| output.status.success())
}

/// Two hosts with `more` in their config.
fn pair(more: &str) -> Fleet {
    Fleet::new(2, |network| {
        SETTINGS.to_owned() + &network.hosts_section("") + more
    })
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
    let fleet = pair("");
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

/// A reply echoes the DSCP of its request, and the kernel frees it as having found no socket. The filter
/// of a second `ping` refuses a copy of it.
fn a_ping_is_neither_dropped_nor_premarked() {
    let fleet = pair("");
    let hosts = &fleet.network.hosts;
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);
    let open = || Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::ICMPV4));
    let socket = UdpSocket::from(hosts[0].within(open).unwrap());
    let other_ping = hosts[0].within(open).unwrap();
    let refuse_all = SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0);
    other_ping.attach_filter(&[refuse_all]).unwrap();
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

/// The scope has the sender too, since the router's own neighbour discovery leaves without entering.
fn a_router_measures_its_own_ingress_against_its_egress() {
    let network = "switches: {r: {address: 'p4runtime://10.1.0.1:9559'}}
taps:
  in: {switch: r, interface: to1, direction: ingress}
  out: {switch: r, interface: to2, direction: egress, clear_colour: true}
segments:
  through: {upstream: in, downstream: out, match: {src: [10.1.0.2, 'fd00:1::2'], dst: [10.2.0.2, 'fd00:2::2']}}";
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

/// What the page of `watch` has at `path`.
fn get(fleet: &Fleet, path: &str) -> String {
    let connect = || TcpStream::connect("127.0.0.1:9464");
    let (mut stream, mut reply) = (
        fleet.network.hosts[0].within(connect).unwrap(),
        String::new(),
    );
    write!(
        stream,
        "GET {path} HTTP/1.0\r\nHost: 127.0.0.1:9464\r\n\r\n"
    )
    .unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply.split_once("\r\n\r\n").unwrap().1.to_owned()
}

/// The packets of each rule with a counter in the table `firewall` of `place`.
fn counted_by_firewall(place: &Namespace) -> Vec<i64> {
    let rules = place.run("nft list table inet firewall", "").unwrap();
    let count = |rest: &str| rest.split(' ').next().unwrap().parse().unwrap();
    rules.split("counter packets ").skip(1).map(count).collect()
}

/// There are more flows than the kernel's map, the tap's log and a report can each keep apart.
fn a_firewall_makes_its_segment_fail_and_every_packet_of_it_counts() {
    let fleet =
        pair("expected_drops: [{host: b, cause: firewall, match: {proto: udp, dport: 23}}]");
    let (hosts, router) = (&fleet.network.hosts, &fleet.network.router);
    let rules = "table inet firewall { chain input { type filter hook input priority 0
        ip saddr 10.2.0.1 meta l4proto udp drop
        udp dport 23 counter drop
        meta l4proto udp counter drop; }; }";
    hosts[1].run("nft -f -", rules).unwrap();
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);
    let segment =
        || serde_json::from_str::<Value>(&get(&fleet, "/segment.json?name=a-%3Eb")).unwrap();

    send(&fleet, 23, 50, 1);
    watch.catch_up();
    assert_eq!(segment()["dropped_packets"], 0);

    // The router's own packets are in no pair, so they must take no room and not be counted.
    let senders =
        [&hosts[0], router].map(|place| place.within(|| UdpSocket::bind("0.0.0.0:0")).unwrap());
    for port in 1000..21_000 {
        for socket in &senders {
            socket.send_to(&[0], (addresses(1)[0], port)).unwrap();
        }
    }
    // Health is that of the last reports, so the drops go on until the page has been seen.
    watch.until(|_| {
        send(&fleet, 80, 5, 1);
        let segment = segment();
        segment["health"] == "failing" && segment["drop_rate"].as_f64() > Some(0.5)
    });
    watch.catch_up();

    let [meant, others] = counted_by_firewall(&hosts[1])[..] else {
        panic!("the firewall has two counters")
    };
    assert!(meant == 100 && others > 10_000, "{meant}, {others}");
    let mut totals = [0; 2];
    for report in watch.reports("a->b") {
        assert!(report["drops_outside"].as_array().map_or(0, Vec::len) <= 100);
        for drop in report["drops_outside_total"]
            .as_array()
            .into_iter()
            .flatten()
        {
            totals[usize::from(drop["expected"].is_null())] += drop["packets"].as_i64().unwrap();
        }
    }
    assert_eq!(totals, [meant, others]);
    let metrics = get(&fleet, "/metrics");
    let by_cause =
        r#"host_dropped_packets_total{segment="a->b",host="b",place="after",cause="firewall""#;
    for line in [
        format!(r#"dropped_outside_packets_total{{segment="a->b",place="after"}} {others}"#),
        format!("{by_cause}}} {others}"),
        format!(r#"{by_cause},expected="true"}} {meant}"#),
    ] {
        assert!(
            metrics.contains(&format!("dropsketch_{line}\n")),
            "{line}\n{metrics}"
        );
    }
}

/// The kernel gives a drop reason for each keep-alive probe that it answers.
fn a_healthy_tcp_has_no_unexpected_drops() {
    let fleet = pair("");
    let hosts = &fleet.network.hosts;
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);
    let listener = hosts[1].within(|| TcpListener::bind("[::]:80")).unwrap();
    for address in addresses(1) {
        let mut client = hosts[0]
            .within(|| TcpStream::connect((address, 80)))
            .unwrap();
        let (mut server, _) = listener.accept().unwrap();
        client.write_all(&[0; 3000]).unwrap();
        server.read_exact(&mut [0; 3000]).unwrap();
        set_option(&client, libc::SOL_TCP, libc::TCP_KEEPIDLE, 1);
        set_option(&client, libc::SOL_SOCKET, libc::SO_KEEPALIVE, 1);
        let from = json!(client.local_addr().unwrap().port());
        watch.until(|record| record["drops_outside"][0]["sport"] == from);
        drop(client);
        assert_eq!(server.read(&mut [0]).unwrap(), 0);
    }
    watch.catch_up();
    for record in &watch.records {
        let mut drops = record["drops_outside_total"]
            .as_array()
            .into_iter()
            .flatten();
        assert!(drops.all(|drop| drop["expected"] == true), "{record}");
    }
}

fn the_log_tells_of_drops_and_of_an_idle_link() {
    let fleet = pair("");
    let hosts = &fleet.network.hosts;
    forbid(&hosts[1], "input", 3);
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let log = fleet.folder.path().join("log");
    let mut command = std::process::Command::new("sh");
    let words = r#"exec "$0" watch --no-state -c "$1" >"$2""#;
    command
        .args(["-c", words, env!("CARGO_BIN_EXE_dropsketch")])
        .arg(fleet.config())
        .arg(&log);
    let _watch = start_in(&hosts[0], &mut command);

    let wanted = [
        " idle: No packet entered.\n",
        " outside the taps. None was lost between them.\n    Not in this loss: udp ",
        "    Not in this loss: further flows, ",
    ];
    let (start, mut text) = (Instant::now(), String::new());
    while !wanted.iter().all(|words| text.contains(words)) {
        assert!(start.elapsed() < Duration::from_secs(600), "{text}");
        (0..10).for_each(|_| send(&fleet, 3, 1, 1));
        std::thread::sleep(Duration::from_millis(50));
        text = std::fs::read_to_string(&log).unwrap_or_default();
    }
    // The pair that carries nothing must not look as if its packets had arrived.
    let mut of_the_idle = text.lines().filter(|line| line.contains(" b->a "));
    assert!(!of_the_idle.any(|line| line.contains("No loss")), "{text}");
}

/// A virtual machine hands over many segments as one packet, and does not say how many.
fn a_large_packet_that_nobody_has_counted_is_all_its_segments() {
    let network = "switches: {r: {address: 'p4runtime://10.1.0.1:9559'}}
taps:
  in: {switch: r, interface: guest, direction: ingress}
  out: {switch: r, interface: to2, direction: egress}
segments:
  through: {upstream: in, downstream: out, match: {src: 10.9.0.2}}";
    let fleet = Fleet::new(2, |_| SETTINGS.to_owned() + network);
    let router = &fleet.network.router;
    let mut guest = router
        .within(|| File::options().read(true).write(true).open(TUN))
        .unwrap();
    let mut request = [0_u8; 40];
    request[..5].copy_from_slice(b"guest");
    let flags = libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR;
    request[16..18].copy_from_slice(&(flags as u16).to_ne_bytes());
    // SAFETY: the request has the size of a `struct ifreq`.
    assert_eq!(
        unsafe { libc::ioctl(guest.as_raw_fd(), libc::TUNSETIFF, &mut request) },
        0
    );
    router.run("ip link set guest up", "").unwrap();
    let rules = "table inet firewall { chain forward { type filter hook forward priority 0; tcp dport 2 drop; }; }";
    router.run("nft -f -", rules).unwrap();
    let _tap = fleet.tap(router);
    let mut watch = fleet.watch(1);

    // The header of virtio: TCP over IPv4, with 40 bytes of headers and segments of 1,000.
    let (needs_checksum, tcp_v4) = (1, 1);
    let mut packet = vec![needs_checksum, tcp_v4];
    packet.extend([40_u16, 1000, 20, 16].map(u16::to_ne_bytes).as_flattened());
    let headers =
        etherparse::PacketBuilder::ipv4([10, 9, 0, 2], [10, 2, 0, 2], 64).tcp(5000, 2, 1, 1000);
    headers.write(&mut packet, &[0; 6500]).unwrap();
    guest.write_all(&packet).unwrap();
    watch.catch_up();
    let wanted = json!({"2 lost": 7, "2 r within firewall NETFILTER_DROP": 7});
    assert_eq!(json!(explained(&watch, "through")), wanted);
}

/// Up to Linux 6.12 it gives no reason for the packets that have waited too long.
fn fq_codel_is_a_queue() {
    let fleet = pair("");
    let hosts = &fleet.network.hosts;
    let queue = "qdisc add dev eth0 root handle 1: htb\n\
                 class add dev eth0 parent 1: classid 1:6 htb rate 1mbit quantum 1500\n\
                 qdisc add dev eth0 parent 1:6 fq_codel target 1ms interval 5ms\n";
    hosts[0].run("tc -batch -", queue).unwrap();
    let classify = "table inet classes { chain out { type filter hook postrouting priority 0; udp dport 6 meta priority set \"1:6\"; }; }";
    hosts[0].run("nft -f -", classify).unwrap();
    let _taps = [0, 1].map(|host| fleet.tap(&hosts[host]));
    let mut watch = fleet.watch(2);
    let statistics = || {
        let listing = hosts[0].run("tc -json -statistics qdisc show dev eth0 parent 1:6", "");
        serde_json::from_str::<Value>(&listing.unwrap()).unwrap()[0].take()
    };
    watch.until(|_| {
        send(&fleet, 6, 20, 1);
        statistics()["drops"] != 0
    });
    watch.until(|_| statistics()["qlen"] == 0);
    watch.catch_up();
    let mut found = explained(&watch, "a->b");
    let lost = found.remove("6 lost");
    assert!(
        found
            .keys()
            .all(|words| words.starts_with("6 a within queue ")),
        "{found:?}"
    );
    let dropped = statistics()["drops"].as_i64();
    assert_eq!((lost, Some(found.values().sum())), (dropped, dropped));
}
