//! One `watch` process on many software taps, at one-second epochs.
//!
//! `cargo bench --bench fleet -- [TAPS] [SECONDS]`, by default 200 and 600, pairs the taps off into
//! segments. `cargo bench --bench fleet -- hosts [HOSTS] [SECONDS]`, by default 50 and 600, has a
//! segment for every pair of hosts. The taps and their traffic run in this process, so the figures
//! are those of `watch` alone. It needs Linux.

mod shape;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use dropsketch::config::Config;
use dropsketch::lab::Embedded;
use shape::Shape;
use support::commands::Running;

/// The page keeps 120 epochs, so memory is compared from the end of those.
const WARM_UP: u64 = 130;

fn main() {
    let numbers: Vec<u64> = std::env::args()
        .filter_map(|word| word.parse().ok())
        .collect();
    let shape = match std::env::args().any(|word| word == "hosts") {
        true => Shape::Hosts(*numbers.first().unwrap_or(&50)),
        false => Shape::Links(numbers.first().unwrap_or(&200) / 2),
    };
    let seconds = *numbers.get(1).unwrap_or(&600);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let unassigned = shape.yaml(|name| format!("p4runtime://{name}"));
    let network = runtime
        .block_on(Embedded::start(
            Config::parse("fleet", &unassigned).unwrap(),
        ))
        .unwrap();
    let segments = network.config().segments.len() as u64;
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = folder.path().join("fleet.yaml");
    std::fs::write(
        &path,
        shape.yaml(|name| network.config().switches[name].address.to_string()),
    )
    .unwrap();
    let mut watch = Running::start(
        support::dropsketch()
            .args(["watch", "--format", "json", "--listen", "0", "-c"])
            .arg(&path),
    );

    let mut tally = Tally::default();
    tally.read_until(&mut watch, segments, 4);
    let (first, stop) = (
        tally.epochs.values().copied().max().unwrap_or(0),
        AtomicBool::new(false),
    );
    tally.read_until(&mut watch, segments, first);
    (tally.reports, tally.other) = (0, 0);
    let (began, cpu, mut memory) = (Instant::now(), cpu_seconds(watch.id()), Vec::new());
    let bytes = loopback_bytes();
    let dropped = std::thread::scope(|scope| {
        let sender = scope.spawn(|| shape.send(&network, &stop));
        for second in 1..=seconds {
            tally.read_until(&mut watch, segments, first + second);
            if second >= WARM_UP.min(seconds / 2) {
                memory.push(resident_mib(watch.id()));
            }
        }
        stop.store(true, Ordering::Relaxed);
        sender.join().unwrap()
    });
    let (elapsed, cpu) = (began.elapsed().as_secs_f64(), cpu_seconds(watch.id()) - cpu);
    let bytes = loopback_bytes() - bytes;
    let (reports, other, taps) = (tally.reports, tally.other, 2 * segments);
    tally.read_until(&mut watch, segments, first + seconds + 4);

    let (early, late) = (memory[0], memory[memory.len() - 1]);
    println!(
        "{segments} segments, {taps} taps, {seconds} epochs in {elapsed:.1} s: {reports} reports, {other} epochs late or missed"
    );
    println!(
        "lost {} packets, of {dropped} dropped; {} reports incomplete",
        tally.lost, tally.incomplete
    );
    println!(
        "CPU: {:.2} of a core, {:.2} ms a tap and epoch",
        cpu / elapsed,
        1000.0 * cpu / (taps * seconds) as f64
    );
    println!(
        "memory: {early:.1} MiB after the warm-up, {late:.1} at the end (x{:.2}), {:.0} KiB a tap",
        late / early,
        1024.0 * late / taps as f64
    );
    println!(
        "loopback: {} bytes a segment and epoch",
        bytes / segments / seconds
    );
    assert_eq!(tally.lost, dropped);
}

#[derive(Default)]
struct Tally {
    /// The latest epoch of each segment.
    epochs: BTreeMap<String, u64>,
    reports: u64,
    /// Reports that list only some of their victims.
    incomplete: u64,
    other: u64,
    lost: i64,
}

impl Tally {
    fn read_until(&mut self, watch: &mut Running, segments: u64, epoch: u64) {
        let mut reached = self.epochs.values().filter(|&&last| last >= epoch).count() as u64;
        while reached < segments {
            let record = &watch.records_until(|_| true)[0];
            let last = self
                .epochs
                .entry(record["segment"].to_string())
                .or_default();
            let number = record["epoch"].as_u64().unwrap();
            reached += u64::from(*last < epoch && epoch <= number);
            *last = number.max(*last);
            match record["lost_packets"].as_i64() {
                Some(lost) => (self.reports, self.lost) = (self.reports + 1, self.lost + lost),
                None => self.other += 1,
            }
            self.incomplete += u64::from(record["complete"] == false);
        }
    }
}

fn cpu_seconds(process: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    // User and system time follow the name as fields 12 and 13, in hundredths of a second.
    let fields = stat.rsplit(") ").next().unwrap().split(' ');
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap())
        .sum::<f64>()
        / 100.0
}

/// The bytes that have crossed loopback, which are ours alone in a network namespace of our own.
fn loopback_bytes() -> u64 {
    let devices = std::fs::read_to_string("/proc/net/dev").unwrap();
    let counts = devices
        .lines()
        .find_map(|line| line.trim_start().strip_prefix("lo:"));
    counts
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

fn resident_mib(process: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status
        .lines()
        .find(|line| line.starts_with("VmRSS:"))
        .unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}
