//! Every link type, every header before IP and every compression gives the same flow.

use std::process::Command;

use libtest_mimic::Trial;

use crate::ends::wire::{Packet, ether_type, ethernet, pcap};
use crate::run::Folder;
use crate::samples::{self, v4, v6};
use crate::support::{self, Need, commands::succeed};

pub fn tests() -> Vec<Trial> {
    let compressions = ["gzip", "zstd", "xz", "lz4"].map(|tool| {
        support::test(
            format!("{tool}_is_read_whole_joined_or_cut"),
            &[Need::Tool(tool)],
            move || compression(tool),
        )
    });
    let links = [
        support::test("every_link_and_header_gives_its_flow", &[], every_link),
        support::test(
            "tshark_reads_the_same_links",
            &[Need::Tool("tshark")],
            tshark_agrees,
        ),
        support::test("frames_that_hide_their_packet_say_why", &[], hidden_packets),
    ];
    compressions.into_iter().chain(links).collect()
}

fn hex(text: &str) -> Vec<u8> {
    let word = |word: &str| match word.strip_prefix('+') {
        Some(zeros) => vec![0; zeros.parse().unwrap()],
        None => (0..word.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&word[at..at + 2], 16).unwrap())
            .collect(),
    };
    text.split_whitespace().flat_map(word).collect()
}

/// Link types with a header, in which `+N` is N zeros, and whether tshark reads it too.
///
/// ETH is a whole Ethernet header, MACS its addresses, TYPE an EtherType, SNAP an LLC header with
/// one, and PPP a protocol number.
const HEADERS: &[(u32, &str, bool)] = &[
    (6, "1040 +12 SNAP", true),
    (6, "1040 +6 800000000000 0630 0011 0020 SNAP", true),
    (8, "0040 +14", false),
    (9, "ff03 00 PPP", true),
    (9, "PPP", true),
    (10, "50 +12 SNAP", true),
    (50, "0f00 TYPE", true),
    (51, "1100 0001 0fff 00 PPP", true),
    (100, "SNAP", true),
    (104, "0f00 TYPE", true),
    (105, "0801 +22 SNAP", true),
    (105, "8883 +28 0000 +4 SNAP", true),
    (107, "0401 0300 80 000000 TYPE", true),
    (107, "0401 TYPE", true),
    (109, "AF +11", true),
    (113, "0000 0001 0006 +8 0004 SNAP", true),
    (117, "3d AF +62", true),
    (119, "44000000 90000000 +136 0801 +22 SNAP", false),
    (
        127,
        "0000 1100 03000000 +8 20 8801 +22 0000 0000 SNAP",
        true,
    ),
    (163, "80211001 00000040 +56 0801 +22 SNAP", true),
    (166, "0103 00 PPP", false),
    (192, "0000 0800 01000000 ETH", true),
    (197, "+8 02 04 0fff 0000 0fff 0000 ETH", false),
    (204, "01 ff03 00 PPP", true),
    (226, "01 +23", false),
    (239, "AF 000000 0800 0100 +4 ff0f 0900", false),
    (239, "AF 000000 0008 0001 +4 0fff 0009", false),
    (240, "+4 ETH", false),
    (242, "+40 TYPE 0000", false),
    (258, "6c000000 01000000 01000000 +96 ETH", true),
    (274, "55555555555555d5 ETH", false),
    (284, "MACS +4 TYPE", false),
    (285, "MACS dada +6 TYPE", false),
    (1, "MACS 05dc SNAP", true),
    (1, "MACS 8864 1100 0001 0fff 00 PPP", true),
    (1, "MACS 8100 0007 8864 1100 0001 0fff 0281 00010140", true),
    (1, "MACS 8926 +4 8100 0007 TYPE", true),
    (1, "MACS 893f +6 TYPE", true),
    (1, "MACS 8909 0101 0001 0005 TYPE", true),
    (1, "MACS 88a8 0007 88e7 +4 ETH", true),
    (1, "MACS 8903 0060 ETH", false),
    (1, "MACS 22f3 0020 +4 ETH", true),
    (1, "MACS d28b 0001 0010 +8 TYPE", true),
    (1, "MACS d28b 0001 0120 +6 TYPE", true),
    (1, "MACS 8847 00010140 +4 ETH", false),
    (1, "MACS 88e5 2000 +4 +8 TYPE", false),
    (1, "MACS 894f 0fc2 0203 +4 ETH", true),
    // What pktmon writes for Wi-Fi and for mobile adapters.
    (1, "0801 0000 MACS 020202020202 0000 SNAP", false),
    (1, "", false),
];

