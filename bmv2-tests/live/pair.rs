//! Two deployed switches. Tap A is port 2 out of the first, and B is port 1 into the second.

use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use dropsketch::config::Config;
use dropsketch::lab::bmv2::{Bmv2, Builder};
use tempfile::TempDir;

use crate::support::commands::{self, Running};
use crate::support::{self, watch::Watch};

const SKETCH: &str = "sketch: {d: 3, m: 26, k: 2}\nmax_taps: 1\n";

pub struct Pair {
    pub first: Bmv2,
    pub second: Bmv2,
    pub folder: TempDir,
}

/// The folder of the program, which is compiled once for all tests.
fn compiled() -> &'static Path {
    static FOLDER: OnceLock<std::path::PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("live");
        dropsketch::codegen::compile(&Config::parse("sketch", SKETCH).unwrap(), None, &folder)
            .unwrap();
        folder
    })
}

impl Pair {
    /// Starts and deploys both. `timing` is more lines for the config.
    pub fn start(first: Builder, second: Builder, timing: &str) -> Self {
        Self::start_with(first, second, timing, "except: []")
    }

    /// The same, with a `match` or an `except` for the segment.
    pub fn start_with(first: Builder, second: Builder, timing: &str, scope: &str) -> Self {
        let pair = Self {
            first: first.start().unwrap(),
            second: second.start().unwrap(),
            folder: TempDir::new().unwrap(),
        };
        let [s1, s2] = [&pair.first, &pair.second].map(|switch| {
            let config = switch.config();
            format!(
                "{{address: '{}', device_id: {}, forward: {{1: 2}}}}",
                config.address, config.device_id
            )
        });
        let yaml = format!(
            "{SKETCH}{timing}\ntimeout: 60s\nswitches: {{s1: {s1}, s2: {s2}}}\n\
             taps:\n  A: {{switch: s1, port: 2, direction: egress}}\n  B: {{switch: s2, port: 1, direction: ingress, clear_colour: true}}\n\
             segments: {{link: {{upstream: [A], downstream: [B], {scope}}}}}\n"
        );
        std::fs::write(pair.folder.path().join("net.yaml"), yaml).unwrap();
        pair.deploy();
        pair
    }

    pub fn deploy(&self) {
        commands::succeed(
            self.command("deploy -c net.yaml --compiled")
                .arg(compiled()),
        );
    }

    /// Deploys the second switch alone, while the first may be busy with another client.
    pub fn deploy_second(&self) {
        let address = self.second.config().address;
        let yaml = format!(
            "{SKETCH}timeout: 60s\nswitches: {{s2: {{address: '{address}'}}}}\ntaps: {{B: {{switch: s2, port: 1, direction: ingress}}}}"
        );
        std::fs::write(self.folder.path().join("second.yaml"), yaml).unwrap();
        commands::succeed(
            self.command("deploy -c second.yaml --compiled")
                .arg(compiled()),
        );
    }

    /// `dropsketch` with these words, in the folder of the config.
    pub fn command(&self, words: &str) -> Command {
        let mut command = support::dropsketch();
        command
            .args(words.split(' '))
            .current_dir(self.folder.path());
        command
    }

    /// Starts `watch` on the segment from A to B.
    pub fn watch(&self) -> Watch {
        let mut command = self.command("watch -c net.yaml --format json");
        Watch::of(Running::start(&mut command), 1)
    }

    /// Sends `frames` through both switches, and drops between them those that `keep` turns down.
    pub fn send(&mut self, frames: &[Vec<u8>], mut keep: impl FnMut(&[u8]) -> bool) {
        let entering: Vec<_> = frames.iter().map(|frame| (1, frame)).collect();
        let between = self.first.send(&entering).unwrap();
        assert_eq!(between.len(), frames.len());
        let onward: Vec<_> = between
            .iter()
            .filter(|(_, frame)| keep(frame))
            .map(|(_, frame)| (1, frame))
            .collect();
        assert_eq!(self.second.send(&onward).unwrap().len(), onward.len());
    }
}
