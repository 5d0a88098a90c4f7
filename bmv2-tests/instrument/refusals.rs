//! What `instrument` will not do.

use std::path::Path;
use std::process::Command;

use crate::support::commands::{fail, succeed};
use crate::support::dropsketch;

const BRIDGE: &str = include_str!("bridge.p4");
const EGRESS: &str =
    "control E(inout hdr h, inout meta m, inout standard_metadata_t s) { apply {} }";

fn instrument(folder: &Path, program: &str, output: &str) -> Command {
    let config =
        "families: ipv4\nsketch: {d: 1, m: 5, k: 1}\nswitches: {s: {address: \"thrift://s\"}}";
    std::fs::write(folder.join("c.yaml"), config).unwrap();
    let mut command = dropsketch();
    command.current_dir(folder);
    command.args(["instrument", program, "-c", "c.yaml", "-o", output]);
    command
}

pub fn reasons() {
    let egress = |before: &str, body: &str| {
        BRIDGE.replace(
            EGRESS,
            &format!("{before}\n{}", EGRESS.replace("apply {}", body)),
        )
    };
    let split = BRIDGE.replace("frame_t frame;", "frame_t frame; frame_t half;");
    let half = "transition select(h.frame.kind) { 0x0800: ip; } } state ip { b.extract(h.half);";
    for (program, says) in [
        (BRIDGE.replace("v1model", "psa"), "<v1model.p4>"),
        (BRIDGE.replace("bit<48> to;", ""), "no header that is"),
        (
            split.replace("(h.frame);", &format!("(h.frame); {half}")),
            "`half` has 14 bytes",
        ),
        (
            egress("action go() { exit; }", "apply { go(); }"),
            "`go` exits",
        ),
        (
            egress("control F() { apply { exit; } }", "apply { F.apply(); }"),
            "`F` exits",
        ),
        (
            egress(
                "",
                "action go() { exit; } table t { actions = { go; } }
                 apply { if (t.apply().hit) { h.frame.to = 0; } }",
            ),
            "within a condition",
        ),
        (
            egress("const bit<8> ds_totals = 0;", "apply {}"),
            "p4c refuses it with",
        ),
    ] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("p.p4"), program).unwrap();
        let said = fail(&mut instrument(folder.path(), "p.p4", "build"));
        assert!(said.contains(says) && said.contains("include.md"), "{said}");
        assert!(!folder.path().join("build").exists());
    }
}

pub fn original() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, name) = (folder.path(), "it's a, b.p4");
    std::fs::write(folder.join(name), BRIDGE).unwrap();
    assert!(fail(&mut instrument(folder, name, ".")).contains("a program of your own"));
    assert_eq!(std::fs::read_to_string(folder.join(name)).unwrap(), BRIDGE);
    assert_eq!(folder.read_dir().unwrap().count(), 2);
    for _ in 0..2 {
        succeed(&mut instrument(folder, name, "build"));
    }
    let again = fail(&mut instrument(folder, &format!("build/{name}"), "again"));
    assert!(again.contains("has the taps already"), "{again}");
}
