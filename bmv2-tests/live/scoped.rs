//! `watch` on the web capture, while some of its traffic leaves between the taps and some joins.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dropsketch::config::Protocol;
use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::lab::bmv2::Bmv2;

use crate::namespaces::Line;
use crate::pair::Pair;
use crate::support::commands::{Running, frames_of, succeed, victims};
use crate::support::{namespaces, shared};

const EPOCHS: usize = 200;
const QUIET_EPOCHS: usize = 20;
const TIMING: &str = "epoch: 800ms\ndrain: 250ms";
/// The router sends packets for the first elsewhere, and packets from the second enter at it.
const LEAVING: [&str; 2] = ["0.0.0.0/2", "2a00::/8"];
const JOINING: [&str; 2] = ["128.0.0.0/2", "2606::/15"];

fn joins(flow: &Flow) -> bool {
    match flow.src {
        std::net::IpAddr::V4(address) => address.octets()[0] >> 6 == 2,
        std::net::IpAddr::V6(address) => address.segments()[0] >> 1 == 0x2606 >> 1,
    }
}

/// The frames of a capture, padded to the lengths that they claim. The router counts no other.
fn whole_frames(capture: &std::path::Path) -> Vec<Vec<u8>> {
    let mut frames = frames_of(capture);
    for frame in &mut frames {
        let number = |at: usize| usize::from(u16::from_be_bytes([frame[at], frame[at + 1]]));
        let length = match number(12) {
            0x0800 => 14 + number(16),
            _ => 54 + number(18),
        };
        frame.resize(length, 0);
    }
    frames.retain(|frame| frame.len() <= 1514);
    frames
}

pub fn web_capture(protocol: Protocol) {
    let line = Line::new();
    let route = |loss: &str| {
        let rules = format!(
            "ip daddr {} counter drop\nip6 daddr {} counter drop\n{loss}\nfwd to out",
            LEAVING[0], LEAVING[1]
        );
        line.feed(
            "router",
            "nft -f -",
            &namespaces::dropping("netdev", "ingress device in", &rules),
        );
    };
    line.feed(
        "router",
        "tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding",
        "0",
    );
    route("");
    let switch = |role| {
        Bmv2::builder(protocol)
            .namespace(line.name(role))
            .interface(1, "in")
            .interface(2, "out")
    };
    let scope = format!("except: [{{dst: {LEAVING:?}}}, {{src: {JOINING:?}}}]");
    let pair = Pair::start_with(switch("first"), switch("second"), TIMING, &scope);
    let mut watch = Running::start(&mut pair.command("watch -c net.yaml --format json"));
    watch.records_until(|record| record["type"] == "report");

    let frames = whole_frames(&shared().join("captures/many_web_tls_ipv4_ipv6.pcap"));
    let wires = ["sender", "router"]
        .map(|role| namespaces::inside(&line.name(role), || namespaces::wire("out")));
    let stop = AtomicBool::new(false);
    let replay = || {
        let mut sent = [0; 2];
        for bytes in frames
            .iter()
            .cycle()
            .take_while(|_| !stop.load(Ordering::Relaxed))
        {
            let way = usize::from(joins(
                &frame::parse(bytes, ParseLimits::SOFTWARE).unwrap().flow,
            ));
            wires[way].send(bytes).unwrap();
            sent[way] += 1;
            std::thread::sleep(Duration::from_millis(20));
        }
        sent
    };
    let mut listed = BTreeMap::new();
    let mut list = |reports: usize| {
        let mut left = reports;
        let records = watch.records_until(|record| {
            left -= usize::from(record["type"] == "report");
            left == 0
        });
        for record in records.iter().filter(|record| record["type"] != "state") {
            assert!(record["complete"] == true, "{record}");
            for (flow, lost) in victims(record) {
                assert!(lost > 0, "{record}");
                *listed.entry(flow).or_default() += lost;
            }
        }
        listed.clone()
    };
    let [through, joined] = std::thread::scope(|scope| {
        let sender = scope.spawn(replay);
        let watched = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            assert_eq!(list(QUIET_EPOCHS), BTreeMap::new());
            route("numgen random mod 12 == 0 jump lose");
            list(EPOCHS);
        }));
        stop.store(true, Ordering::Relaxed);
        watched.unwrap();
        sender.join().unwrap()
    });
    let listed = list(6);

    let listing = succeed(&mut line.command("router", "nft -j list ruleset"));
    assert_eq!(listed, namespaces::dropped(&listing));
    let left = succeed(&mut line.command("router", "nft list chain netdev r pass"));
    assert!(
        listed.len() > 100 && joined > 100 && !left.contains("packets 0 "),
        "{joined} joined; {left}"
    );
    println!(
        "{protocol}: {through} packets entered, {joined} joined, and {} flows lost {}",
        listed.len(),
        listed.values().sum::<i64>()
    );
}