fn capture(link_type: u32, header: &str, ip: &[u8]) -> Vec<u8> {
    let is_ipv4 = ether_type(ip) == [8, 0];
    let words = [
        ("ETH", "MACS TYPE"),
        ("MACS", "020000000001 020000000002"),
        ("SNAP", "aaaa03 000000 TYPE"),
        ("TYPE", if is_ipv4 { "0800" } else { "86dd" }),
        ("PPP", if is_ipv4 { "21" } else { "57" }),
        ("AF", if is_ipv4 { "02" } else { "18" }),
    ];
    let header = words
        .iter()
        .fold(header.to_owned(), |header, (word, text)| {
            header.replace(word, text)
        });
    pcap(
        link_type,
        usize::MAX,
        &[(0, [hex(&header), ip.to_vec()].concat())],
    )
}

fn every_link() {
    let folder = Folder::new();
    let flows = [v4(1), v6(0)];
    let files = HEADERS.iter().flat_map(|&(link_type, header, _)| {
        flows.map(|flow| capture(link_type, header, &Packet::new(flow, 1, b"payload").ip()))
    });
    // Captures that are joined end to end may differ in link type.
    folder.write("all", files.collect::<Vec<_>>().concat());
    folder
        .run("decode -f csv -u all")
        .is_quiet()
        .lists(flows.map(|flow| (flow, HEADERS.len() as i64)));
}

fn tshark_agrees() {
    let folder = Folder::new();
    let (mut merge, mut expected) = (Command::new("mergecap"), String::new());
    merge.args(["-a", "-w"]).arg(folder.path("all"));
    for (index, (link_type, header, _)) in HEADERS.iter().filter(|header| header.2).enumerate() {
        let name = index.to_string();
        folder.write(
            &name,
            capture(*link_type, header, &Packet::new(v4(1), 1, b"payload").ip()),
        );
        merge.arg(folder.path(&name));
        expected += &format!("{}\t10001\n", index + 1);
    }
    succeed(&mut merge);
    let mut tshark = Command::new("tshark");
    tshark
        .args(["-n", "-Tfields", "-eframe.number", "-eudp.srcport", "-r"])
        .arg(folder.path("all"));
    assert_eq!(succeed(&mut tshark), expected);
}

fn hidden_packets() {
    let folder = Folder::new();
    let ip = Packet::new(v4(1), 1, b"payload").ip();
    for (link_type, header, reason) in [
        (105, "0841 +22 +30", "1 encrypted"),
        (105, "8801 +22 8000 +14 SNAP", "1 aggregated"),
        (127, "0000 0900 02000000 40 0801 +22 SNAP", "1 malformed"),
        (1, "MACS 88e5 2c00 +12", "1 encrypted"),
        (9, "ff03 00fd", "unknown header"),
    ] {
        folder.write("a", capture(link_type, header, &ip));
        folder.run("decode -f csv -u a").exits(3).says(reason);
        folder.write("b", pcap(1, usize::MAX, &[(0, ethernet(&ip))]));
        folder
            .run("compare b a")
            .refuses("side B, a, has no IP packet")
            .says(reason);
    }
}

fn compression(tool: &str) {
    let folder = Folder::new();
    folder.write("a", samples::pcap([v4(0); 3]));
    folder
        .shell(&format!("{tool} -c a >one; cat one one >two"))
        .exits(0);
    folder
        .run("decode -f csv -u one")
        .is_quiet()
        .lists([(v4(0), 3)]);
    folder
        .run("decode -f csv -u two")
        .is_quiet()
        .lists([(v4(0), 6)]);
    let mut file = folder.read("two");
    folder.write("cut", &file[..file.len() * 3 / 4]);
    folder
        .run("decode -f csv -u cut")
        .exits(0)
        .says("truncated");
    let middle = file.len() / 4;
    file[middle] ^= 0x55;
    folder
        .write("damaged", file)
        .run("decode -u damaged")
        .refuses("cannot read damaged");
}
