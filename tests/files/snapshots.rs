//! The snapshot file, and combining snapshots.

use std::io::{self, Read};
use std::time::{Duration, SystemTime};

use dropsketch::flow::{Family, FlowSketch, KeyKind, Profile, SampleLevel};
use dropsketch::sketch::Params;
use dropsketch::snapshot::{CombineError, Difference, Side, Snapshot, SnapshotError};

use crate::oracles::{parts, sealed};
use crate::samples::{v4, v6};

pub fn snapshot(flows: u32, change: impl FnOnce(&mut Profile)) -> Snapshot {
    let mut profile = Profile::new(Params::new(3, 26, 2));
    change(&mut profile);
    let mut snapshot = Snapshot::new("A", FlowSketch::new(profile).unwrap());
    for n in 0..flows {
        snapshot.sketch.add(&v4(n), 1 + i64::from(n));
        snapshot.sketch.add(&v6(n), -1);
    }
    snapshot
}

fn assert_damaged(file: impl Read, says: &str) {
    match Snapshot::read(file) {
        Err(SnapshotError::Damaged(problem)) => assert!(problem.contains(says), "{problem}"),
        other => panic!("{says}: {:?}", other.map(|snapshot| snapshot.tap)),
    }
}

/// A file with valid checksums, whose header has `to` in place of `from`.
fn edited(from: &str, to: &str) -> Vec<u8> {
    let file = snapshot(2, |_| ()).to_bytes();
    let (header, body) = parts(&file).unwrap();
    let header = std::str::from_utf8(header).unwrap();
    assert!(header.contains(from), "{header}");
    sealed(1, header.replacen(from, to, 1).as_bytes(), body)
}

#[test]
fn every_field_and_cell_width_survives_the_file() {
    for p in [73, 257, 65_521, 65_537, Params::MERSENNE, 4_294_967_291] {
        for flows in [0, 1, 300] {
            let mut original = snapshot(flows, |profile| {
                (profile.params.p, profile.params.seed) = (p, u64::MAX);
                profile.limits.vlan_tags = 2;
            });
            original.tap = "a \"tap\"\n".into();
            original.taken = Some(SystemTime::UNIX_EPOCH + Duration::new(1_785_585_600, 100));
            (original.deployment, original.missed, original.unkeyed) = (Some(7), 8, 9);
            original.sample = SampleLevel::MAX;
            assert_eq!(Snapshot::read(&original.to_bytes()[..]).unwrap(), original);
        }
    }
}

#[test]
fn a_file_is_no_larger_than_its_cells_and_a_header() {
    let full = snapshot(1000, |_| ());
    assert!(full.to_bytes().len() <= full.sketch.bytes() * 31 / 32 + 500);
    assert!(snapshot(0, |_| ()).to_bytes().len() <= 500);
}

#[test]
fn any_flipped_bit_cut_or_addition_is_named_as_damage() {
    let file = snapshot(1, |profile| profile.families = vec![Family::Ipv4]).to_bytes();
    for at in 0..file.len() {
        let mut flipped = file.clone();
        flipped[at] ^= 1 << (at % 8);
        assert_damaged(&flipped[..], "checksum");
        assert_damaged(&file[..at], if at == 0 { "empty" } else { "cut short" });
    }
    assert_damaged(file.chain(io::repeat(0)), "after its end");
    assert_damaged(String::from_utf8_lossy(&file).as_bytes(), "checksum");
    let without_returns: Vec<_> = file.iter().copied().filter(|&byte| byte != b'\r').collect();
    assert_damaged(&without_returns[..], "checksum");
}

#[test]
fn a_header_that_lies_is_refused_before_a_sketch_is_made() {
    for (from, to, says) in [
        ("\"m\":26", "\"m\":2000000", "fewer cells"),
        ("\"m\":26", "\"m\":1", "more cells"),
        ("\"m\":26", "\"m\":99999999999", "out of range"),
        ("\"k\":2", "\"k\":0", "out of range"),
        ("2147483647", "2147483646", "not prime"),
        ("2147483647", "1073741827", "not below p"),
        ("\"ipv6\"", "\"ipv4\"", "repeated"),
        ("\"total_bits\":64", "\"total_bits\":0", "0 bits"),
        ("\"sample_level\":0", "\"sample_level\":17", "sample level"),
        ("\"tap\"", "\"top\"", "missing field"),
        (
            "\"A\"",
            &format!("\"{}\"", "A".repeat(1 << 16)),
            "the limit is 65536",
        ),
    ] {
        assert_damaged(&edited(from, to)[..], says);
    }
}

#[test]
fn a_length_past_the_limit_is_refused_unread() {
    let mut preamble = snapshot(0, |_| ()).to_bytes()[..24].to_vec();
    preamble[23] = 1;
    preamble.extend(crc32fast::hash(&preamble).to_le_bytes());
    assert_damaged(preamble.chain(io::repeat(0)), "the limit is");
}

#[test]
fn later_files_are_told_from_damaged_ones() {
    let read = |file: Vec<u8>| Snapshot::read(&file[..]);
    assert!(matches!(
        read(sealed(3, b"", b"")),
        Err(SnapshotError::Version(3))
    ));
    assert!(matches!(
        read(edited("murmur3", "xxh3")),
        Err(SnapshotError::Unknown {
            setting: "hash",
            ..
        })
    ));
    assert!(matches!(
        read(b"sketch: {d: 3}".to_vec()),
        Err(SnapshotError::NotASnapshot)
    ));
    assert_eq!(
        read(edited("{", "{\"note\":[1],")).unwrap(),
        snapshot(2, |_| ())
    );
}

#[test]
fn unlike_snapshots_are_refused_by_name() {
    let mut difference = Difference::new(Side::Upstream, &snapshot(1, |_| ()));
    let mut sampled = snapshot(1, |_| ());
    sampled.sample = SampleLevel::MAX;
    for (other, parameter) in [
        (snapshot(1, |profile| profile.params.m = 27), "m"),
        (snapshot(1, |profile| profile.params.seed = 2), "seed"),
        (snapshot(1, |profile| profile.params.l = 8), "L"),
        (snapshot(1, |profile| profile.key = KeyKind::Source), "key"),
        (
            snapshot(1, |profile| profile.families.truncate(1)),
            "families",
        ),
        (
            snapshot(1, |profile| profile.limits.mpls_labels = 1),
            "parse limits",
        ),
        (sampled, "sample level"),
    ] {
        let error = difference
            .add(Side::Downstream, &other)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("differ in {parameter}: ")),
            "{error}"
        );
    }
    assert_eq!(difference.report().victims, [(v4(0), 1), (v6(0), -1)]);
}

#[test]
fn deployments_must_agree_where_they_are_known() {
    let of = |deployment| {
        let mut snapshot = snapshot(0, |_| ());
        snapshot.deployment = deployment;
        snapshot
    };
    let mut difference = Difference::new(Side::Upstream, &of(None));
    for deployment in [Some(1), None, Some(1)] {
        difference.add(Side::Downstream, &of(deployment)).unwrap();
    }
    let refused = difference.add(Side::Upstream, &of(Some(2)));
    assert!(matches!(refused, Err(CombineError::Deployment { .. })));
}
