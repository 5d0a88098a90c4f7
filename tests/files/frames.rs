//! The keying rules, the colour bit and the frame builder.

use dropsketch::flow::frame::{self, Link, Unkeyed};
use dropsketch::flow::{Flow, ParseLimits};
use etherparse::{NetSlice, SlicedPacket, TransportSlice};

use crate::samples::{extended, labelled, packet, tagged, v4, v6};

const LIMITS: ParseLimits = ParseLimits::SOFTWARE;

fn key(frame: &[u8]) -> Result<Flow, Unkeyed> {
    frame::parse(frame, LIMITS).map(|packet| packet.flow)
}

fn portless(flow: Flow, proto: u8) -> Result<Flow, Unkeyed> {
    Ok(Flow {
        proto,
        sport: 0,
        dport: 0,
        ..flow
    })
}

fn with(mut frame: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    frame[at..][..bytes.len()].copy_from_slice(bytes);
    frame
}

fn with_options(frame: &[u8]) -> Vec<u8> {
    with([&frame[..34], &[1; 40], &frame[34..]].concat(), 14, &[0x4f])
}

/// Checks the IPv4 header checksum and the transport checksum with another parser.
fn assert_valid(frame: &[u8]) {
    let parsed = SlicedPacket::from_ethernet(frame).unwrap();
    let (stored, computed) = match (parsed.net.unwrap(), parsed.transport.unwrap()) {
        (NetSlice::Ipv4(ip), transport) => {
            let ip = ip.header().to_header();
            assert_eq!(ip.header_checksum, ip.calc_header_checksum());
            match transport {
                TransportSlice::Tcp(tcp) => (
                    tcp.checksum(),
                    tcp.calc_checksum_ipv4(ip.source, ip.destination).unwrap(),
                ),
                TransportSlice::Udp(udp) => (
                    udp.checksum(),
                    udp.to_header()
                        .calc_checksum_ipv4(&ip, udp.payload())
                        .unwrap(),
                ),
                TransportSlice::Icmpv4(icmp) => (
                    icmp.checksum(),
                    icmp.icmp_type().calc_checksum(icmp.payload()),
                ),
                other => panic!("{other:?}"),
            }
        }
        (NetSlice::Ipv6(ip), transport) => {
            let ip = ip.header().to_header();
            match transport {
                TransportSlice::Tcp(tcp) => (
                    tcp.checksum(),
                    tcp.calc_checksum_ipv6(ip.source, ip.destination).unwrap(),
                ),
                TransportSlice::Udp(udp) => (
                    udp.checksum(),
                    udp.to_header()
                        .calc_checksum_ipv6(&ip, udp.payload())
                        .unwrap(),
                ),
                other => panic!("{other:?}"),
            }
        }
        other => panic!("{other:?}"),
    };
    assert_eq!(stored, computed);
}

#[test]
fn built_frames_are_valid_and_key_as_their_flow() {
    for flow in [v4(0), v4(1), v6(0), v6(1), portless(v4(0), 1).unwrap()] {
        for payload in [&b""[..], b"odd", &[0xff; 1400]] {
            let frame = frame::build(&flow, payload);
            assert_eq!(key(&frame), Ok(flow));
            assert_valid(&frame);
        }
    }
    let sctp = Flow {
        proto: 132,
        ..v6(0)
    };
    assert_eq!(key(&packet(sctp)), Ok(sctp));
    assert_eq!(
        key(&packet(Flow { proto: 47, ..v4(0) })),
        portless(v4(0), 47)
    );
}

#[test]
fn tags_and_labels_are_skipped_up_to_their_limits() {
    for flow in [v4(0), v6(1)] {
        let plain = packet(flow);
        assert_eq!(
            key(&tagged(&plain, &[0x88a8, 0x9100, 0x8100, 0x8100])),
            Ok(flow)
        );
        assert_eq!(key(&tagged(&plain, &[0x8100; 5])), Err(Unkeyed::TooDeep));
        assert_eq!(key(&tagged(&labelled(&plain, 8), &[0x8100])), Ok(flow));
        assert_eq!(key(&with(labelled(&plain, 1), 13, &[0x48])), Ok(flow));
        assert_eq!(key(&labelled(&plain, 9)), Err(Unkeyed::TooDeep));
        let pseudowire = with(labelled(&plain, 1), 18, &[0]);
        assert_eq!(key(&pseudowire), Err(Unkeyed::NotIp));
    }
}

