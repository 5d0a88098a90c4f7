//! Situations that the generator does not make, each with the override that goes with it.

use dropsketch::flow::Flow;
use serde_json::{Value, json};

use super::wire::{self, Packet};
use super::world::reversed;
use crate::run::Folder;
use crate::samples::{Section, v4, v6};

crate::tests![
    one_way_traffic_finds_its_sender_whatever_the_clocks,
    packets_that_are_all_alike_are_still_counted,
    repeats_in_a_row_are_not_taken_for_copies,
    copies_in_one_direction_or_of_any_number_count_once,
    replies_that_are_all_lost_are_loss,
    captures_of_different_times_are_uncertain,
    an_outage_at_the_end_is_loss_only_when_told,
    third_parties_are_loss_only_when_told,
    rewritten_packets_are_paired_by_size_and_time,
    udp_offload_counts_datagrams,
    large_packets_count_by_the_segment_size_that_is_seen_or_given,
    a_filter_on_ports_that_hides_later_fragments_is_no_loss,
    fragments_of_a_tunnel_give_the_packet_inside,
    a_sender_that_misses_packets_makes_no_loss,
    a_packet_later_than_the_longest_delay_is_lost,
    a_drifting_clock_is_followed,
    a_few_packets_are_found_among_many_others,
    a_router_in_one_file_shows_drops_in_both_directions,
];

pub type Frames = Vec<(i64, Vec<u8>)>;

/// The frames that `frame` gives for 0 to 39, one every 100 ms from `start`, less those of `lost`.
pub fn series(start: i64, lost: &[u16], frame: impl Fn(u16) -> Vec<u8>) -> Frames {
    let kept = (0..40).filter(|number| !lost.contains(number));
    kept.map(|number| (start + 100_000 * i64::from(number), frame(number)))
        .collect()
}

/// Frames of `flow` that their number tells apart.
pub fn numbered(flow: Flow) -> impl Fn(u16) -> Vec<u8> {
    move |number| Packet::new(flow, 1 + number, &(1 + number).to_be_bytes()).frame()
}

pub fn write(folder: &Folder, name: &str, series: &[Frames]) {
    let mut frames = series.concat();
    frames.sort_by_key(|&(time, _)| time);
    folder.write(name, wire::pcap(1, usize::MAX, &frames));
}

/// The result of `compare a b`, which must end with `code`.
#[track_caller]
pub fn compared(folder: &Folder, flags: &str, code: i32) -> Value {
    folder
        .run(format!("compare a b -f json {flags}").trim())
        .exits(code)
        .json()
}

/// The lost packets, sent packets and direction of each victim.
#[track_caller]
pub fn rows(folder: &Folder, flags: &str) -> Value {
    let result = compared(folder, flags, 0);
    assert_eq!(result["gained"], json!([]));
    let row = |flow: &Value| json!([flow["lost"], flow["sent"], flow["direction"]]);
    result["flows"]
        .as_array()
        .unwrap()
        .iter()
        .map(row)
        .collect()
}

fn one_way_traffic_finds_its_sender_whatever_the_clocks(folder: &Folder) {
    for offset in [1000, -400_000, 7_200_000_000, -7_200_000_000] {
        write(folder, "a", &[series(offset, &[5, 6], numbered(v4(1)))]);
        write(folder, "b", &[series(0, &[], numbered(v4(1)))]);
        assert_eq!(rows(folder, ""), json!([[2, 40, "b->a"]]), "{offset}");
    }
    assert_eq!(rows(folder, "--sender ip6"), json!([[2, 40, "b->a"]]));
    assert_eq!(compared(folder, "--sender a", 0)["gained"][0]["packets"], 2);
}

fn packets_that_are_all_alike_are_still_counted(folder: &Folder) {
    let alike = |flow| move |_| Packet::new(flow, 0, b"").frame();
    let (there, back) = (v6(1), reversed(v6(1)));
    for offset in [0, 3_600_000_000] {
        write(
            folder,
            "a",
            &[
                series(0, &[], alike(there)),
                series(60_000, &[9], alike(back)),
            ],
        );
        write(
            folder,
            "b",
            &[
                series(offset + 20_000, &[7, 8, 30], alike(there)),
                series(offset + 40_000, &[], alike(back)),
            ],
        );
        assert_eq!(
            rows(folder, ""),
            json!([[3, 40, "a->b"], [1, 40, "b->a"]]),
            "{offset}"
        );
    }
}

