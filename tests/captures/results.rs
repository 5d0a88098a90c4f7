//! The right flows from each way of giving files.

use dropsketch::snapshot::Snapshot;

use crate::run::{Folder, piped};
use crate::samples::{gzip, pcap, v4, v6};

crate::tests![
    captures_and_snapshots_mix_on_either_side,
    the_sketch_grows_for_files_and_pipes,
    overload_gives_the_total_an_estimate_and_a_size_that_works,
    a_coarser_key_adds_flows_up,
    inspect_shows_what_was_encoded,
    a_snapshot_says_how_its_tap_counted,
];

fn captures_and_snapshots_mix_on_either_side(folder: &Folder) {
    let passing = || (0..400).flat_map(|n| [v4(n), v6(n)]);
    folder.write("a", pcap(passing().chain([v4(3), v4(3), v6(900)])));
    folder
        .write("b", gzip(&pcap(passing().take(300))))
        .write("c", pcap(passing().skip(300)));
    for name in ["a", "b", "c"] {
        folder
            .run(&format!("encode {name} -c c.yaml -o {name}.dsk"))
            .exits(0);
    }
    folder
        .run("encode b c -c c.yaml -o bc.dsk")
        .exits(0)
        .says("800 packets");
    let victims = [(v4(3), 2), (v6(900), 1)];
    for files in [
        "--upstream a --downstream b c",
        "--upstream a --downstream b --downstream c -c c.yaml",
        "--upstream a.dsk --downstream b.dsk c.dsk",
        "--upstream a --downstream b c.dsk",
        "--upstream a.dsk --downstream bc.dsk -c c.yaml",
    ] {
        folder
            .run(&format!("decode --format csv {files}"))
            .is_quiet()
            .lists(victims);
    }
    let script = r#""$0" encode - -c c.yaml -o - <a | "$0" decode -f CSV -u - -d b c"#;
    folder.shell(script).is_quiet().lists(victims);
}

fn the_sketch_grows_for_files_and_pipes(folder: &Folder) {
    let victims = || (0..9000).map(v4).chain((0..20).map(v6));
    let upstream = pcap(victims().chain([v6(99)]));
    folder.write("up", &upstream).write("down", pcap([v6(99)]));
    let run = folder.run("decode -f csv -u up -d down");
    run.is_quiet().lists(victims().map(|flow| (flow, 1)));
    assert_eq!(
        piped(folder.command("decode -f csv -u - -d down"), &upstream)
            .is_quiet()
            .out,
        run.out
    );
}

fn overload_gives_the_total_an_estimate_and_a_size_that_works(folder: &Folder) {
    folder
        .write("up", pcap((0..300).flat_map(|n| [v4(n); 2])))
        .write("down", pcap([v4(0)]));
    let run = folder.run("decode -c c.yaml -f json -u up -d down");
    let json = run.exits(3).says("exactly 599 packets lost").json();
    assert!(json["complete"] == false && json["lost_packets"] == 599);
    assert!(
        (150..=600).contains(&json["estimated_victims"].as_u64().unwrap()),
        "{json}"
    );

    let (advice, _) = run
        .says(" would have done")
        .err
        .split_once(" would have done")
        .unwrap();
    let m = advice.rsplit(' ').next().unwrap();
    folder.write("c.yaml", format!("sketch: {{d: 3, m: {m}, k: 2}}"));
    let victims = (0..300).map(|n| (v4(n), if n == 0 { 1 } else { 2 }));
    folder
        .run("decode -c c.yaml -f csv -u up -d down")
        .is_quiet()
        .lists(victims);
}

fn a_coarser_key_adds_flows_up(folder: &Folder) {
    let run = folder
        .write("a", pcap((0..5).map(v4)))
        .run("decode -u a --key source");
    assert_eq!(
        run.is_quiet().out,
        "SOURCE     PACKETS\n192.0.2.1        5\n5 packets in 1 flow.\n"
    );
}

fn inspect_shows_what_was_encoded(folder: &Folder) {
    folder.write("a", pcap([v4(0), v4(0), v6(0)]));
    folder
        .run("encode a -c c.yaml -o a.dsk --tap edge\x1b[2J")
        .exits(0);
    let json = folder.run("inspect a.dsk --format json").is_quiet().json();
    assert!(
        json["packets"] == 3 && json["ipv4"]["packets"] == 2 && json["ipv4"]["buckets_used"] == 3,
        "{json}"
    );
    let table = folder.run("inspect a.dsk").out;
    assert!(
        table.contains("d: 3, m: 26, k: 2, L: 10") && table.contains("edge\\u{1b}[2J"),
        "{table}"
    );

    // The parameters that it shows are a config.
    folder.write("shown.yaml", format!("sketch: {}", json["sketch"]));
    folder
        .run("decode -c shown.yaml -u a.dsk -d a -f csv")
        .is_quiet()
        .lists([]);
}

fn a_snapshot_says_how_its_tap_counted(folder: &Folder) {
    folder
        .write("up", pcap([v4(0), v4(0), v4(0), v4(1), v4(2)]))
        .write("down", pcap([v4(2)]));
    for (name, deployment, missed) in [("up", 1, 0), ("down", 2, 1)] {
        folder
            .run(&format!("encode {name} -c c.yaml -o {name}.dsk"))
            .exits(0);
        let path = folder.path(&format!("{name}.dsk"));
        let mut snapshot = Snapshot::load(&path).unwrap();
        (snapshot.deployment, snapshot.missed) = (Some(deployment), missed);
        snapshot.save(path).unwrap();
    }
    folder
        .run("decode -u up.dsk -d down.dsk")
        .refuses("differ in deployment")
        .says("--ignore-deployment");
    let run = folder.run("decode -f csv -u up.dsk -d down.dsk --ignore-deployment");
    run.exits(3)
        .says("missed 0 packets upstream and 1 downstream")
        .lists([(v4(0), 2)]);
}
