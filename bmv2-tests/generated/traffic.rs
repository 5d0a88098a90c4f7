//! Frames of our own making, and those of some captures.

use std::path::Path;

use dropsketch::capture::Reader;
use dropsketch::config::{Colour, Ipv4Colour};
use dropsketch::flow::{Family, Flow, KeyKind, ParseLimits, frame};
use dropsketch::sketch::{Key, Random};

/// Where the EtherType starts.
const TYPE: usize = 12;
/// Where the IP header of a plain frame starts.
const IP: usize = 14;

/// The Ethernet captures with something unusual in their headers.
const CAPTURES: [&str; 10] = [
    "bigendian_sctp.pcap",
    "fragments_ipv4_ipv6_dns.pcap",
    "icmp_errors.pcapng",
    "ipv4_options.pcap",
    "ipv6_extension_headers.pcapng",
    "mpls.pcap",
    "nanosecond_headers_only.pcap",
    "qinq_8021ad.pcapng",
    "vlan_8021q.pcap",
    "vxlan.pcap",
];

/// The frames of [`CAPTURES`], from the `shared` folder.
pub fn captured(shared: &Path) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    for name in CAPTURES {
        let mut reader = Reader::open(shared.join("captures").join(name)).unwrap();
        while let Some(record) = reader.next_record().unwrap() {
            assert_eq!(record.link_type, 1, "{name} is Ethernet");
            frames.push(record.data.to_vec());
        }
    }
    assert_eq!(frames.len(), 614);
    frames
}

fn flow(family: Family, proto: u8, random: &mut Random) -> Flow {
    let key = Key::random(KeyKind::FiveTuple.bits(family), random);
    Flow {
        proto,
        ..Flow::from_key(&key, KeyKind::FiveTuple, family)
    }
}

/// A plain frame with a random type of service.
fn plain(flow: &Flow, random: &mut Random) -> Vec<u8> {
    let mut bytes = frame::build(flow, b"payload");
    let mut packet = frame::parse(&bytes, ParseLimits::SOFTWARE).unwrap();
    packet.set_colour(&mut bytes, random.next_u32() as u8, true);
    bytes
}

/// The extreme keys, and enough random ones of both families to reach most coefficients.
pub fn flows() -> Vec<Vec<u8>> {
    let mut random = Random::new(1);
    let mut flows = Vec::new();
    for &family in Family::ALL {
        let ones = Key::ones(KeyKind::FiveTuple.bits(family));
        let [zeros, ones] =
            [Key::default(), ones].map(|key| Flow::from_key(&key, KeyKind::FiveTuple, family));
        flows.extend([
            Flow { proto: 59, ..zeros },
            ones,
            Flow { proto: 132, ..ones },
        ]);
        flows.extend(
            [6, 17, 132, 1]
                .repeat(8)
                .into_iter()
                .map(|proto| flow(family, proto, &mut random)),
        );
    }
    let all_zero = Flow::from_key(&Key::default(), KeyKind::FiveTuple, Family::Ipv4);
    flows.extend([all_zero, flows[5], flows[5]]);
    flows.iter().map(|flow| plain(flow, &mut random)).collect()
}

/// Some of [`flows`], each several times running, and then again.
pub fn bursts() -> Vec<Vec<u8>> {
    let (flows, mut random) = (flows(), Random::new(4));
    let few = Vec::from_iter(flows.iter().step_by(5));
    let burst = |_| {
        let frame = few[random.below(few.len() as u32) as usize];
        vec![frame.clone(); 1 + random.below(24) as usize]
    };
    (0..40).flat_map(burst).collect()
}

/// IPv4 frames of both colours with the checksums, mostly wrong, at which a correction carries.
pub fn checksums(colour: Colour) -> Vec<Vec<u8>> {
    let plain = frame::build(&flow(Family::Ipv4, 17, &mut Random::new(2)), b"");
    let step = match colour.ipv4 {
        Ipv4Colour::ReservedFlag => 0x8000,
        _ => u16::from(colour.mask()),
    };
    let mut frames = Vec::new();
    for checksum in [0, step - 1, step, step + 1]
        .into_iter()
        .flat_map(|low| [low, !low])
    {
        for bit in [false, true] {
            let mut frame = plain.clone();
            let mut packet = frame::parse(&frame, ParseLimits::SOFTWARE).unwrap();
            colour.set(&mut packet, &mut frame, bit);
            frame[IP + 10..IP + 12].copy_from_slice(&checksum.to_be_bytes());
            frames.push(frame);
        }
    }
    frames
}

