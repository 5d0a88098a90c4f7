//! Real tcpdump at both ends of a Linux router, against the router's own counts of its drops.

use std::collections::BTreeMap;

use dropsketch::flow::Flow;
use libtest_mimic::Trial;
use serde_json::Value;

use crate::run::Folder;
use crate::support::{self, Need, commands::victims};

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

fn check(variant: &str, says: &str) {
    let folder = Folder::new();
    folder
        .write("router.sh", include_str!("router.sh"))
        .write("traffic.py", include_str!("traffic.py"));
    let script = format!("timeout 300 unshare --net --mount sh router.sh {variant}");
    let dropped = drops(&folder.shell(&script).exits(0).json());
    for log in ["a.log", "b.log"] {
        let log = String::from_utf8(folder.read(log)).unwrap();
        assert!(log.contains("\n0 packets dropped by kernel"), "{log}");
    }
    assert!(dropped.len() >= 6, "{dropped:?}");
    let run = folder.run("compare a.pcap b.pcap -f json");
    assert_eq!(
        victims(&run.exits(0).says(says).json()),
        dropped,
        "{}",
        run.err
    );
}

/// The counters in the sets of an nftables table.
fn drops(table: &Value) -> BTreeMap<Flow, i64> {
    let items = table["nftables"].as_array().unwrap().iter();
    let elements = items
        .filter_map(|item| item["set"]["elem"].as_array())
        .flatten();
    let counter = |element: &Value| {
        let key = &element["elem"]["val"]["concat"];
        let [src, dst] = [0, 1].map(|at| key[at].as_str().unwrap().parse().unwrap());
        let [sport, dport] = [3, 4].map(|at| key[at].as_u64().unwrap() as u16);
        let proto = if key[2] == "tcp" || key[2] == 6 {
            6
        } else {
            17
        };
        (
            Flow {
                src,
                dst,
                proto,
                sport,
                dport,
            },
            element["elem"]["counter"]["packets"].as_i64().unwrap(),
        )
    };
    elements.map(counter).collect()
}
