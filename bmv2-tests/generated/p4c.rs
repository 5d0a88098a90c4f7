//! Compiling for BMv2. It is slow, so the results stay in Cargo's `target/tmp`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use dropsketch::codegen;
use dropsketch::config::Config;

/// The BMv2 JSON of `program`, or of `switch.p4`. It fails on any warning.
pub fn compiled(config: &Config, program: Option<&Path>) -> PathBuf {
    let generated = codegen::generate(config).unwrap();
    let version = Command::new("p4c").arg("--version").output().unwrap();
    let source = program.map(|program| std::fs::read(program).unwrap());
    let mut inputs = DefaultHasher::new();
    (generated.fingerprint(), version.stdout, source).hash(&mut inputs);
    let name = format!("bmv2-{:016x}.json", inputs.finish());
    let json = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if !json.exists() {
        let folder = tempfile::Builder::new()
            .prefix("it's a, b ")
            .tempdir()
            .unwrap();
        let pipeline = generated.compile(program, folder.path());
        let pipeline = pipeline.unwrap_or_else(|error| panic!("{error}"));
        assert!(pipeline.warnings.is_empty(), "{}", pipeline.warnings);
        dropsketch::atomic::write(&json, &pipeline.binary).unwrap();
    }
    json
}

/// The pipeline of `switch.p4`, for a switch that is to be loaded with it.
pub fn pipeline(config: &Config) -> codegen::Pipeline {
    let pipeline = codegen::compile(config, None, tempfile::tempdir().unwrap().path()).unwrap();
    assert!(pipeline.warnings.is_empty(), "{}", pipeline.warnings);
    pipeline
}