fn with_tags(mut frame: Vec<u8>, tags: usize) -> Vec<u8> {
    for kind in [0x8100_u16, 0x88a8, 0x9100].into_iter().cycle().take(tags) {
        frame.splice(TYPE..TYPE, [kind.to_be_bytes(), [0x20, 7]].concat());
    }
    frame
}

fn with_labels(mut frame: Vec<u8>, labels: usize) -> Vec<u8> {
    let stack = (1..=labels).flat_map(|n| [0, 1, 0xf0 | u8::from(n == labels), 64]);
    frame.splice(
        TYPE..IP,
        [0x88, 0x47 + labels as u8 % 2].into_iter().chain(stack),
    );
    frame
}

pub fn with_options(mut frame: Vec<u8>, words: u8) -> Vec<u8> {
    frame[IP] += words;
    frame.splice(IP + 20..IP + 20, vec![1; 4 * usize::from(words)]);
    frame
}

/// Inserts extension headers, each given by its number and its bytes.
pub fn with_extensions(mut frame: Vec<u8>, headers: &[(u8, usize)]) -> Vec<u8> {
    for &(number, bytes) in headers.iter().rev() {
        let mut header = vec![0xee; bytes];
        header[0] = std::mem::replace(&mut frame[IP + 6], number);
        header[1] = match number {
            44 => 0xff,
            51 => (bytes / 4 - 2) as u8,
            _ => (bytes / 8 - 1) as u8,
        };
        frame.splice(IP + 40..IP + 40, header);
    }
    frame
}

/// Frames at and past each parse limit, malformed ones, and deep ones cut at every length.
pub fn awkward() -> Vec<Vec<u8>> {
    let mut random = Random::new(3);
    let mut next = |family| plain(&flow(family, 6, &mut random), &mut random);
    let changed = |mut frame: Vec<u8>, at: usize, bytes: &[u8]| {
        frame[at..at + bytes.len()].copy_from_slice(bytes);
        frame
    };
    let mut frames = Vec::new();
    for &family in Family::ALL {
        frames.extend((1..=5).map(|tags| with_tags(next(family), tags)));
        frames.extend([1, 4, 5, 8, 9].map(|labels| with_labels(next(family), labels)));
        for first in [0x05, 0x44, 0x55, 0x45, 0x65] {
            frames.push(changed(next(family), IP, &[first]));
            frames.push(with_labels(changed(next(family), IP, &[first]), 1));
        }
        frames.push(changed(next(family), TYPE, &[0x08, 0x06]));
    }
    frames.extend((1..=10).map(|words| with_options(next(Family::Ipv4), words)));
    for flags in [[0x20, 0], [0, 1], [0x10, 0], [0xc0, 0]] {
        frames.push(changed(next(Family::Ipv4), IP + 6, &flags));
    }
    let chains: [&[(u8, usize)]; 12] = [
        &[(43, 24), (51, 24)],
        &[(51, 28)],
        &[(0, 8), (43, 32)],
        &[(60, 40)],
        &[(60, 2048)],
        &[(51, 8), (51, 32)],
        &[(51, 36)],
        &[(51, 1028)],
        &[(44, 8)],
        &[(0, 8), (44, 8), (60, 8)],
        &[(0, 8), (60, 16), (44, 8)],
        &[(50, 8)],
    ];
    frames.extend(chains.map(|chain| with_extensions(next(Family::Ipv6), chain)));
    frames.extend([3, 8, 9].map(|n| with_extensions(next(Family::Ipv6), &[(60, 8)].repeat(n))));

    let icmp = changed(next(Family::Ipv4), IP + 9, &[1]);
    for (deep, cuts) in [
        (
            with_tags(with_labels(with_options(next(Family::Ipv4), 1), 1), 1),
            1..=50,
        ),
        (with_options(icmp, 1), 36..=38),
        (
            with_extensions(next(Family::Ipv6), &[(0, 8), (51, 12)]),
            53..=78,
        ),
        (with_extensions(next(Family::Ipv6), &[(44, 8)]), 54..=62),
        (with_extensions(next(Family::Ipv6), &[(43, 40)]), 54..=57),
    ] {
        frames.extend(cuts.map(|length| deep[..length].to_vec()));
    }
    frames
}
