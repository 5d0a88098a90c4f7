//! `watch` on paths that delay, rename or recolour packets, or lose them in bursts.

use std::net::UdpSocket;
use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;

use crate::rig::{KERNEL, Net, addresses};
use crate::support::commands::{Running, wait_until};
use crate::support::watch::Watch;
use crate::talk::{PACE, Talk};
use crate::watch::{BOTH_WAYS, TWO, ZEROING, start};

/// The UDP packets from a to b.
const THERE: &str = "segments:
  there: {upstream: a_out, downstream: b_in, match: {src: 10.1.0.2, dst: 10.2.0.2, proto: udp}}
";
const EPOCH: Duration = Duration::from_millis(400);

/// Sends `count` datagrams of `bytes` from `host` to `port` of b at each call.
fn sender(net: &Net, host: &str, port: u16, bytes: usize) -> impl Fn(usize) + Send + use<> {
    let socket = net.inside(host, || UdpSocket::bind((addresses(host)[0], 0)).unwrap());
    let receiver = net.inside("b", || UdpSocket::bind((addresses("b")[0], port)).unwrap());
    move |count| {
        let to = receiver.local_addr().unwrap();
        (0..count).for_each(|_| _ = socket.send_to(&vec![0; bytes], to).unwrap());
    }
}

/// How the collector, which runs on a, reaches b.
#[derive(Clone, Copy, PartialEq)]
enum Collector {
    BehindTheQueue,
    OutOfBand,
}

/// A network whose router sends b 100 full packets a second, and has room to queue all the rest.
fn with_a_slow_link(collector: Collector) -> (Net, [Running; 2]) {
    let (net, taps) = start(THERE, KERNEL);
    // ARP would wait in the queue too, and packets would be lost for want of its answer.
    let mac = |host, end| {
        net.sh(
            host,
            &format!("ip -brief link show {end} | awk '{{print $3}}'"),
        )
    };
    for (at, end, other, its_end, address) in [
        ("r", "to2", "b", "eth0", "10.2.0.2"),
        ("b", "eth0", "r", "to2", "10.2.0.1"),
    ] {
        let mac = mac(other, its_end);
        net.sh(
            at,
            &format!("ip neighbour replace {address} dev {end} lladdr {mac}"),
        );
    }
    if collector == Collector::OutOfBand {
        net.cable("b", "eth1", "b1");
        net.sh("b", "ip address add 10.9.0.2/24 dev eth1");
        net.sh(
            "r",
            "ip address add 10.9.0.1/24 dev b1
             ip route add 10.2.0.2 via 10.9.0.2 table 7
             ip rule add ipproto tcp dport 9559 lookup 7",
        );
    }
    net.sh(
        "r",
        "tc qdisc add dev to2 root tbf rate 800kbit burst 3k limit 5m",
    );
    (net, taps)
}

/// A figure of the slow link's queue, such as `qlen` or `drops`.
fn queue(net: &Net, key: &str) -> u64 {
    let listing = net.sh("r", "tc -json -statistics qdisc show dev to2");
    let listing: Value = serde_json::from_str(&listing).unwrap();
    listing[0][key].as_u64().unwrap()
}

fn time_of(record: &Value) -> SystemTime {
    humantime::parse_rfc3339(record["time"].as_str().unwrap()).unwrap()
}

/// Waits for five reports in a row that each come within two epochs of the last.
fn wait_for_short_epochs(watch: &mut Watch) {
    let (mut last, mut short) = (SystemTime::UNIX_EPOCH, 0);
    watch.until(|record| {
        if record["type"] == "report" {
            let is_short = time_of(record) < last + 2 * EPOCH;
            (last, short) = (time_of(record), if is_short { short + 1 } else { 0 });
        }
        short == 5
    });
}

/// Has `filler` keep 3 s of packets in the queue for a while, beside a sparse flow in scope that
/// loses a few. Only those may be listed.
fn a_queue_is_not_loss(filler: &str, collector: Collector) {
    let (net, _taps) = with_a_slow_link(collector);
    let (sparse, fill) = (sender(&net, "a", 7000, 20), sender(&net, filler, 7001, 958));
    let _sparse = Talk::every(Duration::from_millis(200), move || sparse(1));
    let mut watch = net.watch(1, "");
    net.forward("udp dport 7000 numgen inc mod 7 == 3 jump lose");

    let calm = watch.records.len();
    fill(300);
    let filling = Talk::every(Duration::from_millis(100), move || fill(10));
    std::thread::sleep(Duration::from_secs(8));
    drop(filling);
    wait_until("the queue is empty", || queue(&net, "qlen") == 0);
    net.assert_exact(&mut watch);
    assert!(!watch.listed().is_empty() && queue(&net, "drops") == 0);

    let records = &watch.records[calm..];
    for record in records {
        let is_sound = record["type"] == "state" || record["state"] == "ok";
        assert!(is_sound && record["state"] != "colour_lost", "{record}");
    }
    // A collector behind the queue is held up for as long as the packets are, and says that.
    let says_so = |record: &Value| {
        let is_held_up = collector == Collector::BehindTheQueue && record["state"] == "slow";
        record["state"] == "delayed" || !record["drain"].is_null() || is_held_up
    };
    assert!(records.iter().any(says_so), "{records:?}");
    wait_for_short_epochs(&mut watch);
}

