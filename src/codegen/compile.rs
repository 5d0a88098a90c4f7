//! Running p4c.

use std::path::Path;
use std::process::{Command, Stdio};

use super::error::CodegenError;
use super::generate::{Generated, SWITCH, generate};
use super::pipeline::{P4INFO_SUFFIX, Pipeline};
use crate::config::{Config, Target};

/// Warnings of the Tofino back end about its own work: P4Info has no form for a hash, and it pads
/// a shallow parser with a loop.
const ALWAYS_SAID: [&str; 2] = ["P4Info for 'DynHash'", "min_parse_depth_accept_loop"];

/// Generates the P4 for `config` into `folder`, and compiles it there with the `p4c` on `PATH`.
///
/// It compiles `program`, which can `#include "dropsketch.p4"`, or else the generated `switch.p4`.
/// [`Pipeline::read`] gives the same pipeline from `folder` later.
pub fn compile(
    config: &Config,
    program: Option<&Path>,
    folder: &Path,
) -> Result<Pipeline, CodegenError> {
    generate(config)?.compile(program, folder)
}

impl Generated {
    /// Writes the files into `folder` and compiles them there, as [`compile`] does.
    pub fn compile(&self, program: Option<&Path>, folder: &Path) -> Result<Pipeline, CodegenError> {
        let unreadable = |path: &Path, cause| CodegenError::Read {
            path: path.to_owned(),
            cause,
        };
        let switch = folder.join(SWITCH);
        if let Some(program) = program {
            std::fs::File::open(program).map_err(|cause| unreadable(program, cause))?;
            // The user's own program may be called switch.p4 too, so only the includes are written.
            self.write_only(folder, |name| name != SWITCH)?;
        } else {
            self.write(folder)?;
        }
        let program = program.unwrap_or(&switch);
        let name = program.file_stem().unwrap_or_default().to_string_lossy();
        let (target, arch) = match self.target {
            Target::Bmv2 => ("bmv2", "v1model"),
            Target::Tofino => ("tofino", "tna"),
            Target::Tofino2 => ("tofino2", "t2na"),
        };

        // p4c passes paths through a shell, and splits some at commas. So it runs in the folder, and
        // the only path that it is given is the program's.
        let source = match program.strip_prefix(folder) {
            Ok(inside) => Path::new(".").join(inside),
            Err(_) => std::path::absolute(program).map_err(|cause| unreadable(program, cause))?,
        };
        let mut p4c = Command::new("p4c");
        p4c.current_dir(folder)
            .args(["--target", target, "--arch", arch, "-I", ".", "-o", "./"])
            .args(["--p4runtime-files", &format!("{name}{P4INFO_SUFFIX}")]);
        if self.target != Target::Bmv2 {
            // The precleaner would delete every .json, .txt and .log file below the folder.
            p4c.args([
                "--skip-precleaner",
                "--p4runtime-force-std-externs",
                "--log-hashes",
            ]);
        }
        let output = p4c.arg(source).stdin(Stdio::null()).output();
        let output = output.map_err(CodegenError::NoCompiler)?;
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        if !output.status.success() {
            return Err(CodegenError::Refused {
                program: program.to_owned(),
                output: printed.trim_end().to_owned(),
            });
        }
        let is_news = |line: &&str| !ALWAYS_SAID.iter().any(|words| line.contains(words));
        let mut news: Vec<_> = printed.lines().filter(is_news).collect();
        if !news.iter().any(|line| line.contains("warning: ")) {
            news.clear();
        }
        Pipeline::read_named(folder, &name, &[self.target], news.join("\n"))
    }
}
