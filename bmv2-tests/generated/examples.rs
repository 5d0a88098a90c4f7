//! The `generate` command, and the examples in `p4/`.

use std::path::Path;

use crate::{recorded, support};

/// The examples leave out the long list of table entries.
const FILES: [&str; 3] = ["dropsketch.p4", "dropsketch_tables.p4", "switch.p4"];

fn generate(config: &Path, folder: &Path) -> [String; 3] {
    let mut command = support::dropsketch();
    let command = command
        .arg("generate")
        .arg("-c")
        .arg(config)
        .arg("-o")
        .arg(folder);
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(String::from_utf8_lossy(&output.stdout).contains("bytes of registers"));
    read(folder)
}

fn read(folder: &Path) -> [String; 3] {
    FILES.map(|name| std::fs::read_to_string(folder.join(name)).unwrap())
}

pub fn are_current() {
    for name in ["bmv2", "tofino"] {
        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("p4").join(name);
        let scratch = tempfile::tempdir().unwrap();
        let texts = generate(&example.join("dropsketch.yaml"), scratch.path());
        for (file, text) in FILES
            .iter()
            .zip(&texts)
            .filter(|_| recorded::is_recording())
        {
            std::fs::write(example.join(file), text).unwrap();
        }
        assert!(
            texts == read(&example),
            "run `DROPSKETCH_RECORD=1 cargo test --test generated examples`"
        );
    }
}

pub fn ignore_names() {
    let folder = tempfile::tempdir().unwrap();
    let with = |rest: &str| {
        let config = folder.path().join("config.yaml");
        std::fs::write(&config, format!("sketch: {{d: 3, m: 26, k: 2}}\n{rest}")).unwrap();
        generate(&config, folder.path())
    };
    let named = with(
        "switches: {'*/ }': {address: 'thrift://127.0.0.1:9090'}}\n\
         taps: {'#include \"x\"': {switch: '*/ }', port: 1, direction: ingress}}",
    );
    assert!(named == with(""));
}
