//! p4c's BMv2 back end, in a folder of its own.
//!
//! It hands its arguments to a shell unquoted, so it is never given a path that the user chose.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde::de::DeserializeOwned;
use tempfile::TempDir;

use crate::atomic::{self, WriteError};
use crate::codegen::CodegenError;

pub(super) struct Compiler {
    folder: TempDir,
    /// The folders of includes, as the preprocessor takes them from its environment.
    includes: OsString,
}

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> CodegenError {
    let path = path.to_owned();
    |cause| CodegenError::Read { path, cause }
}

impl Compiler {
    pub fn new(includes: &[PathBuf]) -> Result<Self, CodegenError> {
        let whole = |path: &PathBuf| path.canonicalize().map_err(unreadable(path));
        let includes = includes.iter().map(whole).collect::<Result<Vec<_>, _>>()?;
        let includes = std::env::join_paths(includes).map_err(io::Error::other);
        let folder = tempfile::tempdir().map_err(|cause| WriteError {
            path: std::env::temp_dir(),
            cause,
        })?;
        let includes = includes.map_err(CodegenError::NoCompiler)?;
        Ok(Self { folder, includes })
    }

    /// The name of a file that defines these macros, and then includes `program`.
    pub fn stand_in(&self, program: &Path, defines: &[String]) -> Result<&str, CodegenError> {
        std::fs::read(program).map_err(unreadable(program))?;
        let whole = std::path::absolute(program).map_err(unreadable(program))?;
        let define = |define: &String| {
            let (name, value) = define.split_once('=').unwrap_or((define, "1"));
            format!("#define {name} {value}\n").into_bytes()
        };
        let mut text = Vec::from_iter(defines.iter().flat_map(define));
        text.extend(
            [
                b"#include \"",
                whole.as_os_str().as_encoded_bytes(),
                b"\"\n",
            ]
            .concat(),
        );
        self.write("original.p4", &text).map(|_| "original.p4")
    }

    /// Writes a file under a name as near to `name` as a shell allows, and returns that.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<String, CodegenError> {
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
        atomic::write(&self.folder.path().join(&name), bytes)?;
        Ok(name)
    }

    pub fn run(&self, program: &str, options: &[&str]) -> Result<Output, CodegenError> {
        let mut p4c = Command::new("p4c-bm2-ss");
        p4c.current_dir(&self.folder).env("CPATH", &self.includes);
        let output = p4c.args(options).arg(program).stdin(Stdio::null()).output();
        output.map_err(CodegenError::NoCompiler)
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>, CodegenError> {
        let path = self.folder.path().join(name);
        std::fs::read(&path).map_err(unreadable(&path))
    }

    pub fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<T, CodegenError> {
        let json = serde_json::from_slice(&self.read(name)?).map_err(io::Error::from);
        json.map_err(unreadable(Path::new(name)))
    }
}

/// The errors and warnings of a run.
pub(super) fn messages(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr)
        .trim_end()
        .to_owned()
}
