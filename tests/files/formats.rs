//! The pcap and pcapng readers, against what the specifications allow.

use std::io::{self, Read};
use std::time::Duration;

use dropsketch::capture::{CaptureError, Reader};

use crate::samples::{Section, gzip, packet, pcap, v4};

#[derive(Debug, Default, PartialEq)]
struct Contents {
    frames: Vec<Vec<u8>>,
    times: Vec<Option<Duration>>,
    link_types: Vec<u16>,
    truncated: bool,
    missed: u64,
}

fn read(source: impl Read + Send) -> Result<Contents, CaptureError> {
    let (mut reader, mut contents) = (Reader::new(source)?, Contents::default());
    while let Some(record) = reader.next_record()? {
        contents.frames.push(record.data.to_vec());
        contents.times.push(record.time);
        contents.link_types.push(record.link_type);
    }
    (contents.truncated, contents.missed) = (reader.is_truncated(), reader.missed());
    Ok(contents)
}

fn error(file: &[u8]) -> String {
    read(file).unwrap_err().to_string()
}

/// A pcap file of one frame, at 5 s and 7 ticks.
fn legacy(magic: u32, big_endian: bool, link: u32, frame: &[u8]) -> Vec<u8> {
    let version = if big_endian { 0x2_0004 } else { 0x4_0002 };
    let length = frame.len() as u32;
    let mut words = vec![magic, version, 3600, 9, 40, link, 5, 7, length, length];
    if magic == 0xa1b2_cd34 {
        words.extend([0, 0]);
    }
    let bytes = if big_endian {
        u32::to_be_bytes
    } else {
        u32::to_le_bytes
    };
    words
        .into_iter()
        .flat_map(bytes)
        .chain(frame.iter().copied())
        .collect()
}

fn two_packets() -> Section {
    let section = Section::new(false).interface(1, 0, &[]);
    section
        .packet(0, 1, &packet(v4(0)), &[])
        .packet(0, 2, &packet(v4(1)), &[])
}

#[test]
fn every_kind_of_pcap_is_read_alone_and_joined() {
    let (frame, mut joined) = (packet(v4(0)), Vec::new());
    for big_endian in [false, true] {
        for (magic, nanos) in [(0xa1b2_c3d4, 7000), (0xa1b2_3c4d, 7), (0xa1b2_cd34, 7000)] {
            let with_fcs = 0x2400_0001;
            let file = legacy(magic, big_endian, with_fcs, &frame);
            let found = read(&file[..]).unwrap();
            assert_eq!(found.frames, [&frame[..]]);
            assert_eq!(
                (found.times[0], found.link_types[0]),
                (Some(Duration::new(5, nanos)), 1)
            );
            joined.extend(gzip(&file));
        }
    }
    assert_eq!(read(&joined[..]).unwrap().frames, vec![frame; 6]);
}

#[test]
fn pcapng_times_follow_their_interface_in_both_byte_orders() {
    for big_endian in [false, true] {
        let file = Section::new(big_endian)
            .interface(1, 0, &[])
            .interface(1, 0, &[(2, (0x6530, 2)), (9, (9, 1)), (14, (100, 8))])
            .interface(1, 0, &[(9, (0x8a, 1)), (14, (-1_i64 as u64, 8))])
            .interface(1, 0, &[(9, (127, 1))]);
        let ticks = 5 << 32 | 512;
        let file = (0..4).fold(file, |file, id| file.packet(id, ticks, b"frame", &[]));
        let expected = [
            Duration::from_micros(ticks),
            Duration::from_nanos(ticks) + Duration::from_secs(100),
            Duration::new((5 << 22) - 1, 500_000_000),
            Duration::ZERO,
        ];
        assert_eq!(read(&file.bytes[..]).unwrap().times, expected.map(Some));
    }
}

#[test]
fn every_packet_block_is_read_and_other_blocks_are_skipped() {
    let obsolete = [(1, 2), (0xffff, 2), (0, 4), (1, 4), (3, 4), (3, 4)];
    let first = Section::new(true)
        .interface(1, 5, &[])
        .interface(101, 0, &[])
        .block(0xbad, &[], &[6; 300_000], &[])
        .block(3, &[(9, 4)], b"first", &[])
        .block(2, &obsolete, b"old", &[]);
    let second = Section::new(false)
        .interface(113, 0, &[])
        .packet(0, 0, b"new", &[]);
    let found = read(&[first.bytes, second.bytes].concat()[..]).unwrap();
    assert_eq!(found.frames, [&b"first"[..], b"old", b"new"]);
    assert_eq!(
        (found.link_types, found.times[0], found.missed),
        (vec![1, 101, 113], None, 0)
    );
}

