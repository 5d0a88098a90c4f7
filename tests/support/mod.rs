//! Tests that need a tool or data that may be missing. Those show as ignored, never as passed.
//!
//! With `DROPSKETCH_REQUIRE_P4=1`, a missing P4 tool is a failure instead.

// Each test program uses only some of this.
#![allow(dead_code)]

pub mod commands;
#[cfg(target_os = "linux")]
pub mod fleet;
pub mod http;
#[cfg(target_os = "linux")]
#[path = "../../src/cli/demo/namespaces.rs"]
pub mod namespaces;
pub mod watch;
#[cfg(target_os = "linux")]
pub mod wire;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use libtest_mimic::{Arguments, Trial};

/// Something that a test cannot run without.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// A P4 compiler or switch on `PATH`.
    P4Tool(&'static str),
    /// Any other program on `PATH`.
    Tool(&'static str),
    /// A module that `python3` can import.
    Python(&'static str),
    /// The folder of [`shared`].
    Shared,
    /// The folder that this environment variable names.
    Folder(&'static str),
    /// The right to make network namespaces, with `ip` and `nft`.
    Namespaces,
    /// That, on Linux 6.6 or later, with the right to load eBPF programs.
    Ebpf,
    /// Namespaces, and a kernel that passes this trial.
    Kernel(fn() -> bool),
}

impl Need {
    fn is_met(self) -> bool {
        match self {
            Self::P4Tool(name) | Self::Tool(name) => on_path(name),
            Self::Python(module) => succeeds("python3", &["-c", &format!("import {module}")]),
            Self::Shared => shared().join("captures").is_dir(),
            Self::Folder(name) => std::env::var_os(name).is_some_and(|at| Path::new(&at).is_dir()),
            Self::Namespaces => {
                on_path("ip")
                    && on_path("nft")
                    && succeeds("unshare", &["--net", "--mount", "true"])
            }
            Self::Ebpf => Self::Namespaces.is_met() && may_load_ebpf(),
            Self::Kernel(trial) => Self::Namespaces.is_met() && trial(),
        }
    }
}

/// Asks the system and not the tap, so that a program which the kernel rejects fails its tests.
fn may_load_ebpf() -> bool {
    const CAP_BPF: u32 = 39;
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let (release, status) = (
        read("/proc/sys/kernel/osrelease"),
        read("/proc/self/status"),
    );
    let version = release
        .split('.')
        .map_while(|part| part.parse::<u32>().ok());
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = held.and_then(|bits| u64::from_str_radix(bits.trim(), 16).ok());
    version.ge([6, 6])
        && held.is_some_and(|bits| bits >> CAP_BPF & 1 == 1)
        && read("/proc/self/uid_map").contains("4294967295")
        && Path::new("/sys/kernel/btf/vmlinux").exists()
}

fn on_path(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|folder| folder.join(name).is_file())
}

fn succeeds(program: &str, args: &[&str]) -> bool {
    let status = Command::new(program)
        .args(args)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status();
    status.is_ok_and(|status| status.success())
}

/// The folder with `captures/` and `inputs/`: `DROPSKETCH_SHARED`, or `shared` beside the checkout.
pub fn shared() -> PathBuf {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    std::env::var_os("DROPSKETCH_SHARED").map_or_else(beside, PathBuf::from)
}

/// The `dropsketch` binary.
pub fn dropsketch() -> Command {
    Command::new(env!("CARGO_BIN_EXE_dropsketch"))
}

/// How a recording names the frames that left a switch, each with its port.
pub fn frames_line(left: &[(u32, Vec<u8>)]) -> String {
    let mut hash = crc32fast::Hasher::new();
    for (port, frame) in left {
        hash.update(&port.to_be_bytes());
        hash.update(frame);
    }
    format!("frames {} {:08x}", left.len(), hash.finalize())
}

/// A test that fails by panicking, and is ignored unless all its `needs` are met.
pub fn test(
    name: impl Into<String>,
    needs: &[Need],
    body: impl FnOnce() + Send + 'static,
) -> Trial {
    let missing: Vec<Need> = needs
        .iter()
        .copied()
        .filter(|need| !need.is_met())
        .collect();
    let required = std::env::var_os("DROPSKETCH_REQUIRE_P4").is_some_and(|value| value == "1")
        && missing.iter().any(|need| matches!(need, Need::P4Tool(_)));
    let ignored = !missing.is_empty() && !required;
    let run = move || {
        if !missing.is_empty() {
            return Err(format!("missing: {missing:?}").into());
        }
        body();
        Ok(())
    };
    Trial::test(name, run).with_ignored_flag(ignored)
}

/// Runs `tests` as the test program's `main`.
pub fn run(tests: Vec<Trial>) -> ! {
    libtest_mimic::run(&Arguments::from_args(), tests).exit()
}