fn repeats_in_a_row_are_not_taken_for_copies(folder: &Folder) {
    let sent = |start, lost| series(start, lost, numbered(v4(1)));
    write(folder, "a", &[sent(0, &[]), sent(10, &[])]);
    write(folder, "b", &[sent(1000, &[5]), sent(1010, &[5, 9])]);
    assert_eq!(rows(folder, ""), json!([[3, 80, "a->b"]]));
    assert_eq!(rows(folder, "--copies 2"), json!([[1, 40, "a->b"]]));
}

fn copies_in_one_direction_or_of_any_number_count_once(folder: &Folder) {
    for flow in [v4(1), v6(1)] {
        let there = |start, lost: &[u16]| series(start, lost, numbered(flow));
        let back = |start, lost| series(start, lost, numbered(reversed(flow)));
        write(folder, "b", &[there(1000, &[5, 6]), back(50_000, &[])]);
        write(
            folder,
            "a",
            &[there(0, &[]), there(20, &[]), back(51_000, &[3])],
        );
        assert_eq!(rows(folder, ""), json!([[2, 40, "a->b"], [1, 40, "b->a"]]));
        let some = |every| Vec::from_iter((0..40).filter(|number| number % every != 0));
        write(
            folder,
            "a",
            &[
                there(0, &[]),
                there(5, &some(2)),
                there(9, &some(3)),
                there(14, &some(5)),
                back(51_000, &[3]),
            ],
        );
        assert_eq!(rows(folder, ""), json!([[2, 40, "a->b"], [1, 40, "b->a"]]));
    }
}

fn replies_that_are_all_lost_are_loss(folder: &Folder) {
    let replies = series(
        5_000_050_000,
        &Vec::from_iter(30..40),
        numbered(reversed(v4(1))),
    );
    write(
        folder,
        "a",
        &[series(5_000_020_000, &[], numbered(v4(1))), replies],
    );
    write(folder, "b", &[series(0, &[], numbered(v4(1)))]);
    assert_eq!(rows(folder, ""), json!([[30, 30, "a->b"]]));
}

fn captures_of_different_times_are_uncertain(folder: &Folder) {
    let from = |first: u16| move |number| Packet::new(v4(1), first + number, b"").frame();
    write(folder, "a", &[series(0, &[], from(1))]);
    write(folder, "b", &[series(60_000_000, &[], from(500))]);
    let run = folder.run("compare a b");
    assert!(
        run.exits(3)
            .out
            .starts_with("Uncertain: the captures have no packet in common")
    );
    assert!(!run.out.contains("No loss"));
}

fn an_outage_at_the_end_is_loss_only_when_told(folder: &Folder) {
    write(folder, "a", &[series(0, &[], numbered(v4(1)))]);
    write(
        folder,
        "b",
        &[series(1000, &Vec::from_iter(25..40), numbered(v4(1)))],
    );
    let run = folder.run("compare a b");
    run.exits(0)
        .says("15 packets at A after B ends; an outage looks the same [--whole-time]");
    assert!(
        run.out
            .starts_with("No loss among the 25 packets compared. Not compared: 15 packets.")
    );
    assert_eq!(rows(folder, "--whole-time"), json!([[15, 40, "a->b"]]));
}

fn third_parties_are_loss_only_when_told(folder: &Folder) {
    let stranger = Flow {
        src: [203, 0, 113, 9].into(),
        ..v4(1)
    };
    write(
        folder,
        "a",
        &[
            series(0, &[], numbered(v4(1))),
            series(500, &Vec::from_iter(20..40), numbered(stranger)),
        ],
    );
    write(folder, "b", &[series(1000, &[], numbered(v4(1)))]);
    folder.run("compare a b").exits(0).says("perhaps lost");
    assert_eq!(compared(folder, "", 0)["one_sided"][0]["packets"], 20);
    assert_eq!(
        rows(folder, "--all-hosts --whole-time"),
        json!([[20, 20, "a->b"]])
    );
}

