//! Running the binary in a folder of test files.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use dropsketch::flow::Flow;

use crate::support;

/// A temporary folder that holds the config `c.yaml`.
pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("c.yaml", "sketch: {d: 3, m: 26, k: 2}");
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), bytes).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// The binary with these arguments, which are split at spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = support::dropsketch();
        command.args(args.split(' ')).current_dir(self.0.path());
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, args: &str) -> Run {
        self.command(args).output().unwrap().into()
    }

    /// Runs `sh -c SCRIPT`, in which `$0` is the binary.
    pub fn shell(&self, script: &str) -> Run {
        let mut shell = Command::new("sh");
        shell
            .args(["-c", script])
            .arg(support::dropsketch().get_program());
        shell.current_dir(self.0.path()).output().unwrap().into()
    }
}

/// Runs `command` with `input` on a pipe.
pub fn piped(mut command: Command, input: &[u8]) -> Run {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    // A command that refuses its arguments does not read.
    let _ = child.stdin.take().unwrap().write_all(input);
    child.wait_with_output().unwrap().into()
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }
}

impl Run {
    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, Some(code), "{}", self.err);
        self
    }

    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.err.contains(text), "no {text:?} in: {}", self.err);
        self
    }

    #[track_caller]
    pub fn never_says(&self, text: &str) -> &Self {
        assert!(!self.err.contains(text), "{text:?} in: {}", self.err);
        self
    }

    #[track_caller]
    pub fn is_quiet(&self) -> &Self {
        assert_eq!(self.exits(0).err, "");
        self
    }

    /// Checks that it failed, named the cause and printed no result.
    #[track_caller]
    pub fn refuses(&self, cause: &str) -> &Self {
        assert_eq!(self.exits(1).says(cause).out, "");
        self
    }

    /// Checks that its CSV has exactly these flows and counts.
    #[track_caller]
    pub fn lists(&self, victims: impl IntoIterator<Item = (Flow, i64)>) -> &Self {
        let mut victims: Vec<_> = victims.into_iter().collect();
        victims.sort_by_key(|&(flow, count)| (-count, flow));
        let row = |(f, count): (Flow, i64)| {
            format!(
                "{},{},{},{},{},{count}\n",
                f.src, f.dst, f.proto, f.sport, f.dport
            )
        };
        let rows: String = victims.into_iter().map(row).collect();
        assert_eq!(
            self.out,
            format!("src,dst,proto,sport,dport,lost\n{rows}"),
            "{}",
            self.err
        );
        self
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap()
    }
}
