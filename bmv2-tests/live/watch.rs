//! `watch` on one switch of each protocol.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dropsketch::config::Protocol;
use dropsketch::flow::{Flow, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::{Switch, p4runtime};
use serde_json::Value;

use crate::namespaces::{DESTINATIONS, Line};
use crate::pair::Pair;
use crate::support::commands::{Running, succeed, victims};

const EPOCHS: usize = 200;
/// An unoptimised BMv2 on a busy machine holds a packet for a long time.
const TIMING: &str = "epoch: 1500ms\ndrain: 400ms";
const PORTS: std::ops::Range<u16> = 5000..5015;
/// Every third port loses packets, in both families.
const LOSSY: usize = 3;

pub fn with_drops() {
    let line = Line::new();
    let mut rules =
        String::from("table inet loss { chain out { type filter hook forward priority 0;\n");
    for (family, port) in ["ipv4", "ipv6"]
        .into_iter()
        .flat_map(|family| PORTS.step_by(LOSSY).map(move |port| (family, port)))
    {
        rules += &format!(
            "meta nfproto {family} udp dport {port} numgen random mod 3 == 0 counter drop comment \"{family} {port}\"\n"
        );
    }
    line.feed("router", "nft -f -", &(rules + "}\n}\n"));
    let reported = watch(&line, [Protocol::P4Runtime, Protocol::Thrift]);

    let listing: Value =
        serde_json::from_str(&succeed(&mut line.command("router", "nft -j list ruleset"))).unwrap();
    let mut counters = BTreeMap::new();
    for rule in listing["nftables"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|item| item.get("rule"))
    {
        let counter = rule["expr"]
            .as_array()
            .unwrap()
            .iter()
            .find_map(|step| step.get("counter"))
            .unwrap();
        counters.insert(
            rule["comment"].as_str().unwrap().to_owned(),
            counter["packets"].as_i64().unwrap(),
        );
    }
    assert!(
        counters.len() == 10 && counters.values().all(|&dropped| dropped > 0),
        "{counters:?}"
    );
    let named: BTreeMap<_, _> = reported
        .iter()
        .map(|(flow, &lost)| (format!("{} {}", flow.family(), flow.dport), lost))
        .collect();
    assert_eq!((named, reported.len()), (counters, 10));
}

pub fn without_drops() {
    assert_eq!(
        watch(&Line::new(), [Protocol::Thrift, Protocol::P4Runtime]),
        BTreeMap::new()
    );
}

/// The sum of [`EPOCHS`] reports under continuous traffic, and of those that cover its end.
fn watch(line: &Line, [first, second]: [Protocol; 2]) -> BTreeMap<Flow, i64> {
    let switch = |protocol, role| {
        Bmv2::builder(protocol)
            .namespace(line.name(role))
            .interface(1, "in")
            .interface(2, "out")
    };
    let pair = Pair::start(switch(first, "first"), switch(second, "second"), TIMING);
    let mut watch = Running::start(&mut pair.command("watch -c net.yaml --format json"));
    watch.records_until(|record| record["type"] == "report");

    let (sockets, stop) = (line.sockets(), AtomicBool::new(false));
    let send = || {
        let flows = PORTS.flat_map(|port| {
            sockets
                .iter()
                .zip(DESTINATIONS)
                .map(move |(socket, to)| (socket, (to, port)))
        });
        let sent = flows
            .cycle()
            .take_while(|_| !stop.load(Ordering::Relaxed))
            .inspect(|(socket, to)| {
                socket.send_to(b"dropsketch", to).unwrap();
                std::thread::sleep(Duration::from_millis(100));
            });
        sent.count() as u64
    };
    let (mut records, sent) = std::thread::scope(|scope| {
        let sender = scope.spawn(send);
        let mut reports = 0;
        let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            watch.records_until(|record| {
                reports += usize::from(record["type"] == "report");
                reports == EPOCHS
            })
        }));
        stop.store(true, Ordering::Relaxed);
        (read.unwrap(), sender.join().unwrap())
    });
    for bank in [0, 1, 0, 1] {
        records.extend(watch.records_until(|record| record["bank"] == bank));
    }

    let (mut sum, mut packets) = (BTreeMap::new(), 0);
    for record in records.iter().filter(|record| record["type"] != "state") {
        assert!(
            record["type"] == "report" && record["complete"] == true,
            "{record}"
        );
        packets += record["packets"].as_u64().unwrap();
        for (flow, lost) in victims(record) {
            assert!(lost > 0, "{record}");
            *sum.entry(flow).or_default() += lost;
        }
    }
    assert_eq!(packets, sent);
    let waits = records
        .iter()
        .filter(|record| record["type"] == "state")
        .count();
    println!(
        "{first} to {second}: {sent} packets, {} lost, {} reports, {waits} waits",
        sum.values().sum::<i64>(),
        records.len() - waits
    );
    sum
}

pub fn faults() {
    let switch = |protocol| Bmv2::builder(protocol).files(&[1, 2]);
    let mut pair = Pair::start(
        switch(Protocol::P4Runtime),
        switch(Protocol::Thrift),
        TIMING,
    );
    let mut watch = Running::start(&mut pair.command("watch -c net.yaml --format json"));
    watch.records_until(|record| record["state"] == "ok");

    // Another controller takes over. What is lost meanwhile is reported once it has gone.
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut config = pair.first.config();
    config.election_id = Some(1000);
    let rival = runtime.block_on(async {
        let client = p4runtime::connect(&config, Duration::from_secs(60))
            .await
            .unwrap();
        client
            .write(&[dropsketch::config::registers::Entry::forward(1, 2)])
            .await
            .unwrap();
        client
    });
    watch.records_until(|record| record["state"] == "not_primary");
    let flow = Flow {
        src: [192, 0, 2, 1].into(),
        dst: [198, 51, 100, 9].into(),
        proto: 17,
        sport: 1,
        dport: 2,
    };
    pair.send(&vec![frame::build(&flow, b""); 3], |_| false);
    drop((rival, runtime));
    let records = watch.records_until(|record| {
        record["lost_packets"]
            .as_i64()
            .is_some_and(|lost| lost != 0)
    });
    assert_eq!(
        victims(records.last().unwrap()),
        BTreeMap::from([(flow, 3)])
    );
    assert!(records.iter().all(|record| record["type"] != "gap"));

    pair.send(&vec![frame::build(&flow, b""); 5], |_| true);
    pair.second.kill();
    let mut records = watch.records_until(|record| record["state"] == "unreachable");
    pair.second.restart().unwrap();
    records.extend(watch.records_until(|record| record["state"] == "no_pipeline"));
    pair.deploy_second();
    records.extend(
        watch.records_until(|record| record["state"] == "restarted" && record["type"] == "gap"),
    );
    records.extend(watch.records_until(|record| record["state"] == "ok"));
    assert!(
        records
            .iter()
            .all(|record| record["lost_packets"].as_i64().unwrap_or(0) == 0),
        "{records:?}"
    );
}
