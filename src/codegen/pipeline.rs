//! A compiled program, ready to load.

use std::path::{Path, PathBuf};

use super::error::CodegenError;
use crate::config::Target;

/// How the name of the binary P4Info ends. Before it stands the name of the program.
pub(super) const P4INFO_SUFFIX: &str = ".p4info.bin";
/// The names that p4c and the SDE give to the description of a Tofino program.
const BFRT_INFO: [&str; 2] = ["bfrt.json", "bf-rt.json"];

/// What the P4 compiler made. A part that the target does not have is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pipeline {
    /// The program's name.
    pub name: String,
    /// The P4Info, as binary protobuf.
    pub p4info: Vec<u8>,
    /// The BMv2 JSON, or the Tofino binary.
    pub binary: Vec<u8>,
    /// Tofino's `context.json`.
    pub context: Vec<u8>,
    /// Tofino's `bfrt.json`.
    pub bfrt_info: Vec<u8>,
    /// What the compiler printed, if it has just run and warned of anything.
    pub warnings: String,
}

impl Pipeline {
    /// The program that p4c compiled into `folder`.
    ///
    /// For BMv2 that is `NAME.json`, and `NAME.p4info.bin` from `--p4runtime-files`. For Tofino it is
    /// one pipeline's folder and `bfrt.json`, which the SDE's own build calls `bf-rt.json`.
    pub fn read(folder: &Path) -> Result<Self, CodegenError> {
        let names = names_in(folder)?;
        let programs: Vec<_> = (names.iter())
            .filter_map(|name| name.strip_suffix(P4INFO_SUFFIX))
            .collect();
        match programs[..] {
            [name] => Self::read_named(folder, name, Target::ALL, String::new()),
            [] if names.iter().any(|name| BFRT_INFO.contains(&&**name)) => {
                let chips = [Target::Tofino, Target::Tofino2];
                Self::read_named(
                    folder,
                    &name_by_folder(folder, &names),
                    &chips,
                    String::new(),
                )
            }
            [] => Err(not_compiled(
                folder,
                format!("has no file NAME{P4INFO_SUFFIX}, bfrt.json or bf-rt.json"),
            )),
            _ => {
                let problem = format!("holds several programs: {}", programs.join(", "));
                Err(not_compiled(folder, problem))
            }
        }
    }

    pub(super) fn read_named(
        folder: &Path,
        name: &str,
        targets: &[Target],
        warnings: String,
    ) -> Result<Self, CodegenError> {
        let read = |name: &str| {
            let path = folder.join(name);
            std::fs::read(&path).map_err(|cause| CodegenError::Read { path, cause })
        };
        let mut pipeline = Self {
            name: name.to_owned(),
            warnings,
            ..Self::default()
        };
        let pipes = names_in(folder)?;
        let mut binaries = Vec::new();
        for &target in targets {
            match target {
                Target::Bmv2 => binaries.push(format!("{name}.json")),
                chip => binaries.extend(pipes.iter().map(|pipe| format!("{pipe}/{chip}.bin"))),
            }
        }
        binaries.retain(|binary| folder.join(binary).is_file());
        let binary = match &binaries[..] {
            [binary] => binary,
            [] => {
                return Err(not_compiled(
                    folder,
                    format!("has no {name}.json or Tofino binary"),
                ));
            }
            _ => {
                let problem = format!("holds several binaries: {}", binaries.join(", "));
                return Err(not_compiled(folder, problem));
            }
        };
        pipeline.binary = read(binary)?;
        let has = |name: &str| pipes.iter().any(|found| found == name);
        // BF Runtime needs no P4Info, and the SDE writes none.
        let p4info = format!("{name}{P4INFO_SUFFIX}");
        if has(&p4info) || !binary.contains('/') {
            pipeline.p4info = read(&p4info)?;
        }
        if let Some((pipe, _)) = binary.split_once('/') {
            pipeline.context = read(&format!("{pipe}/context.json"))?;
            pipeline.bfrt_info = read(
                BFRT_INFO
                    .into_iter()
                    .find(|name| has(name))
                    .unwrap_or(BFRT_INFO[0]),
            )?;
            let pipe = folder.join(pipe);
            let mut assemblies = names_in(&pipe)?
                .into_iter()
                .filter(|name| name.ends_with(".bfa"))
                .map(|name| pipe.join(name));
            let is_broken = |path: &PathBuf| {
                std::fs::read_to_string(path).is_ok_and(|text| has_lost_conditions(&text))
            };
            if let Some(assembly) = assemblies.find(is_broken) {
                let warnings = pipeline.warnings;
                return Err(CodegenError::BrokenParser { assembly, warnings });
            }
        }
        Ok(pipeline)
    }
}

