//! `dropsketch compare` against `decode` on the same two captures, in CPU time and peak memory.
//!
//! `cargo bench --bench compare` writes its captures under `TMPDIR`, and needs 12 GB there.

#[path = "../support/cost.rs"]
mod cost;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::{Command, ExitCode};

use cost::{Cost, cost};
use dropsketch::flow::{Flow, frame};
use dropsketch::sketch::Random;

const PACKETS: u64 = 10_000_000;
const FLOWS: u32 = 1_000_000;
/// These lose one packet in ten. `decode` can list so many without reading the files again.
const VICTIMS: u32 = 2000;
/// The microseconds that a packet takes. A packet is sent every microsecond.
const DELAY: u64 = 5000;
const CLOCK_OFFSET: u64 = 3_600_000_000;
const HEADERS: usize = 42;

const TARGET_RATIO: f64 = 3.0;
const TARGET_MEGABYTES: f64 = 300.0;
/// The most that time and memory may grow with ten times the packets.
const TARGET_GROWTH: (f64, f64) = (12.0, 1.1);

/// Writes what `side` captures of flows both ways, in random order. Returns the packets lost.
fn write_capture(path: &Path, side: u32, packets: u64) -> io::Result<u64> {
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    let header = [0xa1b2_c3d4, 4 << 16 | 2, 0, 0, HEADERS as u32, 1];
    out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
    let any = Ipv4Addr::UNSPECIFIED.into();
    let mut frame = frame::build(
        &Flow {
            src: any,
            dst: any,
            proto: 17,
            sport: 0,
            dport: 0,
        },
        &[0; 100],
    );
    let mut lost = 0;
    for time in 0..packets + DELAY {
        // First the packet that this side sends now, and then the one that arrives.
        for (number, is_sent) in [(time, true), (time.wrapping_sub(DELAY), false)] {
            let mut random = Random::new(number);
            let flow = random.below(FLOWS);
            if number >= packets || (flow % 2 == side) != is_sent {
                continue;
            }
            let is_inside = (10 * DELAY..packets - 10 * DELAY).contains(&number);
            let is_lost = flow < VICTIMS && is_inside && random.below(10) == 0;
            lost += u64::from(is_lost);
            if is_lost && !is_sent {
                continue;
            }
            let mut ends = [
                (0x0a00_0000 + flow / 2, 40_000_u16),
                (0xc633_6400 + flow / 2 % 200, 443),
            ];
            ends.rotate_left(flow as usize % 2);
            frame[18..20].copy_from_slice(&(number as u16).to_be_bytes());
            frame[26..34].copy_from_slice(ends.map(|end| end.0.to_be_bytes()).as_flattened());
            frame[34..38].copy_from_slice(ends.map(|end| end.1.to_be_bytes()).as_flattened());
            let time = 1_785_585_600_000_000 + time + u64::from(side) * CLOCK_OFFSET;
            let record = [
                time / 1_000_000,
                time % 1_000_000,
                HEADERS as u64,
                frame.len() as u64,
            ];
            out.write_all(
                record
                    .map(|field| (field as u32).to_le_bytes())
                    .as_flattened(),
            )?;
            out.write_all(&frame[..HEADERS])?;
        }
    }
    out.flush().map(|()| lost)
}

/// Prints one row, from the quickest of `runs` turns of each command. Returns the two costs.
fn measure(folder: &Path, packets: u64, runs: usize) -> io::Result<[Cost; 2]> {
    write_capture(&folder.join("a"), 0, packets)?;
    let lost = write_capture(&folder.join("b"), 1, packets)?;
    let result = folder.join("result.json");
    let mut costs = [Vec::new(), Vec::new()];
    for _ in 0..runs {
        for (args, costs) in ["decode -u a -d b", "compare a b"].iter().zip(&mut costs) {
            let mut command = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
            command
                .args(args.split(' '))
                .arg("-fjson")
                .current_dir(folder);
            costs.push(cost(&mut command, File::create(&result)?)?);
        }
    }
    let result: serde_json::Value = serde_json::from_slice(&std::fs::read(result)?)?;
    if result["lost_packets"] != lost {
        return Err(io::Error::other(format!(
            "{lost} were lost, not {}",
            result["lost_packets"]
        )));
    }
    let [decode, compare] = costs.map(|mut costs| {
        costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        costs[0]
    });
    println!(
        "| {packets} | {:.1} | {:.1} | {:.2} | {:.0} |",
        decode.seconds,
        compare.seconds,
        compare.seconds / decode.seconds,
        compare.megabytes
    );
    Ok([decode, compare])
}

fn main() -> io::Result<ExitCode> {
    let folder = tempfile::tempdir()?;
    println!("| Packets a side | decode, s | compare, s | Ratio | compare, MB |");
    println!("|---:|---:|---:|---:|---:|");
    let [decode, small] = measure(folder.path(), PACKETS, 3)?;
    let [_, large] = measure(folder.path(), 10 * PACKETS, 1)?;
    let met = small.seconds <= TARGET_RATIO * decode.seconds
        && small.megabytes <= TARGET_MEGABYTES
        && large.seconds <= TARGET_GROWTH.0 * small.seconds
        && large.megabytes <= TARGET_GROWTH.1 * small.megabytes;
    let verdict = if met { "met" } else { "MISSED" };
    println!(
        "\nTargets ({TARGET_RATIO}× decode, {TARGET_MEGABYTES} MB, linear time, flat memory): {verdict}"
    );
    Ok(ExitCode::from(u8::from(!met)))
}
