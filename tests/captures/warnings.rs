//! Captures that can be read, but that the user should know something about.

use dropsketch::flow::{Flow, frame};

use crate::ends::wire::{self, Packet};
use crate::run::Folder;
use crate::samples::{Section, gzip, packet, pcap, tagged, timed_pcap, v4, v6};

crate::tests![
    an_empty_capture_gives_an_incomplete_result,
    a_cut_capture_gives_its_whole_packets,
    frames_without_a_key_are_reported_by_reason,
    offload_is_named_in_either_direction,
    jumbo_frames_are_not_offload,
    the_time_warning_gives_a_window_that_works,
    nat_and_swapped_sides_get_hints,
    drops_of_the_capturing_program_are_not_loss,
    keys_cut_off_by_the_snap_length_are_not_loss,
    a_repeated_file_gets_a_warning,
    nothing_counted_is_never_no_loss,
    many_unread_frames_come_first,
    frames_that_a_switch_skips_count_only_without_one,
    fragmentation_is_not_blamed_on_offload,
    two_way_traffic_points_to_compare,
];

fn an_empty_capture_gives_an_incomplete_result(folder: &Folder) {
    for empty in [
        Vec::new(),
        pcap([]),
        gzip(&pcap([])),
        Section::new(false).bytes,
    ] {
        folder
            .write("empty", empty)
            .run("decode -f csv -u empty")
            .exits(3)
            .says("is empty")
            .lists([]);
    }
}

fn a_cut_capture_gives_its_whole_packets(folder: &Folder) {
    let file = pcap([v4(0), v4(0), v4(1)]);
    folder.write("cut", &file[..file.len() - 1]);
    folder
        .run("decode -f csv -u cut")
        .exits(0)
        .says("cut: the file is truncated")
        .lists([(v4(0), 2)]);
    folder
        .run("encode cut -c c.yaml -o cut.dsk")
        .exits(0)
        .says("truncated");
}

fn frames_without_a_key_are_reported_by_reason(folder: &Folder) {
    let whole = packet(v4(0));
    let mut malformed = whole.clone();
    malformed[14] = 0x41;
    let frames = [
        &whole,
        &malformed,
        &whole[..36],
        &[9; 60],
        &tagged(&whole, &[0x8100; 5]),
        &packet(v6(0)),
    ];
    let file = Section::new(false)
        .interface(1, 0, &[])
        .interface(187, 0, &[])
        .packet(1, 0, &whole, &[]);
    folder.write(
        "a",
        frames
            .iter()
            .fold(file, |file, frame| file.packet(0, 0, frame, &[]))
            .bytes,
    );
    folder.write("c.yaml", "sketch: {d: 3, m: 26, k: 2}\nfamilies: [ipv4]");
    let run = folder.run("decode -f csv -c c.yaml -u a");
    run.exits(0)
        .lists([(v4(0), 1)])
        .says("6 of 7 frames could not be keyed");
    for reason in [
        "1 not IP",
        "1 with too many tags",
        "1 cut short",
        "1 malformed",
        "187 (Bluetooth)",
        "1 of a family",
    ] {
        run.says(reason);
    }
    folder.run("encode a -c c.yaml -o a.dsk").exits(0);
    folder
        .run("decode -u a.dsk")
        .exits(0)
        .says("6 of its frames could not be keyed");
}

fn sized(payloads: &[usize]) -> Vec<u8> {
    timed_pcap(
        payloads
            .iter()
            .map(|&bytes| (1, frame::build(&v4(0), &vec![0; bytes]))),
    )
}

fn offload_is_named_in_either_direction(folder: &Folder) {
    folder
        .write("large", sized(&[2920]))
        .write("small", sized(&[1460, 1460]));
    folder.run("encode large -c c.yaml -o large.dsk").exits(0);
    for sides in [
        "-u large -d small",
        "-u small -d large",
        "-u large.dsk -d small",
    ] {
        folder
            .run(&format!("decode {sides}"))
            .exits(0)
            .says("segmentation offload")
            .never_says("swapped");
    }
    let mut zero_length = packet(v4(0));
    zero_length[16..18].fill(0);
    for alone in [timed_pcap([(1, zero_length)]), sized(&[30_000])] {
        folder
            .write("alone", alone)
            .run("decode -f csv -u alone")
            .says("segmentation offload")
            .lists([(v4(0), 1)]);
    }
}

