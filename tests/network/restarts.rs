//! What becomes of the packets that are lost while `watch` is stopped, and something changes.

use std::collections::BTreeSet;
use std::fs;
use std::net::UdpSocket;

use serde_json::Value;

use crate::rig::{KERNEL, Net, addresses};
use crate::support::fleet::SETTINGS;
use crate::support::http::metric;
use crate::support::watch::sum;

const SEGMENT: &str = "a->b";
const LOST: i64 = 25;

/// Runs of `watch` on one state folder.
struct Runs {
    net: Net,
    /// The epochs of the reports and gaps of [`SEGMENT`] so far.
    epochs: BTreeSet<u64>,
}

impl Runs {
    fn new() -> Self {
        let runs = Self {
            net: Net::new(),
            epochs: BTreeSet::new(),
        };
        runs.net.forward("udp dport 9 jump lose");
        runs.configure(2);
        runs
    }

    /// Writes a config with the first so many `hosts`.
    fn configure(&self, hosts: usize) {
        let all = self.net.0.network.hosts_section("");
        let some = String::from_iter(all.split_inclusive('\n').take(1 + hosts));
        fs::write(
            self.net.0.config(),
            format!("{SETTINGS}timeout: 30s\n{some}"),
        )
        .unwrap();
    }

    fn lose(&self) {
        let count = || self.net.dropped().values().sum::<i64>();
        let socket = self
            .net
            .inside("a", || UdpSocket::bind("0.0.0.0:0").unwrap());
        let before = count();
        for _ in 0..LOST {
            socket
                .send_to(b"dropsketch", (addresses("b")[0], 9))
                .unwrap();
        }
        crate::support::commands::wait_until("all are dropped", || count() == before + LOST);
    }

    /// Runs `watch` for a few epochs, none of which may have an earlier one's number. Gives the
    /// packets that it lists as lost from a to b, and the gaps that its metrics count there.
    fn watch(&mut self, segments: usize) -> (i64, f64) {
        let mut watch = self.net.watch(segments, "--listen 9464");
        watch.catch_up();
        let gaps = format!("dropsketch_gaps_total{{segment=\"{SEGMENT}\"");
        let gaps = self.net.inside("a", || metric("127.0.0.1:9464", &gaps));
        let (code, records) = watch.end(libc::SIGTERM);
        assert_eq!(code, Some(0));
        let is_new = |record: &&Value| {
            record["segment"] == SEGMENT && record["type"] != "state" && record["replayed"] != true
        };
        for record in records.iter().filter(is_new) {
            let epoch = record["epoch"].as_u64().unwrap();
            assert!(self.epochs.insert(epoch), "the epoch repeats: {record}");
        }
        let reports = records
            .iter()
            .filter(is_new)
            .filter(|it| it["type"] == "report");
        (sum(reports).values().sum(), gaps)
    }

    #[track_caller]
    fn assert_listed_or_a_gap(&mut self, segments: usize, after: &str) {
        let (listed, gaps) = self.watch(segments);
        let is_told = listed == LOST || listed < LOST && gaps > 0.0;
        assert!(is_told, "{listed} lost and {gaps} gaps after {after}");
    }
}

pub fn loss_is_not_hidden_by_a_new_host() {
    let mut runs = Runs::new();
    let taps = runs.net.taps(KERNEL);
    assert_eq!(runs.watch(2), (0, 0.0));
    runs.lose();
    // As the guide says, the taps are restarted with the new config.
    runs.configure(3);
    drop(taps);
    let _taps = (runs.net.taps(KERNEL), runs.net.0.tap(runs.net.at("c")));
    runs.assert_listed_or_a_gap(6, "a host was added");
}

pub fn loss_is_not_hidden_by_a_damaged_state_file() {
    let mut runs = Runs::new();
    let _taps = runs.net.taps(KERNEL);
    assert_eq!(runs.watch(2), (0, 0.0));
    let folder = runs.net.0.folder.path().join("dropsketch.yaml.state");
    let files = Vec::from_iter(fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()));
    assert!(files.len() >= 2, "{files:?}");
    for file in files {
        runs.lose();
        fs::write(&file, "damaged").unwrap();
        runs.assert_listed_or_a_gap(2, &format!("damage to {file:?}"));
    }
}
