//! One `watch` process on many software taps, at one-second epochs.
//!
//! `cargo bench --bench fleet -- [TAPS] [SECONDS]`, by default 200 and 600. The taps and their
//! traffic run in this process, so the figures are those of `watch` alone. It needs Linux.

#[path = "../../tests/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dropsketch::config::Config;
use dropsketch::config::registers::Bank;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::sketch::Random;
use support::commands::Running;

/// The page keeps 120 epochs, so memory is compared from the end of those.
const WARM_UP: u64 = 130;

fn main() {
    let numbers: Vec<u64> = std::env::args()
        .filter_map(|word| word.parse().ok())
        .collect();
    let (segments, seconds) = (
        numbers.first().unwrap_or(&200) / 2,
        *numbers.get(1).unwrap_or(&600),
    );
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let unassigned = yaml(segments, |name| format!("p4runtime://{name}"));
    let network = runtime
        .block_on(Embedded::start(
            Config::parse("fleet", &unassigned).unwrap(),
        ))
        .unwrap();
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = folder.path().join("fleet.yaml");
    std::fs::write(
        &path,
        yaml(segments, |name| {
            network.config().switches[name].address.to_string()
        }),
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
    let dropped = std::thread::scope(|scope| {
        let sender = scope.spawn(|| send(&network, segments, &stop));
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
    let (reports, other, taps) = (tally.reports, tally.other, 2 * segments);
    tally.read_until(&mut watch, segments, first + seconds + 4);

    let (early, late) = (memory[0], memory[memory.len() - 1]);
    println!(
        "{taps} taps, {seconds} epochs in {elapsed:.1} s: {reports} reports, {other} epochs late or missed"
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
    assert_eq!(tally.lost, dropped);
}

fn yaml(segments: u64, address: impl Fn(&str) -> String) -> String {
    let [mut switches, mut taps, mut pairs] =
        ["switches:\n", "taps:\n", "segments:\n"].map(String::from);
    for segment in 0..segments {
        for name in [format!("up{segment}"), format!("down{segment}")] {
            switches += &format!("  {name}: {{address: '{}'}}\n", address(&name));
            taps += &format!("  {name}: {{switch: {name}, port: 1, direction: ingress}}\n");
        }
        pairs +=
            &format!("  link{segment}: {{upstream: [up{segment}], downstream: [down{segment}]}}\n");
    }
    format!("sketch: {{d: 3, m: 26, k: 2}}\nepoch: 1s\n{switches}{taps}{pairs}")
}

/// Gives each segment 100 new flows a second, of which a fifth lose packets. Returns the drops.
fn send(network: &Embedded, segments: u64, stop: &AtomicBool) -> i64 {
    let (mut random, mut dropped) = (Random::new(1), 0);
    let names: Vec<_> = (0..segments)
        .map(|segment| (format!("up{segment}"), format!("down{segment}")))
        .collect();
    while !stop.load(Ordering::Relaxed) {
        for (up, down) in &names {
            for number in 0..10 {
                let (src, dst) = (
                    [192, 0, 2, 1].into(),
                    [198, 51, 100, random.next_u32() as u8].into(),
                );
                let flow = Flow {
                    src,
                    dst,
                    proto: 6,
                    sport: random.next_u32() as u16,
                    dport: 443,
                };
                let lost = if number < 2 { 1 + random.below(10) } else { 0 };
                network.pass_flow(
                    down,
                    &flow,
                    network.pass_flow(up, &flow, Bank::Zero, 100),
                    100 - u64::from(lost),
                );
                dropped += i64::from(lost);
            }
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    dropped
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
        while (self
            .epochs
            .values()
            .filter(|&&reached| reached >= epoch)
            .count() as u64)
            < segments
        {
            let record = &watch.records_until(|_| true)[0];
            self.epochs.insert(
                record["segment"].to_string(),
                record["epoch"].as_u64().unwrap(),
            );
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