fn jumbo_frames_are_not_offload(folder: &Folder) {
    folder
        .write("up", sized(&[8960, 8960, 100]))
        .write("down", sized(&[8960]));
    folder
        .run("decode -f csv -u up -d down")
        .is_quiet()
        .lists([(v4(0), 2)]);
}

fn the_time_warning_gives_a_window_that_works(folder: &Folder) {
    let during = |seconds: std::ops::Range<u32>, lost| {
        timed_pcap(
            seconds
                .filter(|&n| n != lost)
                .map(|n| (1_785_585_600 + u64::from(n), packet(v4(n)))),
        )
    };
    folder
        .write("up", during(0..60, 99))
        .write("down", during(10..70, 30))
        .write("later", during(80..90, 0));
    let window = "--from 2026-08-01T12:00:10Z --until 2026-08-01T12:00:59Z";
    folder
        .run("decode -u up -d down")
        .exits(0)
        .says("do not cover the same time")
        .says(window)
        .says("dropsketch compare")
        .never_says("NAT");
    folder
        .run(&format!("decode -f csv -u up -d down {window}"))
        .is_quiet()
        .lists([(v4(30), 1)]);
    folder.run("decode -u up -d later").says("do not overlap");
    folder
        .run("decode -u up --until 5")
        .exits(3)
        .says("the time window holds none of its 60 frames");

    folder.run("encode up -c c.yaml -o up.dsk").exits(0);
    folder.run("decode -u up.dsk -d down").says(window);
    folder
        .run(&format!("encode up -c c.yaml -o up.dsk {window}"))
        .exits(0)
        .says("50 packets");
}

fn nat_and_swapped_sides_get_hints(folder: &Folder) {
    let public = |flow: Flow| Flow {
        src: [203, 0, 113, 9].into(),
        ..flow
    };
    folder
        .write("inside", pcap((0..9).map(v4)))
        .write("outside", pcap((0..8).map(v4).map(public)));
    folder
        .run("decode -u inside -d outside")
        .exits(0)
        .says("NAT")
        .says("203.0.113.9")
        .never_says("swapped");
    folder.write("fewer", pcap((0..7).map(v4)));
    folder
        .run("decode -u fewer -d inside")
        .exits(0)
        .says("swapped")
        .never_says("NAT");
    folder.run("decode -u inside -d fewer").is_quiet();
}

fn drops_of_the_capturing_program_are_not_loss(folder: &Folder) {
    let down = Section::new(false)
        .interface(1, 0, &[])
        .packet(0, 1_000_000, &packet(v4(0)), &[]);
    folder
        .write("up", pcap([v4(0), v4(1)]))
        .write("down", down.statistics(0, &[(5, (1, 8))]).bytes);
    folder
        .run("decode -f csv -u up -d down")
        .exits(3)
        .says("the capturing program missed 1 packet")
        .lists([]);
}

fn keys_cut_off_by_the_snap_length_are_not_loss(folder: &Folder) {
    let mut snapped = timed_pcap([(1, packet(v4(0))[..34].to_vec())]);
    snapped[36] = 60;
    folder
        .write("whole", pcap([v4(0)]))
        .write("snapped", &snapped)
        .write("also", &snapped);
    for sides in ["-u whole -d snapped", "-u also -d snapped"] {
        folder
            .run(&format!("decode -f csv {sides}"))
            .exits(3)
            .says("larger snap length")
            .lists([]);
    }
}

