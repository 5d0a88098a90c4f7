//! Seeded mutations of valid inputs: the part of fuzzing that runs on every `cargo test`.

use dropsketch::sketch::Random;

use crate::oracles;
use crate::samples::{Section, extended, gzip, labelled, packet, tagged, timed_pcap, v4, v6};
use crate::snapshots::snapshot;

fn mutated(seed: &[u8], random: &mut Random) -> Vec<u8> {
    let mut below = |limit: usize| random.next_u32() as usize % limit;
    let mut bytes = seed.to_vec();
    for _ in 0..=below(3) {
        let at = below(bytes.len());
        match below(8) {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, below(256) as u8),
            2 => bytes[at] = b"0123456789"[below(10)],
            3 => bytes[at..].iter_mut().take(4).for_each(|byte| *byte = 0xff),
            4 => bytes[at] = 0,
            _ => bytes[at] ^= 1 << below(8),
        }
    }
    bytes
}

/// With `DROPSKETCH_CORPUS` set, also saves the seeds there for the fuzz target `name`.
fn mutate(name: &str, seeds: &[Vec<u8>], rounds: usize, oracle: fn(&[u8]) -> bool) {
    let mut random = Random::new(1);
    for (index, seed) in seeds.iter().enumerate() {
        assert!(oracle(seed));
        let accepted = (0..rounds)
            .filter(|_| oracle(&mutated(seed, &mut random)))
            .count();
        assert!(
            0 < accepted && accepted < rounds,
            "seed {index}: {accepted} of {rounds} accepted"
        );
        if let Some(corpus) = std::env::var_os("DROPSKETCH_CORPUS") {
            let folder = std::path::Path::new(&corpus).join(name);
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
        }
    }
}

fn frames() -> [Vec<u8>; 3] {
    [
        tagged(&packet(v4(0)), &[0x88a8, 0x8100]),
        labelled(&packet(v4(1)), 3),
        extended(&packet(v6(0)), &[(0, 8), (51, 12), (44, 8)]),
    ]
}

#[test]
fn frames_never_change_key() {
    mutate("frame", &frames(), 10_000, oracles::frame);
}

#[test]
fn captures_are_refused_or_accounted_for() {
    let [a, b, c] = frames();
    let pcapng = Section::new(true)
        .interface(1, 0, &[(9, (0x89, 1)), (14, (1, 8))])
        .packet(0, 1 << 40, &a, &[(4, (1, 8))])
        .block(3, &[(b.len() as u64, 4)], &b, &[])
        .statistics(0, &[(5, (2, 8))]);
    let pcap = timed_pcap([(0, a), (1, b), (2, c)]);
    mutate(
        "capture",
        &[gzip(&pcap), pcap, pcapng.bytes],
        400,
        oracles::capture,
    );
}

#[test]
fn snapshots_are_refused_or_usable() {
    let seeds = [65_521, 2_147_483_647]
        .map(|p| snapshot(3, |profile| (profile.params.m, profile.params.p) = (3, p)).to_bytes());
    mutate("snapshot", &seeds, 500, oracles::snapshot);
}

#[test]
#[cfg(feature = "network")]
fn in_band_replies_are_whole_or_refused() {
    let reply = [&[0; 12][..], b"\x88\xb5DSK1\x01\x02", &[7; 8 + 256]].concat();
    mutate("reply", &[reply], 2000, oracles::reply);
}
