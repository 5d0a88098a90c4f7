//! What the command takes and writes.

use dropsketch::capture::Reader;
use serde_json::json;

use super::cases::{compared, numbered, rows, series, write};
use super::wire::{self, Packet};
use super::world::reversed;
use crate::run::{Folder, piped};
use crate::samples::{pcap, v4};

crate::tests![
    each_format_has_the_loss_its_time_and_the_delay,
    clocks_apart_give_a_round_trip_and_no_delay,
    the_page_needs_no_other_file,
    lost_packets_are_saved_with_all_their_fragments,
    filters_and_windows_narrow_the_result,
    nothing_to_compare_is_an_error,
    rotated_files_are_one_side_however_they_are_named,
    outputs_never_replace_inputs,
];

/// A sends and loses 2, B replies and loses 1, and each way takes 20 ms.
fn conversation(folder: &Folder, offset: i64) {
    let (there, back) = (v4(1), reversed(v4(1)));
    write(
        folder,
        "a",
        &[
            series(0, &[], numbered(there)),
            series(50_000, &[30], numbered(back)),
        ],
    );
    write(
        folder,
        "b",
        &[
            series(offset + 20_000, &[5, 6], numbered(there)),
            series(offset + 30_000, &[], numbered(back)),
        ],
    );
}

fn each_format_has_the_loss_its_time_and_the_delay(folder: &Folder) {
    conversation(folder, 0);
    assert_eq!(
        folder
            .run("compare a b")
            .exits(0)
            .says("assumed: the clocks agree [--offset]")
            .out,
        "\
SOURCE        DESTINATION   PROTO  SPORT  DPORT  LOST  SENT  RATE  DIRECTION
192.0.2.1     198.51.100.7  udp    10001    443     2    40  5.0%  a->b
198.51.100.7  192.0.2.1     udp      443  10001     1    40  2.5%  b->a
2 flows lost 3 of the 80 packets compared (3.8%, 90 bytes).
a->b: lost 2 of 40 (5.0%), delay 20.0 ms.
b->a: lost 1 of 40 (2.5%), delay 20.0 ms.
The loss happened in the 2.55 s from 2026-08-01T12:00:00.500Z.
"
    );
    assert_eq!(
        piped(folder.command("compare - b -f csv"), &folder.read("a"))
            .exits(0)
            .out,
        "src,dst,proto,sport,dport,lost,sent,direction\n\
         192.0.2.1,198.51.100.7,17,10001,443,2,40,a->b\n\
         198.51.100.7,192.0.2.1,17,443,10001,1,40,b->a\n"
    );
    let result = compared(folder, "", 0);
    let keys = [
        "complete",
        "lost_packets",
        "sent_packets",
        "lost_bytes",
        "not_compared",
        "clock_offset",
    ];
    assert_eq!(
        json!(keys.map(|key| &result[key])),
        json!([true, 3, 80, 90, 0, 0.0])
    );
    assert_eq!(
        result["flows"][0]["last_loss"],
        "2026-08-01T12:00:00.600000Z"
    );
    let timeline = &result["timeline"];
    assert_eq!(
        (&timeline["step"], &timeline["b->a"][61]),
        (&json!(0.05), &json!(1))
    );
    let help = folder.run("compare --help").out;
    for assumption in result["assumptions"].as_array().unwrap() {
        assert!(help.contains(assumption["flag"].as_str().unwrap()));
    }
}

fn clocks_apart_give_a_round_trip_and_no_delay(folder: &Folder) {
    conversation(folder, -3_600_000_000);
    let result = compared(folder, "", 0);
    assert_eq!(
        [&result["clock_offset"], &result["round_trip"]],
        [-3600.0, 0.04]
    );
    assert_eq!(result["directions"][0]["delay"], json!(null));
    let result = compared(folder, "--offset -3600.005", 0);
    assert_eq!(
        [0, 1].map(|way| result["directions"][way]["delay"]["mean"].as_f64()),
        [Some(0.025), Some(0.015)]
    );
}

fn the_page_needs_no_other_file(folder: &Folder) {
    conversation(folder, 0);
    folder.write("<script>", folder.read("a"));
    folder.run("compare <script> b --html page.html").exits(0);
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    for wanted in [
        "2 flows lost 3 of",
        "<td>198.51.100.7</td>",
        "height: 100.00%",
        "the clocks agree",
    ] {
        assert!(page.contains(wanted), "{wanted}");
    }
    for unwanted in ["<script", "src=", "href=", "url("] {
        assert!(!page.contains(unwanted), "{unwanted}");
    }
}

