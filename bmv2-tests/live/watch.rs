//! `watch` on one switch of each protocol.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dropsketch::config::Protocol;
use dropsketch::flow::{Flow, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::{Switch, p4runtime};

use crate::line::{DESTINATIONS, Line};
use crate::pair::Pair;
use crate::support::commands::victims;
use crate::support::namespaces::FORWARD;

const EPOCHS: usize = 200;
/// An unoptimised BMv2 on a busy machine holds a packet for a long time.
const TIMING: &str = "epoch: 1500ms\ndrain: 400ms";
const PORTS: std::ops::Range<u16> = 5000..5015;
/// Every third port loses packets, in both families.
const LOSSY: usize = 3;

pub fn with_drops() {
    let line = Line::new().unwrap();
    let rule = |port| format!("udp dport {port} numgen random mod 3 == 0 jump lose\n");
    let rules = String::from_iter(PORTS.step_by(LOSSY).map(rule));
    line.router.filter(FORWARD, &rules).unwrap();
    let reported = watch(&line, [Protocol::P4Runtime, Protocol::Thrift]);
    assert_eq!(reported, line.router.dropped().unwrap());
    assert_eq!(reported.len(), 10);
}

pub fn without_drops() {
    assert_eq!(
        watch(
            &Line::new().unwrap(),
            [Protocol::Thrift, Protocol::P4Runtime]
        ),
        BTreeMap::new()
    );
}

/// The sum of [`EPOCHS`] reports under continuous traffic, and of those that cover its end.
fn watch(line: &Line, [first, second]: [Protocol; 2]) -> BTreeMap<Flow, i64> {
    let pair = Pair::start(line.switch(0, first), line.switch(1, second), TIMING);
    let mut watch = pair.watch();
    watch.epochs(1);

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
    let sent = std::thread::scope(|scope| {
        let sender = scope.spawn(send);
        let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| watch.epochs(EPOCHS)));
        stop.store(true, Ordering::Relaxed);
        read.unwrap();
        sender.join().unwrap()
    });
    watch.catch_up();

    let (records, sum, mut packets) = (&watch.records, watch.listed(), 0);
    for record in records
        .iter()
        .filter(|record| record["type"] != "state")
        .skip_while(|record| record["state"] == "starting")
    {
        assert!(
            record["type"] == "report" && record["complete"] == true,
            "{record}"
        );
        packets += record["packets"].as_u64().unwrap();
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
    let mut watch = pair.watch();
    watch.until(|record| record["state"] == "ok");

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
    watch.until(|record| record["state"] == "not_primary");
    let flow = Flow {
        src: [192, 0, 2, 1].into(),
        dst: [198, 51, 100, 9].into(),
        proto: 17,
        sport: 1,
        dport: 2,
    };
    pair.send(&vec![frame::build(&flow, b""); 3], |_| false);
    drop((rival, runtime));
    let records = watch.until(|record| {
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
    let mut records = watch.until(|record| record["state"] == "unreachable");
    pair.second.restart().unwrap();
    records.extend(watch.until(|record| record["state"] == "no_pipeline"));
    pair.deploy_second();
    records.extend(watch.until(|record| record["state"] == "restarted" && record["type"] == "gap"));
    records.extend(watch.until(|record| record["state"] == "ok"));
    assert!(
        records
            .iter()
            .all(|record| record["lost_packets"].as_i64().unwrap_or(0) == 0),
        "{records:?}"
    );
}
