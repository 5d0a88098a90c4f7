//! The loss of every pair of hosts, against the counters of their router.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::fleet::{Fleet, SETTINGS};
use crate::namespaces::{Namespace, Network, addresses, name};
use crate::rig::set_option;
use crate::support::commands::succeed;
use crate::support::dropsketch;

const HOSTS: usize = 4;
/// The host whose tap is killed.
const FRAIL: usize = 3;

fn pairs() -> impl Iterator<Item = (usize, usize)> {
    let all = (0..HOSTS).flat_map(|from| (0..HOSTS).map(move |to| (from, to)));
    all.filter(|(from, to)| from != to)
}

/// For each pair and family, a TCP connection and a UDP flow that the sender's kernel segments.
fn connect(network: &Network) -> Vec<([TcpStream; 2], [UdpSocket; 2])> {
    let mut flows = Vec::new();
    for ((from, to), family) in pairs().flat_map(|pair| [(pair, 0), (pair, 1)]) {
        let (sender, receiver) = (&network.hosts[from], &network.hosts[to]);
        let server = (addresses(to)[family], 5000 + from as u16);
        let listener = receiver.within(|| TcpListener::bind(server)).unwrap();
        let client = sender.within(|| TcpStream::connect(server)).unwrap();
        let tcp = [client, listener.accept().unwrap().0];
        let udp = [
            sender.within(|| UdpSocket::bind((addresses(from)[family], 0))),
            receiver.within(|| UdpSocket::bind(server)),
        ];
        let udp = udp.map(Result::unwrap);
        udp[0].connect(server).unwrap();
        set_option(&udp[0], libc::SOL_UDP, libc::UDP_SEGMENT, 500);
        set_option(&udp[1], libc::SOL_UDP, libc::UDP_GRO, 1);
        tcp.iter()
            .for_each(|end| end.set_nonblocking(true).unwrap());
        udp[1].set_nonblocking(true).unwrap();
        flows.push((tcp, udp));
    }
    flows
}

fn send(flows: &mut [([TcpStream; 2], [UdpSocket; 2])], is_over: &AtomicBool) {
    let mut bytes = vec![0; 1 << 16];
    while !is_over.load(Ordering::Relaxed) {
        for ([client, server], [sender, receiver]) in &mut *flows {
            // A connection that is recovering from loss takes nothing for a while.
            let _ = client.write(&bytes[..30_000]);
            sender.send(&bytes[..4200]).unwrap();
            while server.read(&mut bytes).is_ok() || receiver.recv(&mut bytes).is_ok() {}
        }
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// Has `eth0` of `host` do GRO, as a real card does.
///
/// A virtual cable does it only for packets from an end that has no TSO. It also hands over each
/// packet as it comes, so there is nothing to join it with unless GRO is told to wait for more.
fn join_arriving_segments(network: &Network, host: usize) {
    let no_tso = format!("ethtool -K to{} tso off", host + 1);
    network.router.run(&no_tso, "").unwrap();
    let script = "ethtool -K eth0 gro on rx-udp-gro-forwarding on
                  mount -t sysfs sysfs /sys
                  echo 200000 > /sys/class/net/eth0/gro_flush_timeout";
    // The namespace's interfaces show only in a sysfs that was mounted from inside it.
    (network.hosts[host].run("unshare --mount sh -e", script)).unwrap();
}

/// The packets that `eth0` of `host` has sent, and that IP has received, with many segments as one.
fn merged_packets(host: &Namespace) -> [i64; 2] {
    let link = host.run("ip -json -statistics link show eth0", "").unwrap();
    let link: serde_json::Value = serde_json::from_str(&link).unwrap();
    let counters = host
        .run("nstat -asz IpInReceives Ip6InReceives", "")
        .unwrap();
    let received = counters
        .split_whitespace()
        .filter_map(|word| word.parse::<i64>().ok());
    [
        link[0]["stats64"]["tx"]["packets"].as_i64().unwrap(),
        received.sum(),
    ]
}

pub fn two_hundred_epochs_equal_the_router_while_a_tap_is_killed() {
    let fleet = Fleet::new(HOSTS, |network| {
        SETTINGS.to_owned() + &network.hosts_section("")
    });
    let network = &fleet.network;
    (0..HOSTS).for_each(|host| join_arriving_segments(network, host));
    let mut taps: Vec<_> = network.hosts.iter().map(|host| fleet.tap(host)).collect();
    let mut watch = fleet.watch(pairs().count());
    let mut flows = connect(network);
    // nft 1.0.6 joins two tests of single ports into one that spares neither, so these are ranges.
    let lossy = "meta l4proto { tcp, udp } th sport != 9558-9559 th dport != 9558-9559 \
                 numgen inc mod 97 == 0";
    network.start_dropping(&[lossy]).unwrap();

    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| send(&mut flows, &is_over));
        let watched = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            for epochs in [60, 40, 100] {
                let mut left = epochs;
                watch.until(|record| {
                    left -= i32::from(record["segment"] == "b->c" && record["type"] == "report");
                    left == 0
                });
                match epochs {
                    60 => drop(taps.remove(FRAIL)),
                    40 => taps.push(fleet.tap(&network.hosts[FRAIL])),
                    _ => {}
                }
            }
        }));
        is_over.store(true, Ordering::Relaxed);
        watched.unwrap();
    });
    let truth = network.stop_dropping().unwrap();
    watch.catch_up();

    for (from, to) in pairs() {
        let segment = format!("{}->{}", name(from), name(to));
        let mut dropped: BTreeMap<_, _> = truth.clone();
        dropped.retain(|flow, _| {
            addresses(from).contains(&flow.src) && addresses(to).contains(&flow.dst)
        });
        assert!(dropped.len() >= 4, "{segment}: {dropped:?}");
        let (found, is_frail) = (watch.loss(&segment), from == FRAIL || to == FRAIL);
        let mut records = watch
            .records
            .iter()
            .filter(|record| record["segment"] == segment);
        assert_eq!(
            records.any(|record| record["state"] == "unreachable"),
            is_frail
        );
        if is_frail {
            assert!(!found.is_empty() && found.iter().all(|(flow, lost)| *lost <= dropped[flow]));
        } else {
            assert_eq!(found, dropped, "{segment}");
        }
    }
    let counted = |segments: [&str; 3]| -> i64 {
        let reports = segments
            .into_iter()
            .flat_map(|segment| watch.reports(segment));
        reports
            .map(|report| report["packets"].as_i64().unwrap())
            .sum()
    };
    let on_wire = [
        counted(["b->a", "b->c", "b->d"]),
        counted(["a->b", "c->b", "d->b"]),
    ];
    let merged = merged_packets(&network.hosts[1]);
    let lost: i64 = truth.values().sum();
    println!("{lost} packets lost; host b had {on_wire:?} on the wire as {merged:?}");
    assert!(merged[0] < on_wire[0], "segmentation offload was at work");
    assert!(merged[1] < on_wire[1], "GRO was at work");
}

pub fn the_demo_finds_its_victims_and_their_causes() {
    let table = succeed(dropsketch().args(["demo", "--hosts"]));
    for words in [
        "fd00:2::2",
        "on c: queue (QDISC_DROP)",
        "on b after the last tap: firewall (NETFILTER_DROP)",
    ] {
        assert!(table.contains(words), "{table}");
    }
}