fn a_repeated_file_gets_a_warning(folder: &Folder) {
    folder.write("a", pcap([v4(0)]));
    std::fs::hard_link(folder.path("a"), folder.path("link")).unwrap();
    folder
        .run("decode -f csv -u a link")
        .says("link is given twice upstream")
        .lists([(v4(0), 2)]);
    folder
        .run("decode -f csv -u a -d ./a")
        .says("both upstream and downstream")
        .lists([]);
    folder.run("encode a -c c.yaml -o a.dsk").exits(0);
    folder.write("copy.dsk", folder.read("a.dsk"));
    folder
        .run("decode -u a -d a.dsk copy.dsk")
        .says("copy.dsk is a copy of a.dsk");
}

fn nothing_counted_is_never_no_loss(folder: &Folder) {
    let arp = [&[2; 12][..], &[8, 6], &[0; 46]].concat();
    folder.write("a", pcap([v4(0)])).write("b", pcap([v4(0)]));
    folder
        .write("arp", timed_pcap([(1, arp)]))
        .write("none", pcap([]));
    folder.run("encode none -c c.yaml -o none.dsk").exits(0);
    for sides in ["-u a -d b --from 7", "-u arp -d none", "-u none.dsk -d arp"] {
        let run = folder.run(&format!("decode {sides}"));
        assert!(
            run.exits(3)
                .out
                .starts_with("Uncertain: no packet was counted"),
            "{run:?}"
        );
        assert!(!run.out.contains("No loss"));
        let json = folder.run(&format!("decode {sides} -f json")).json();
        assert_eq!(json["complete"], false);
    }
}

fn many_unread_frames_come_first(folder: &Folder) {
    let frames = || timed_pcap([(1, packet(v4(0))), (1, vec![9; 60])]);
    let run = folder
        .write("a", frames())
        .write("b", frames())
        .run("decode -u a -d b");
    assert!(
        run.exits(3)
            .out
            .starts_with("Uncertain: 1 of the 2 frames of a could not be read")
    );
    assert!(!run.out.contains("No loss"));
}

fn frames_that_a_switch_skips_count_only_without_one(folder: &Folder) {
    let pppoe = [
        &[2; 12][..],
        &[0x88, 0x64, 0x11, 0, 0, 1, 0, 42, 0, 0x21],
        &packet(v4(1))[14..],
    ];
    folder.write("a", timed_pcap([(1, packet(v4(0))), (1, pppoe.concat())]));
    folder
        .run("decode -f csv -u a")
        .is_quiet()
        .lists([(v4(0), 1), (v4(1), 1)]);
    folder
        .write("b", pcap([v4(0)]))
        .run("encode b -c c.yaml -o switch.dsk")
        .exits(0);
    for sides in ["-u a -d switch.dsk", "-u a -d b -c c.yaml"] {
        let run = folder.run(&format!("decode -f csv {sides}"));
        run.exits(0).says("a switch would not count").lists([]);
    }
}

fn fragmentation_is_not_blamed_on_offload(folder: &Folder) {
    for proto in [1, 17] {
        let whole = Packet::new(Flow { proto, ..v4(1) }, 7, &[1; 3000]).ip();
        let pieces = wire::fragments(&whole, 7)
            .into_iter()
            .map(|ip| (1, wire::ethernet(&ip)));
        folder.write("pieces", timed_pcap(pieces));
        folder.write("whole", timed_pcap([(1, wire::ethernet(&whole))]));
        for sides in ["-u whole -d pieces", "-u pieces -d whole"] {
            let run = folder.run(&format!("decode {sides}"));
            run.says("fragmentation")
                .never_says("offload")
                .never_says("swapped");
        }
    }
}

fn two_way_traffic_points_to_compare(folder: &Folder) {
    let reply = Flow {
        src: v4(0).dst,
        dst: v4(0).src,
        ..v4(0)
    };
    folder
        .write("a", pcap([v4(0)]))
        .write("b", pcap([v4(0), reply]));
    let run = folder.run("decode -f csv -u a -d b");
    run.exits(0).says("dropsketch compare").lists([(reply, -1)]);
    folder.run("decode -u b").is_quiet();
}
