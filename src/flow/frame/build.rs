//! A flow to an Ethernet frame, for demos and tests.

use std::net::IpAddr;

use super::header::{IPV4, IPV6, SCTP, TCP, UDP, checksum};
use crate::flow::Flow;

const ICMP: u8 = 1;
const ICMPV6: u8 = 58;
const HOP_LIMIT: u8 = 64;
const SHORTEST_FRAME: usize = 60;

/// An Ethernet frame of `flow` that carries `payload`, with valid lengths and checksums.
///
/// It goes from 02:00:00:00:00:01 to 02:00:00:00:00:02 with a type of service of 0, and is padded
/// to 60 bytes. TCP, UDP, SCTP and ICMP (an echo request) get their header. Other protocols get
/// none, and so have no ports.
///
/// # Panics
///
/// If the IP packet would be longer than 65,535 bytes.
pub fn build(flow: &Flow, payload: &[u8]) -> Vec<u8> {
    let mut frame = vec![2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
    let length = |bytes| u16::try_from(bytes).expect("the payload fits an IP packet");
    if let (IpAddr::V4(src), IpAddr::V4(dst)) = (flow.src, flow.dst) {
        let addresses = [src.octets(), dst.octets()].concat();
        let segment = segment(flow, &addresses, payload);
        frame.extend(IPV4.to_be_bytes());
        frame.extend([0x45, 0]);
        frame.extend(length(20 + segment.len()).to_be_bytes());
        frame.extend([0, 0, 0x40, 0, HOP_LIMIT, flow.proto, 0, 0]);
        frame.extend(addresses);
        let check = checksum(sum(&frame[14..]));
        frame[24..26].copy_from_slice(&check);
        frame.extend(segment);
    } else {
        let octets = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let addresses = [flow.src, flow.dst].map(octets).concat();
        let segment = segment(flow, &addresses, payload);
        frame.extend(IPV6.to_be_bytes());
        frame.extend([0x60, 0, 0, 0]);
        frame.extend(length(segment.len()).to_be_bytes());
        frame.extend([flow.proto, HOP_LIMIT]);
        frame.extend(addresses);
        frame.extend(segment);
    }
    frame.resize(frame.len().max(SHORTEST_FRAME), 0);
    frame
}

/// The transport header and the payload.
fn segment(flow: &Flow, addresses: &[u8], payload: &[u8]) -> Vec<u8> {
    let ports = [flow.sport, flow.dport].map(u16::to_be_bytes).concat();
    let udp_length = ((8 + payload.len()) as u16).to_be_bytes();
    let (header, checksum_at): ([&[u8]; 3], _) = match flow.proto {
        TCP => ([&ports, &[0; 8], &[0x50, 0x10, 0xff, 0xff, 0, 0, 0, 0]], 16),
        UDP => ([&ports, &udp_length, &[0; 2]], 6),
        SCTP => ([&ports, &[0, 0, 0, 1], &[0; 4]], 8),
        ICMP => ([&[8, 0], &[0; 2], &[0; 4]], 2),
        ICMPV6 => ([&[128, 0], &[0; 2], &[0; 4]], 2),
        _ => return payload.to_vec(),
    };
    let mut segment = header.concat();
    segment.extend(payload);
    let pseudo_header = sum(addresses) + u64::from(flow.proto) + segment.len() as u64;
    let check = match (flow.proto, checksum(pseudo_header + sum(&segment))) {
        (SCTP, _) => crc32c(&segment).to_le_bytes().to_vec(),
        (ICMP, _) => checksum(sum(&segment)).to_vec(),
        // In UDP, zero means that there is no checksum.
        (UDP, [0, 0]) => vec![0xff; 2],
        (_, check) => check.to_vec(),
    };
    segment[checksum_at..][..check.len()].copy_from_slice(&check);
    segment
}

fn sum(bytes: &[u8]) -> u64 {
    let shifts = [8, 0].into_iter().cycle();
    let shifted = |(&byte, shift)| u64::from(byte) << shift;
    bytes.iter().zip(shifts).map(shifted).sum()
}

fn crc32c(bytes: &[u8]) -> u32 {
    let step = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
    !bytes
        .iter()
        .fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
}