fn rewritten_packets_are_paired_by_size_and_time(folder: &Folder) {
    let segment = |shift: u32, first_id: u16| {
        move |number: u16| {
            let sequence = shift + 100 * u32::from(number);
            Packet {
                sequence,
                ..Packet::new(v4(0), first_id + number, &[1; 100])
            }
            .frame()
        }
    };
    write(folder, "a", &[series(0, &[], segment(1, 1))]);
    for rewritten in [segment(900_000_000, 1), segment(1, 7000)] {
        write(folder, "b", &[series(9_000_000_000, &[11], rewritten)]);
        assert_eq!(rows(folder, ""), json!([[1, 40, "a->b"]]));
    }
    write(
        folder,
        "b",
        &[series(9_000_000_000, &[11], segment(900_000_000, 1))],
    );
    compared(folder, "--no-rewrites", 3);
}

fn udp_offload_counts_datagrams(folder: &Folder) {
    let datagram = |number: u16, index: u16| [(1 + 3 * number + index) as u8; 1200];
    let large = |number| {
        Packet::new(
            v4(1),
            number,
            [0, 1, 2]
                .map(|index| datagram(number, index))
                .as_flattened(),
        )
        .frame()
    };
    let small = |index: u16, lost| {
        series(1000 + i64::from(index), lost, |number| {
            Packet::new(v4(1), number + index, &datagram(number, index)).frame()
        })
    };
    write(folder, "a", &[series(0, &[], large)]);
    write(
        folder,
        "b",
        &[small(0, &[9]), small(1, &[9, 20]), small(2, &[9])],
    );
    assert_eq!(rows(folder, ""), json!([[4, 120, "a->b"]]));
}

fn large_packets_count_by_the_segment_size_that_is_seen_or_given(folder: &Folder) {
    let data = |start: u32, bytes: usize| {
        move |number: u16| {
            let sequence = (u32::MAX - 30_000).wrapping_add(2800 * u32::from(number) + start);
            Packet {
                sequence,
                ..Packet::new(v4(0), 1 + number, &vec![1; bytes])
            }
            .frame()
        }
    };
    // Some network cards leave the IP length of a large packet at 0.
    let unmeasured = |number| {
        [
            &data(0, 2800)(number)[..16],
            &[0, 0],
            &data(0, 2800)(number)[18..],
        ]
        .concat()
    };
    write(folder, "a", &[series(0, &[], unmeasured)]);
    write(
        folder,
        "b",
        &[
            series(1000, &[9], data(0, 1400)),
            series(1020, &[9, 10], data(1400, 1400)),
        ],
    );
    assert_eq!(rows(folder, ""), json!([[3, 80, "a->b"]]));
    write(folder, "b", &[series(1000, &[9], data(0, 2800))]);
    assert_eq!(rows(folder, ""), json!([[1, 40, "a->b"]]));
    assert_eq!(rows(folder, "--mss 1400"), json!([[2, 80, "a->b"]]));
}

fn fragment(index: usize, packet: impl Fn(u16) -> Vec<u8>) -> impl Fn(u16) -> Vec<u8> {
    move |number| wire::ethernet(&wire::fragments(&packet(number), number)[index])
}

fn a_filter_on_ports_that_hides_later_fragments_is_no_loss(folder: &Folder) {
    let large = |number| Packet::new(v4(1), number, &[1; 2000]).ip();
    write(folder, "a", &[series(0, &[], fragment(0, large))]);
    write(folder, "b", &[series(1000, &[8], fragment(0, large))]);
    assert_eq!(rows(folder, ""), json!([[1, 40, "a->b"]]));
}

fn fragments_of_a_tunnel_give_the_packet_inside(folder: &Folder) {
    let inner = |number| Packet::new(v4(1), number, &[1; 1400]).ip();
    let outer = |number| wire::tunnelled(0, 0, 500 + number, &inner(number));
    write(
        folder,
        "a",
        &[series(0, &[], |number| wire::ethernet(&inner(number)))],
    );
    write(
        folder,
        "b",
        &[
            series(1000, &[8], fragment(1, outer)),
            series(1010, &[12], fragment(0, outer)),
        ],
    );
    assert_eq!(rows(folder, ""), json!([[2, 40, "a->b"]]));
    compared(folder, "--no-tunnels", 3);
}