pub fn a_queue_of_measured_packets_is_not_loss() {
    a_queue_is_not_loss("a", Collector::OutOfBand);
}

pub fn a_queue_of_other_packets_is_not_loss() {
    a_queue_is_not_loss("c", Collector::OutOfBand);
}

pub fn a_queue_that_holds_the_collector_too_is_not_loss() {
    a_queue_is_not_loss("a", Collector::BehindTheQueue);
}

pub fn bursts_to_a_blocked_port_every_other_epoch_are_ordinary_loss() {
    let (net, _taps) = start(THERE, KERNEL);
    let (steady, burst) = (sender(&net, "a", 7000, 20), sender(&net, "a", 7001, 20));
    let _steady = Talk::every(Duration::from_millis(50), move || steady(1));
    let mut watch = net.watch(1, "");
    net.forward("udp dport 7001 jump lose");
    let bursts = Talk::every(2 * EPOCH, move || burst(300));
    let mut reports = 0;
    watch.until(|record| {
        assert_ne!(record["state"], "colour_matters", "{record}");
        reports += usize::from(record["type"] == "report");
        reports == 40
    });
    drop(bursts);
    net.assert_exact(&mut watch);
    assert!(watch.listed().values().sum::<i64>() >= 1500);
    assert!(
        watch
            .records
            .iter()
            .all(|it| it["state"] != "colour_matters")
    );
}

pub fn packets_that_a_router_fragments_are_not_loss() {
    let (net, _taps) = start(THERE, KERNEL);
    net.sh("r", "ip link set to2 mtu 1280");
    net.sh("b", "ip link set eth0 mtu 1280");
    // The sender then leaves "don't fragment" unset.
    net.sh("a", "echo 1 > /proc/sys/net/ipv4/ip_no_pmtu_disc");
    let mut watch = net.watch(1, "");
    let large = sender(&net, "a", 7000, 1400);
    let talk = Talk::every(Duration::from_millis(25), move || large(1));
    watch.until(|record| {
        let listed = record["flows"].as_array();
        assert!(listed.is_none_or(Vec::is_empty), "{record}");
        record["state"] == "renamed"
    });
    watch.epochs(6);
    drop(talk);
    net.assert_exact(&mut watch);
    let cut = net.sh("r", "nstat -asz IpFragOKs | awk '/Frag/ {print $2}'");
    assert!(cut.trim().parse::<u32>().unwrap() > 0 && net.dropped().is_empty());
}

pub fn loss_is_listed_though_the_dscp_was_zeroed_from_the_start() {
    let (net, _taps) = start(BOTH_WAYS, KERNEL);
    net.forward(ZEROING);
    let talk = Talk::udp(&net, TWO, 0);
    let begun = Instant::now();
    let mut watch = net.0.watch_in(net.at("a"), 2, "");
    let mut named = std::collections::BTreeSet::new();
    watch.until(|record| {
        if record["state"] == "colour_lost" {
            named.insert(record["segment"].to_string());
        }
        named.len() == 2
    });
    // The taps' first readings were not made at one moment, and no bank was at rest. The packets
    // that passed in between hide as many lost ones, so more than those are dropped.
    net.forward(&format!("{ZEROING}\nmeta l4proto udp jump lose"));
    let most_hidden = (begun.elapsed().as_millis() / PACE.as_millis()) as i64 + 1;
    wait_until("every flow has lost enough", || {
        let dropped = net.dropped();
        dropped.len() == 16 && dropped.values().all(|&lost| lost > most_hidden)
    });
    drop(talk);
    net.forward("");
    watch.catch_up();

    let (listed, dropped) = (watch.listed(), net.dropped());
    assert!(listed.keys().eq(dropped.keys()), "{listed:?}");
    let is_lower_bound = watch.records.iter().any(|it| it["lower_bound"] == true);
    for (flow, &lost) in &dropped {
        let least = lost - if is_lower_bound { most_hidden } else { 0 };
        assert!(
            (least..=lost).contains(&listed[flow]),
            "{listed:?} for {dropped:?}"
        );
    }
}