/// The name of a program without a P4Info: that of its `NAME.conf`, or else of its folder. The SDE
/// builds into `NAME/tofino`, and installs into `NAME`.
fn name_by_folder(folder: &Path, files: &[String]) -> String {
    let folder = folder.canonicalize().unwrap_or_default();
    let folders = folder.iter().rev().filter_map(|name| name.to_str());
    let is_chip = |name: &str| {
        name.strip_prefix("tofino")
            .is_some_and(|rest| rest.len() <= 2)
    };
    let by_conf = files.iter().filter_map(|name| name.strip_suffix(".conf"));
    let mut names = by_conf.chain(folders.filter(|name| !is_chip(name)));
    names.next().unwrap_or("switch").to_owned()
}

/// Whether the parser in Tofino assembly loads its match registers, and never matches on one.
fn has_lost_conditions(assembly: &str) -> bool {
    let lines = |start: &'static str| {
        let all = assembly.lines().map(str::trim_start);
        all.filter(move |line| line.starts_with(start))
    };
    let names_a_register = |line: &str| line.contains("byte") || line.contains("half");
    lines("load: {").any(names_a_register) && !lines("match: [").any(names_a_register)
}

fn names_in(folder: &Path) -> Result<Vec<String>, CodegenError> {
    let name = |entry: std::io::Result<std::fs::DirEntry>| {
        Ok(entry?.file_name().to_string_lossy().into_owned())
    };
    let names = folder
        .read_dir()
        .and_then(|entries| entries.map(name).collect());
    let mut names: Vec<String> = names.map_err(|cause| CodegenError::Read {
        path: folder.to_owned(),
        cause,
    })?;
    names.sort();
    Ok(names)
}

fn not_compiled(folder: &Path, problem: String) -> CodegenError {
    CodegenError::NotCompiled {
        folder: folder.to_owned(),
        problem,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(files: &[&str]) -> Result<Pipeline, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("pipe")).unwrap();
        for file in files {
            std::fs::write(folder.path().join(file), file).unwrap();
        }
        Pipeline::read(folder.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn finds_the_parts_of_either_target() {
        let bmv2 = read(&["a.p4info.bin", "a.json"]).unwrap();
        assert_eq!((&*bmv2.name, &*bmv2.binary), ("a", &b"a.json"[..]));
        let files = [
            "a.p4info.bin",
            "bfrt.json",
            "pipe/tofino2.bin",
            "pipe/context.json",
        ];
        let tofino = read(&files).unwrap();
        let parts = [
            tofino.p4info,
            tofino.bfrt_info,
            tofino.binary,
            tofino.context,
        ];
        assert_eq!(parts, files.map(str::as_bytes));
    }

    #[test]
    fn reads_the_folders_that_the_sde_builds_and_installs() {
        let root = tempfile::tempdir().unwrap();
        for (folder, more, name) in [
            ("router/tofino", "manifest.json", "router"),
            ("tofino2pd/leaf", "source.json", "leaf"),
            ("out", "spine.conf", "spine"),
        ] {
            let folder = root.path().join(folder);
            std::fs::create_dir_all(folder.join("pipe")).unwrap();
            for file in ["bf-rt.json", "pipe/tofino.bin", "pipe/context.json", more] {
                std::fs::write(folder.join(file), file).unwrap();
            }
            let found = Pipeline::read(&folder).unwrap();
            assert_eq!(
                (&*found.name, &*found.bfrt_info),
                (name, &b"bf-rt.json"[..])
            );

            std::fs::write(folder.join("pipe/any.bfa"), "load: { half : 28..29 }").unwrap();
            let error = Pipeline::read(&folder).unwrap_err();
            let help = miette::Diagnostic::help(&error).unwrap().to_string();
            assert!(help.contains("v1.2.5.10"), "{help}");
        }
    }

    #[test]
    fn a_parser_without_its_conditions_is_noticed() {
        let broken = "  load: { half : 28..29 }\n  match: [ ctr_neg, ctr_zero ]\n";
        assert!(has_lost_conditions(broken));
        assert!(!has_lost_conditions(&format!(
            "{broken}  match: [ half ]\n"
        )));
        assert!(!has_lost_conditions("  shift: 14\n"));
    }

    #[test]
    fn never_guesses_between_programs() {
        for (files, says) in [
            (&["a.json"][..], "has no file NAME.p4info.bin"),
            (&["a.p4info.bin"], "has no a.json"),
            (&["a.p4info.bin", "b.p4info.bin"], "several programs: a, b"),
            (
                &["a.p4info.bin", "a.json", "pipe/tofino.bin"],
                "several binaries",
            ),
        ] {
            let error = read(files).unwrap_err();
            assert!(error.contains(says), "{error}");
        }
    }
}
