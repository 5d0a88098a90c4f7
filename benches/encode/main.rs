//! `dropsketch encode` against `tshark -q -z conv,tcp`, in CPU time and peak memory.
//!
//! `cargo bench --bench encode` makes its own captures. Paths after `--` are measured instead.

#[path = "../support/cost.rs"]
mod cost;
mod traffic;

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use cost::{Cost, cost};
use dropsketch::snapshot::Snapshot;
use traffic::Traffic;

const MILLION: u64 = 1_000_000;
const TARGET_RATIO: f64 = 30.0;
/// The most that peak memory may grow when the file grows tenfold.
const TARGET_GROWTH: f64 = 1.1;

/// The median of five runs, and the packets that were counted.
fn encode(capture: &Path, folder: &Path) -> io::Result<(Cost, f64)> {
    let (config, output) = (folder.join("config.yaml"), folder.join("out.dsk"));
    std::fs::write(&config, "sketch: {d: 3, m: 26, k: 2, L: 10}")?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
    command
        .arg("encode")
        .arg(capture)
        .arg("-c")
        .arg(config)
        .arg("-o")
        .arg(&output);
    let mut costs = (0..5)
        .map(|_| cost(&mut command, Stdio::null()))
        .collect::<io::Result<Vec<_>>>()?;
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let packets = Snapshot::load(output)
        .map_err(io::Error::other)?
        .sketch
        .total();
    Ok((costs[2], packets as f64))
}

/// Prints one row. Returns whether the target is met.
fn compare(name: &str, capture: &Path, folder: &Path) -> io::Result<bool> {
    let (ours, packets) = encode(capture, folder)?;
    let theirs = cost(
        Command::new("tshark")
            .args(["-n", "-q", "-z", "conv,tcp", "-r"])
            .arg(capture),
        Stdio::null(),
    )
    .map_err(|error| io::Error::other(format!("cannot run tshark: {error}")))?;
    let ratio = theirs.seconds / ours.seconds;
    println!(
        "| {name} | {:.2} | {:.3} | {ratio:.0}× | {:.1} | {:.0} |",
        packets / ours.seconds / 1e6,
        packets / theirs.seconds / 1e6,
        ours.megabytes,
        theirs.megabytes
    );
    Ok(ratio >= TARGET_RATIO)
}

/// Prints peak memory at two sizes, with every packet a new flow. Returns whether it is flat.
fn memory(capture: &Path, folder: &Path) -> io::Result<bool> {
    let mut peaks = Vec::new();
    for packets in [MILLION / 2, 5 * MILLION] {
        Traffic::OnePacketFlows.write(packets, capture)?;
        let (megabytes, size) = (
            encode(capture, folder)?.0.megabytes,
            capture.metadata()?.len(),
        );
        println!(
            "{packets} flows in {} MB: encode peaks at {megabytes:.1} MB",
            size / MILLION
        );
        peaks.push(megabytes);
    }
    Ok(peaks[1] <= TARGET_GROWTH * peaks[0])
}

fn main() -> io::Result<ExitCode> {
    let is_flag = |arg: &OsStr| arg.as_encoded_bytes().starts_with(b"--");
    let given: Vec<_> = std::env::args_os()
        .skip(1)
        .filter(|arg| !is_flag(arg))
        .map(PathBuf::from)
        .collect();
    let folder = tempfile::tempdir()?;
    let (folder, mut met) = (folder.path(), true);
    println!(
        "| Capture | encode, Mpacket/s | tshark, Mpacket/s | Ratio | encode, MB | tshark, MB |"
    );
    println!("|---|---:|---:|---:|---:|---:|");
    for capture in &given {
        met &= compare(&capture.display().to_string(), capture, folder)?;
    }
    if given.is_empty() {
        let capture = folder.join("traffic.pcap");
        for traffic in [Traffic::Small, Traffic::FullSize, Traffic::ManyFlows] {
            traffic.write(MILLION, &capture)?;
            met &= compare(traffic.name(), &capture, folder)?;
        }
        println!();
        met &= memory(&capture, folder)?;
    }
    let verdict = if met { "met" } else { "MISSED" };
    println!("\nTargets ({TARGET_RATIO}× tshark, flat memory): {verdict}");
    Ok(ExitCode::from(u8::from(!met)))
}
