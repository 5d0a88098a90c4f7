//! What must hold for any bytes at all. The mutation tests and the fuzz targets share these.

// Each fuzz target uses only one of them.
#![allow(dead_code)]

use std::time::Duration;

use dropsketch::capture::{self, Disparity, Reader, Window};
use dropsketch::flow::frame::{self, Link, Unkeyed};
use dropsketch::flow::{FlowSketch, Format, ParseLimits, Profile, Report};
use dropsketch::sketch::{ExtractOptions, Params};
use dropsketch::snapshot::Snapshot;

/// A snapshot file with these parts, built from the format's description.
pub fn sealed(version: u32, header: &[u8], body: &[u8]) -> Vec<u8> {
    let preamble = [
        &b"\x89DSK\r\n\x1a\n"[..],
        &version.to_le_bytes(),
        &(header.len() as u32).to_le_bytes(),
        &(body.len() as u64).to_le_bytes(),
    ];
    let (mut covered, mut file) = (Vec::new(), Vec::new());
    for part in [&preamble.concat(), header, body] {
        covered.extend(part);
        file.extend(part);
        file.extend(crc32fast::hash(&covered).to_le_bytes());
    }
    file
}

/// The header and the cells of a snapshot file, going by the header's length alone.
pub fn parts(file: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = u32::from_le_bytes(*file.get(12..)?.first_chunk()?);
    let (header, rest) = file.get(28..)?.split_at_checked(length as usize)?;
    Some((header, rest.get(4..rest.len().checked_sub(4)?)?))
}

/// A file is refused, or it can be written again and decoded. Returns whether it was accepted.
///
/// It is tried with repaired checksums too, or no change would get past them.
pub fn snapshot(file: &[u8]) -> bool {
    let repaired = parts(file).map(|(header, body)| sealed(1, header, body));
    let Ok(snapshot) =
        Snapshot::read(file).or_else(|_| Snapshot::read(&repaired.unwrap_or_default()[..]))
    else {
        return false;
    };
    let again = Snapshot::read(&snapshot.to_bytes()[..]).unwrap();
    assert_eq!(again.sketch, snapshot.sketch);
    let mut options = ExtractOptions::default();
    options.work_limit = 10_000;
    let report = Report::with_options(&snapshot.sketch, snapshot.sample, &options);
    assert_eq!(report.complete, report.estimate.is_none());
    assert!(!report.is_lossless() || snapshot.sketch.is_zero());
    report.write(Format::Table, &mut std::io::sink()).unwrap();
    let _ = report.hint();
    true
}

/// Cutting a frame never changes its key, and nor does colouring. Returns whether it has a key.
pub fn frame(bytes: &[u8]) -> bool {
    let mut keyed = false;
    for &link in Link::ALL {
        let parse = |bytes: &[u8]| frame::parse_link(link, bytes, ParseLimits::SOFTWARE);
        let (whole, cut) = (parse(bytes), parse(&bytes[..bytes.len() * 3 / 4]));
        assert!(cut == whole || cut == Err(Unkeyed::Cut));
        let Ok(mut packet) = whole else { continue };
        let (mut coloured, colour) = (bytes.to_vec(), !packet.colour(0x10));
        packet.set_colour(&mut coloured, 0x10, colour);
        assert_eq!(
            (parse(&coloured), packet.colour(0x10)),
            (Ok(packet), colour)
        );
        keyed |= link == Link::Ethernet;
    }
    keyed
}

/// A capture is refused, or each of its frames is accounted for. Returns whether it was accepted.
pub fn capture(file: &[u8]) -> bool {
    let sketch = FlowSketch::new(Profile::new(Params::new(1, 4, 1))).unwrap();
    let mut snapshot = Snapshot::new("A", sketch);
    let from = (file.len() % 3 == 1).then_some(Duration::from_secs(1));
    let encode = |reader| capture::encode(reader, Window { from, until: None }, &mut snapshot);
    let Ok(summary) = Reader::new(file).and_then(encode) else {
        return false;
    };
    let unkeyed: u64 = summary
        .unkeyed
        .values()
        .chain(summary.unknown_links.values())
        .sum();
    assert_eq!(
        summary.frames,
        summary.packets + unkeyed + summary.outside_window
    );
    assert_eq!(snapshot.sketch.total(), summary.packets as i64);
    assert!(unkeyed == 0 || !summary.warnings().is_empty());
    let mut other = summary.coverage;
    other.span = Some((Duration::ZERO, Duration::from_secs(9)));
    let report = Report::new(&snapshot.sketch, snapshot.sample);
    for disparity in Disparity::between(summary.coverage, other, &report) {
        assert!(!disparity.to_string().is_empty());
    }
    true
}

/// A reply is refused, or all its fields are in the packet. Returns whether it was accepted.
#[cfg(feature = "network")]
pub fn reply(packet: &[u8]) -> bool {
    use dropsketch::target::probe::REGISTERS;

    let Some(reply) = dropsketch::switch::p4runtime::Reply::parse(packet) else {
        return false;
    };
    assert!(usize::from(reply.register) < REGISTERS.len());
    let fields = [
        &b"\x88\xb5DSK1\x01"[..],
        &[reply.register],
        &reply.tag.to_be_bytes(),
        &reply.start.to_be_bytes(),
        reply.values.map(u64::to_be_bytes).as_flattened(),
    ]
    .concat();
    assert!(packet.windows(fields.len()).any(|part| part == fields));
    true
}
