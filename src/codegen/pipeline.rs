//! A compiled program, ready to load.

use std::path::Path;

use super::CodegenError;
use crate::config::Target;

/// How the name of the binary P4Info ends. Before it stands the name of the program.
pub(super) const P4INFO_SUFFIX: &str = ".p4info.bin";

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
    /// The program that p4c compiled into `folder`, with `--p4runtime-files NAME.p4info.bin`.
    ///
    /// Beside that file are `NAME.json` for BMv2, or `bfrt.json` and one pipeline's folder for
    /// Tofino.
    pub fn read(folder: &Path) -> Result<Self, CodegenError> {
        let names = names_in(folder)?;
        let programs: Vec<_> = (names.iter())
            .filter_map(|name| name.strip_suffix(P4INFO_SUFFIX))
            .collect();
        match programs[..] {
            [name] => Self::read_named(folder, name, Target::ALL, String::new()),
            [] => Err(not_compiled(
                folder,
                format!("has no file NAME{P4INFO_SUFFIX}"),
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
            p4info: read(&format!("{name}{P4INFO_SUFFIX}"))?,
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
        if let Some((pipe, _)) = binary.split_once('/') {
            pipeline.context = read(&format!("{pipe}/context.json"))?;
            pipeline.bfrt_info = read("bfrt.json")?;
            let assembly = folder.join(pipe).join(format!("{name}.bfa"));
            if std::fs::read_to_string(&assembly).is_ok_and(|text| has_lost_conditions(&text)) {
                let warnings = pipeline.warnings;
                return Err(CodegenError::BrokenParser { assembly, warnings });
            }
        }
        Ok(pipeline)
    }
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