#[test]
fn drops_by_the_capturing_program_are_counted_once() {
    let section = |total| {
        let file = two_packets().packet(0, 3, b"frame", &[(4, (2, 8))]);
        file.statistics(0, &[(5, (1, 8))])
            .statistics(0, &[(5, (total, 8)), (7, (1, 8))])
            .bytes
    };
    assert_eq!(
        read(&[section(4), section(0)].concat()[..]).unwrap().missed,
        5 + 2
    );
}

#[test]
fn a_file_cut_anywhere_gives_its_whole_packets() {
    for (file, boundaries) in [
        (pcap([v4(0), v4(1)]), vec![24, 100, 176]),
        (two_packets().bytes, vec![28, 48, 140, 232]),
    ] {
        let whole = read(&file[..]).unwrap();
        let packet_ends = &boundaries[boundaries.len() - 2..];
        for length in 1..=file.len() {
            let found = read(&file[..length]).unwrap();
            let packets = packet_ends.iter().filter(|&&end| end <= length).count();
            assert_eq!(found.frames, whole.frames[..packets]);
            assert_eq!(
                found.truncated,
                !boundaries.contains(&length),
                "{length} bytes"
            );
        }
        let gzipped = gzip(&file);
        for length in 2..gzipped.len() {
            let found = read(&gzipped[..length]).unwrap();
            assert!(
                found.truncated && whole.frames.starts_with(&found.frames),
                "{length} bytes"
            );
        }
    }
    assert_eq!(read(io::empty()).unwrap(), Contents::default());
}

/// Gives one byte at a time, between interruptions.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 {
            return Err(io::ErrorKind::Interrupted.into());
        }
        Read::take(&mut self.0, 1).read(buffer)
    }
}

#[test]
fn a_slow_pipe_reads_as_a_file_does() {
    for file in [
        pcap([v4(0), v4(1)]),
        two_packets().bytes,
        gzip(&two_packets().bytes),
    ] {
        assert_eq!(
            read(Trickle(&file, false)).unwrap(),
            read(&file[..]).unwrap()
        );
    }
}

#[test]
fn a_packet_at_the_limit_is_read_and_a_larger_one_is_refused_unread() {
    let mut file = legacy(0xa1b2_c3d4, false, 1, &vec![7; 1 << 20]);
    assert_eq!(read(&file[..]).unwrap().frames[0].len(), 1 << 20);
    file[32] = 1;
    assert!(
        error(&file[..40]).contains("at byte 24: a packet claims 1048577 bytes, and the limit")
    );
}

#[test]
fn each_kind_of_damage_is_named() {
    let changed = |mut file: Vec<u8>, at: usize, byte| {
        file[at] = byte;
        file
    };
    let (old, new) = (|| pcap([v4(0)]), || two_packets().bytes);
    let gzipped = gzip(&old());
    let crc = gzipped.len() - 8;
    for (file, says) in [
        (b"sketch: {d: 3}".to_vec(), "not a pcap or pcapng"),
        (b"\x28\xb5\x2f\xfd........".to_vec(), "damaged at byte 0"),
        (b"BZh91AY&SY".to_vec(), "compressed with bzip2"),
        (changed(old(), 4, 3), "version 3.4"),
        (changed(old(), 22, 1), "reserved bits"),
        (changed(gzipped.clone(), crc, !gzipped[crc]), "damaged"),
        (changed(new(), 8, 0), "byte-order magic"),
        (changed(new(), 12, 2), "version 2.0"),
        (changed(new(), 52, 0), "at byte 48: a block claims 0 bytes"),
        (changed(new(), 52, 93), "a block claims 93 bytes"),
        (changed(new(), 55, 1), "limit of 16777216"),
        (changed(new(), 56, 1), "interface 1"),
        (changed(new(), 68, 61), "longer than its block"),
        (changed(new(), 136, 0), "two ends"),
    ] {
        assert!(error(&file).contains(says), "{says}: {}", error(&file));
    }
}
