//! Bad input and failing output: the cause is named, and nothing is lost.

use crate::run::{Folder, Run, piped};
use crate::samples::{Section, pcap, v4};

crate::tests![
    unreadable_files_are_named_with_their_cause,
    snapshots_that_do_not_fit_are_refused,
    wrong_flags_are_usage_errors,
    encode_never_destroys_a_file,
    a_full_disk_leaves_the_old_file,
    a_closed_pipe_is_no_error,
];

fn unreadable_files_are_named_with_their_cause(folder: &Folder) {
    let mut wireless = pcap([]);
    wireless[20] = 187;
    let unknown = Section::new(true)
        .interface(4321, 0, &[])
        .packet(0, 0, b"frame", &[]);
    folder
        .write("wireless", wireless)
        .write("unknown", unknown.bytes)
        .write("a.bz2", b"BZh91AY&SY");
    for (file, cause) in [
        (
            "wireless",
            "cannot read wireless: its link type, 187 (Bluetooth), is not supported",
        ),
        ("unknown", "link type, 4321,"),
        ("a.bz2", "bzip2 -dc"),
        ("c.yaml", "neither a pcap or pcapng capture nor a snapshot"),
        ("missing", "cannot read missing"),
        (".", "cannot read ."),
    ] {
        folder.run(&format!("decode -u {file}")).refuses(cause);
    }
    piped(folder.command("decode -u - -d -"), &pcap([v4(0)])).refuses("stdin is given twice");
    folder.run("inspect wireless").refuses("not a snapshot");
    folder.run("decode -c c.yaml").refuses("no segments");
}

fn snapshots_that_do_not_fit_are_refused(folder: &Folder) {
    folder
        .write("a", pcap([v4(0)]))
        .write("other.yaml", "sketch: {d: 3, m: 26, k: 2, seed: 9}");
    folder.run("encode a -c c.yaml -o a.dsk").exits(0);
    folder.run("encode a -c other.yaml -o b.dsk").exits(0);
    folder
        .run("decode -u a.dsk -d b.dsk")
        .refuses("a.dsk and b.dsk differ in seed: 1 against 9");
    folder
        .run("decode -u a.dsk -c other.yaml")
        .refuses("differ in seed");
    folder
        .run("decode -u a.dsk --key source")
        .refuses("differ in key");
    folder
        .run("decode -u a.dsk --from 1")
        .refuses("cannot narrow");
    folder
        .run("encode a.dsk -c c.yaml -o c.dsk")
        .refuses("already a snapshot");
    for at in [0, 9, 100, 450] {
        let mut file = folder.read("a.dsk");
        file[at] ^= 0x10;
        folder.write("bad.dsk", file);
        folder
            .run("decode -u bad.dsk")
            .refuses("bad.dsk: the snapshot is damaged");
        folder.run("inspect bad.dsk").refuses("damaged");
    }
    folder
        .write("bad.dsk", "")
        .run("decode -u a.dsk -d bad.dsk")
        .refuses("the snapshot is damaged");
}

fn wrong_flags_are_usage_errors(folder: &Folder) {
    for args in [
        "decode",
        "decode -d a",
        "decode -u a --segment x",
        "decode -u a -f xml",
        "decode -u a --from noon",
    ] {
        folder.run(args).exits(2);
    }
    folder
        .run("decode -u a --from 9 --until 8")
        .refuses("is after --until");
}

fn encode_never_destroys_a_file(folder: &Folder) {
    let capture = pcap([v4(0)]);
    folder
        .write("a", &capture)
        .write("b", &capture)
        .write("old.dsk", "old");
    for output in ["a", "./c.yaml"] {
        folder
            .run(&format!("encode a -c c.yaml -o {output}"))
            .refuses("is also an input");
    }
    folder
        .run("encode a -c c.yaml -o b")
        .refuses("is a capture");
    folder
        .run("encode a -c c.yaml -o no/a.dsk")
        .refuses("folder does not exist");
    folder
        .run("encode a c.yaml -c c.yaml -o old.dsk")
        .refuses("neither");
    assert_eq!(
        ["a", "b", "old.dsk"].map(|name| folder.read(name)),
        [&capture, &capture, &b"old"[..]]
    );
}

fn a_full_disk_leaves_the_old_file(folder: &Folder) {
    folder
        .write("a", pcap((0..200).map(v4)))
        .write("old.dsk", "old");
    // A limit on file size fails a write part way, as a full disk does.
    let run = folder.shell(r#"trap '' XFSZ; ulimit -f 1; "$0" encode a -c c.yaml -o old.dsk"#);
    run.refuses("cannot write old.dsk");
    assert_eq!(folder.read("old.dsk"), b"old");
    assert_eq!(folder.path("").read_dir().unwrap().count(), 3);
    let run = folder.shell(r#"trap '' XFSZ; ulimit -f 1; "$0" decode -u a -f json >out"#);
    run.refuses("cannot write to stdout");
}

fn a_closed_pipe_is_no_error(folder: &Folder) {
    let file = pcap((0..500).map(v4));
    folder
        .write("a", &file[..file.len() - 1])
        .run("encode a -c c.yaml -o a.dsk")
        .exits(0);
    for args in [
        "decode -u a",
        "decode -u a -f csv",
        "decode -u a -f json",
        "encode a -c c.yaml -o -",
        "inspect a.dsk",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = folder.command(args);
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        Run::from(command.output().unwrap()).exits(0);
    }
}
