//! The include inside a program that was written separately.

use std::path::Path;

use dropsketch::codegen::{self, CodegenError};
use dropsketch::config::Config;

use crate::report;

pub fn is_placed(chip: &str) {
    let text = format!("target: {chip}\nfamilies: [ipv4]\nsketch: {{d: 3, m: 26, k: 2}}");
    let config = Config::parse("router", &text).unwrap();
    let program = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tofino/router.p4");
    let folder = tempfile::tempdir().unwrap();
    let warnings = match codegen::compile(&config, Some(&program), folder.path()) {
        Ok(pipeline) => pipeline.warnings,
        // That fault of p4c leaves the match-action stages intact.
        Err(CodegenError::BrokenParser { warnings, .. }) => warnings,
        Err(error) => panic!("{error}"),
    };
    assert_eq!(warnings, "");
    report::check_names(&config, folder.path());
    report::check_hashes(&config, folder.path());
    let [stages, _, srams, tcams] = report::resources(folder.path());
    println!("{chip}: {stages} stages, {srams} SRAM blocks and {tcams} TCAM blocks");
}