fn lost_packets_are_saved_with_all_their_fragments(folder: &Folder) {
    let fragment = |index: usize| {
        move |number| {
            wire::ethernet(&wire::fragments(&Packet::new(v4(1), number, &[1; 2000]).ip(), 0)[index])
        }
    };
    let reply = numbered(reversed(v4(1)));
    write(
        folder,
        "a",
        &[
            series(0, &[], fragment(0)),
            series(9, &[], fragment(1)),
            series(5000, &[7], &reply),
        ],
    );
    write(
        folder,
        "b",
        &[
            series(900, &[], fragment(0)),
            series(909, &[4], fragment(1)),
            series(4000, &[], &reply),
        ],
    );
    folder.run("compare a b --lost lost").exits(0);
    let mut reader = Reader::open(folder.path("lost")).unwrap();
    for (micros, frame) in [
        (400_000, fragment(0)(4)),
        (400_009, fragment(1)(4)),
        (704_000, reply(7)),
    ] {
        let record = reader.next_record().unwrap().unwrap();
        assert_eq!(
            (record.time.unwrap().subsec_micros(), record.data),
            (micros, &frame[..])
        );
    }
    assert_eq!(reader.next_record().unwrap(), None);
}

fn filters_and_windows_narrow_the_result(folder: &Folder) {
    conversation(folder, 60_000_000);
    let filtered =
        |filter: &str| folder.shell(&format!(r#""$0" compare a b -f json --filter '{filter}'"#));
    for (filter, lost) in [
        ("udp dst port 443", 2),
        ("src net 198.51.100.0/24 and not (tcp or ip6)", 1),
        ("host 203.0.113.1 or 192.0.2.1", 3),
        ("ip proto 17 && !src portrange 400-500", 2),
    ] {
        assert_eq!(
            filtered(filter).exits(0).json()["lost_packets"],
            lost,
            "{filter}"
        );
    }
    filtered("port 9").refuses("the filter matches no packet");
    filtered("port http").refuses("`http` is not a port number");
    filtered("(udp").refuses("not closed");
    assert_eq!(
        rows(folder, "--from 1785585600.55 --until 1785585602"),
        json!([[1, 15, "a->b"]])
    );
}

fn nothing_to_compare_is_an_error(folder: &Folder) {
    conversation(folder, 0);
    folder.write("empty", pcap([])).write("text", "no capture");
    for (args, cause) in [
        ("a empty", "side B, empty, is empty"),
        ("text b", "cannot read text: it is not a pcap"),
        ("a missing", "cannot read missing"),
        ("a", "does not hold exactly two sides"),
        ("a a", "does not hold exactly two sides"),
        ("a b empty", "cannot tell which files"),
        ("a b --until 5", "the time window holds no packet"),
    ] {
        folder.run(&format!("compare {args}")).refuses(cause);
    }
    for args in [
        "compare",
        "compare -a a",
        "compare a b --copies 0",
        "compare a b --offset nan",
    ] {
        folder.run(args).exits(2);
    }
}

fn rotated_files_are_one_side_however_they_are_named(folder: &Folder) {
    write(folder, "a", &[series(0, &[], numbered(v4(1)))]);
    std::fs::create_dir(folder.path("ring")).unwrap();
    // The ring has wrapped, and the lost packet would have been the first of a file.
    let arrived = series(1000, &[13], numbered(v4(1)));
    for (part, number) in arrived.chunks(13).zip([2, 0, 1]) {
        write(folder, &format!("ring/b.pcap{number}"), &[part.to_vec()]);
    }
    let [first, second, third] = [0, 1, 2].map(|number| format!("ring/b.pcap{number}"));
    for sides in [
        "a ring",
        "a ring/b.pcap",
        "a ring/b*",
        &format!("a {first} {second} {third}"),
        &format!("-a a -b {third} {first} {second}"),
    ] {
        let result = folder
            .run(&format!("compare {sides} -f json"))
            .exits(0)
            .json();
        assert_eq!(
            [&result["lost_packets"], &result["not_compared"]],
            [1, 0],
            "{sides}"
        );
    }
    let run = folder.run(&format!("compare a {second} {third} -f json"));
    assert_eq!(
        run.exits(0).says("14 packets at A in the hole").json()["lost_packets"],
        0
    );
}

fn outputs_never_replace_inputs(folder: &Folder) {
    conversation(folder, 0);
    let before = folder.read("b");
    for flags in ["--lost b", "--html ./b", "--html x --lost x"] {
        folder
            .run(&format!("compare a b {flags}"))
            .refuses("would be overwritten");
    }
    assert_eq!(folder.read("b"), before);
    folder
        .run("compare a b --html no/page")
        .exits(1)
        .says("cannot write no/page");
}