fn a_sender_that_misses_packets_makes_no_loss(folder: &Folder) {
    let routed = |number: u16| {
        Packet {
            ttl: 60,
            ..Packet::new(v4(1), 1 + number, &(1 + number).to_be_bytes())
        }
        .frame()
    };
    write(folder, "a", &[series(0, &[4, 5], numbered(v4(1)))]);
    write(folder, "b", &[series(1000, &[], routed)]);
    let result = compared(folder, "", 0);
    assert_eq!(
        [&result["lost_packets"], &result["gained"][0]["packets"]],
        [0, 2]
    );
}

fn a_packet_later_than_the_longest_delay_is_lost(folder: &Folder) {
    write(folder, "a", &[series(0, &[], numbered(v4(1)))]);
    write(
        folder,
        "b",
        &[
            series(1000, &[5], numbered(v4(1))),
            vec![(2_500_000, numbered(v4(1))(5))],
        ],
    );
    assert_eq!(rows(folder, ""), json!([]));
    assert_eq!(
        compared(folder, "--max-delay 1s --sender a", 3)["lost_packets"],
        1
    );
}

fn a_drifting_clock_is_followed(folder: &Folder) {
    // A packet every ten minutes each way, 200 µs apart, and a clock that gains 40 ppm.
    let side = |start: i64, lost, flow, ppm: i64| -> Frames {
        let time = |time: i64| (6000 * time + start) + (6000 * time + start) * ppm / 1_000_000;
        series(0, lost, numbered(flow))
            .into_iter()
            .map(|(at, frame)| (time(at), frame))
            .collect()
    };
    write(
        folder,
        "a",
        &[side(0, &[], v4(1), 0), side(900, &[30], reversed(v4(1)), 0)],
    );
    write(
        folder,
        "b",
        &[
            side(200, &[3, 38], v4(1), 40),
            side(700, &[], reversed(v4(1)), 40),
        ],
    );
    assert_eq!(rows(folder, ""), json!([[2, 40, "a->b"], [1, 40, "b->a"]]));
    let drift = compared(folder, "", 0)["clock_drift"].as_f64().unwrap();
    assert_eq!((drift * 1e6).round(), 40.0);
}

fn a_few_packets_are_found_among_many_others(folder: &Folder) {
    let others = |start: i64, host: u8| -> Frames {
        let flow = Flow {
            dst: [203, 0, 113, host].into(),
            ..v4(1)
        };
        let packet =
            |number: u32| Packet::new(flow, 1, &[[host; 4], number.to_be_bytes()].concat());
        (0..60_000)
            .map(|number| (start + 60 * i64::from(number), packet(number).frame()))
            .collect()
    };
    let few = |start, lost: u16| {
        series(
            start,
            &Vec::from_iter((5..40).chain([lost])),
            numbered(v6(1)),
        )
    };
    write(folder, "a", &[few(100_000, 9), others(0, 1)]);
    write(folder, "b", &[few(900_100_000, 2), others(900_000_000, 2)]);
    assert_eq!(rows(folder, ""), json!([[1, 5, "a->b"]]));
}

fn a_router_in_one_file_shows_drops_in_both_directions(folder: &Folder) {
    let mut file = Section::new(false)
        .interface(1, 0, &[])
        .interface(1, 0, &[]);
    for (time, number) in (0..40).map(|number| (100_000 * u64::from(number), number)) {
        for (port, flow, lost) in [(0, v4(1), 7..9), (1, reversed(v4(1)), 20..21)] {
            let (time, frame) = (time + 500 * port, numbered(flow)(number));
            file = file.packet(port, time, &frame, &[(2, (1, 4))]);
            if !lost.contains(&number) {
                file = file.packet(1 - port, time + 30 + 20 * port, &frame, &[(2, (2, 4))]);
            }
        }
    }
    folder.write("router", file.bytes);
    for (sides, back) in [
        ("router", "a->b"),
        ("router@in router@out", "a->b"),
        ("router@0 router@1", "b->a"),
    ] {
        let result = folder
            .run(&format!("compare {sides} -f json"))
            .exits(0)
            .json();
        assert_eq!(
            [&result["flows"][0]["lost"], &result["flows"][1]["lost"]],
            [2, 1]
        );
        assert_eq!(result["flows"][1]["direction"], back);
    }
    folder
        .run("compare router@eth9 router@1")
        .refuses("picks no frame")
        .says("0, 1, in, out");
}
