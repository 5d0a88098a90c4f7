//! `watch` on the web capture, while some of its traffic leaves between the taps and some joins.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dropsketch::config::Protocol;
use dropsketch::flow::{Flow, ParseLimits, frame};

use crate::line::Line;
use crate::pair::Pair;
use crate::support::commands::frames_of;
use crate::support::shared;
use crate::support::wire::wire;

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
    let line = Line::new().unwrap();
    let route = |loss: &str| {
        let rules = format!(
            "ip daddr {} counter drop\nip6 daddr {} counter drop\n{loss}\nfwd to out",
            LEAVING[0], LEAVING[1]
        );
        (line.router.filter(("netdev", "ingress device in"), &rules)).unwrap();
    };
    let forwarding = "tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding";
    line.router.run(forwarding, "0").unwrap();
    route("");
    let [first, second] = [0, 1].map(|number| line.switch(number, protocol));
    let scope = format!("except: [{{dst: {LEAVING:?}}}, {{src: {JOINING:?}}}]");
    let pair = Pair::start_with(first, second, TIMING, &scope);
    let mut watch = pair.watch();
    watch.epochs(1);

    let frames = whole_frames(&shared().join("captures/many_web_tls_ipv4_ipv6.pcap"));
    let wires = [&line.sender, &line.router].map(|place| place.within(|| Ok(wire("out"))).unwrap());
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
    let mut list = |reports: usize| {
        let records = watch.epochs(reports);
        for record in records.iter().filter(|record| record["type"] != "state") {
            assert!(record["complete"] == true, "{record}");
        }
        watch.listed()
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

    assert_eq!(listed, line.router.dropped().unwrap());
    let left = (line.router.run("nft list chain netdev lossy pick", "")).unwrap();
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