#[test]
fn ipv4_options_are_skipped_and_fragments_have_no_ports() {
    let plain = packet(v4(1));
    assert_eq!(key(&with_options(&plain)), Ok(v4(1)));
    for flags in [[0x20, 0], [0, 1], [0x10, 0]] {
        assert_eq!(key(&with(plain.clone(), 20, &flags)), portless(v4(1), 17));
    }
    assert_eq!(key(&with(plain.clone(), 16, &[0, 0])), Ok(v4(1)));
    for first in [0x44, 0x55, 0x65] {
        assert_eq!(
            key(&with(plain.clone(), 14, &[first])),
            Err(Unkeyed::Malformed)
        );
    }
    assert_eq!(key(&with(plain, 12, &[8, 6])), Err(Unkeyed::NotIp));
}

#[test]
fn ipv6_extension_headers_are_skipped_up_to_their_limits() {
    let (flow, plain) = (v6(0), packet(v6(0)));
    assert_eq!(
        key(&extended(&plain, &[(0, 8), (43, 2048), (51, 28), (60, 16)])),
        Ok(flow)
    );
    assert_eq!(key(&extended(&plain, &[(60, 8); 8])), Ok(flow));
    assert_eq!(key(&extended(&plain, &[(60, 8); 9])), portless(flow, 60));
    assert_eq!(
        key(&extended(&plain, &[(0, 8), (44, 8)])),
        portless(flow, 6)
    );
    assert_eq!(
        key(&extended(&plain, &[(44, 8), (60, 8)])),
        portless(flow, 60)
    );
    assert_eq!(
        key(&with(plain.clone(), 14, &[0x40])),
        Err(Unkeyed::Malformed)
    );
    let mut limits = LIMITS;
    limits.extension_bytes = 16;
    let parsed = frame::parse(&extended(&plain, &[(0, 16), (43, 24)]), limits);
    assert_eq!(parsed.map(|packet| packet.flow), portless(flow, 43));
}

#[test]
fn a_cut_frame_has_its_whole_key_or_none() {
    for (frame, needed) in [
        (
            tagged(&with_options(&packet(v4(0))), &[0x8100]),
            14 + 4 + 60 + 4,
        ),
        (
            labelled(&extended(&packet(v6(1)), &[(0, 16)]), 2),
            14 + 8 + 40 + 16 + 4,
        ),
        (packet(Flow { proto: 50, ..v4(0) }), 14 + 20),
        (extended(&packet(v6(1)), &[(44, 8)]), 14 + 40 + 8),
    ] {
        assert!(key(&frame).is_ok());
        for length in 0..frame.len() {
            let expected = if length < needed {
                Err(Unkeyed::Cut)
            } else {
                key(&frame)
            };
            assert_eq!(key(&frame[..length]), expected, "{length} bytes");
        }
    }
}

#[test]
fn every_link_type_gives_the_same_flow() {
    for (flow, family) in [(v4(0), 2), (v6(0), 24), (v6(0), 28), (v6(0), 30)] {
        let frame = packet(flow);
        for (link_type, header) in [
            (101, vec![]),
            (0, vec![family, 0, 0, 0]),
            (0, [&[0x0f, 0], &frame[12..14]].concat()),
            (108, vec![0, 0, 0, family]),
            (113, [&[0; 14], &frame[12..14]].concat()),
            (276, [&frame[12..14], &[0; 18]].concat()),
        ] {
            let link = Link::from_link_type(link_type).unwrap();
            let parsed = frame::parse_link(link, &[&header, &frame[14..]].concat(), LIMITS);
            assert_eq!(parsed.map(|packet| packet.flow), Ok(flow), "{link}");
        }
    }
}

#[test]
fn colouring_changes_one_bit_and_keeps_checksums_right() {
    for flow in (0..200).flat_map(|n| [v4(n * 50_000), v6(n)]) {
        let original = tagged(&packet(flow), &[0x8100]);
        for mask in (2..8).map(|bit| 1 << bit) {
            let mut frame = original.clone();
            let mut parsed = frame::parse(&frame, LIMITS).unwrap();
            parsed.set_colour(&mut frame, mask, true);
            assert_valid(&frame);
            assert_eq!(frame::parse(&frame, LIMITS), Ok(parsed));
            let tos = match SlicedPacket::from_ethernet(&frame).unwrap().net.unwrap() {
                NetSlice::Ipv4(ip) => ip.header().dcp().value() << 2,
                NetSlice::Ipv6(ip) => ip.header().traffic_class(),
                other => panic!("{other:?}"),
            };
            assert!(tos == mask && parsed.colour(mask));
            parsed.set_colour(&mut frame, mask, false);
            assert_eq!(frame, original);
        }
    }
}
