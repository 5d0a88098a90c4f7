//! Hosts around a router, each with a tap, and `watch` on the first of them.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::commands::Running;
use super::dropsketch;
use super::namespaces::{Namespace, Network};
pub use super::watch::Watch;

pub const SETTINGS: &str = "sketch: {victims: 6, success: 0.99999}\nepoch: 150ms\ndrain: 30ms\n";

pub struct Fleet {
    pub network: Network,
    pub folder: TempDir,
}

/// Starts `command` in `place`.
pub fn start_in(place: &Namespace, command: &mut Command) -> Running {
    place.within(|| Ok(Running::start(command))).unwrap()
}

/// Checks that a tap which wrote `log` counts in the way that its `flags` ask for.
///
/// A tap whose eBPF program is rejected goes on with packet sockets, and a test would not notice.
#[track_caller]
pub fn assert_counts_as_asked(flags: &str, log: &str) {
    let way = match flags.contains("--packet-socket") {
        true => "counting through packet sockets",
        false => "counting in the kernel, with eBPF",
    };
    assert!(log.lines().any(|line| line == way), "{log}");
}

impl Fleet {
    /// `hosts` hosts, with the config that `text` makes for their network.
    pub fn new(hosts: usize, text: impl FnOnce(&Network) -> String) -> Self {
        let (network, folder) = (Network::new(hosts).unwrap(), TempDir::new().unwrap());
        let fleet = Self { network, folder };
        std::fs::write(fleet.config(), text(&fleet.network)).unwrap();
        fleet
    }

    pub fn config(&self) -> PathBuf {
        self.folder.path().join("dropsketch.yaml")
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = dropsketch();
        command.args(words.split_whitespace());
        command.arg("-c").arg(self.config());
        command
    }

    /// Starts an eBPF tap in `place`, which finds out for itself which host that is.
    pub fn tap(&self, place: &Namespace) -> Running {
        self.tap_with(place, "")
    }

    /// Starts a tap with more `flags`.
    pub fn tap_with(&self, place: &Namespace, flags: &str) -> Running {
        let words = format!("tap --listen 0.0.0.0:9559 --insecure {flags}");
        let mut tap = start_in(place, &mut self.command(&words));
        assert_counts_as_asked(flags, &tap.notes_until("serving ").join("\n"));
        tap
    }

    /// Starts `watch` on the first host, and waits until it reports on all `segments` segments.
    pub fn watch(&self, segments: usize) -> Watch {
        let mut watch = self.watch_in(&self.network.hosts[0], segments, "--no-state --listen 9464");
        watch.both_banks();
        watch
    }

    /// Starts `watch` in `place` with more `flags`, and waits for nothing.
    pub fn watch_in(&self, place: &Namespace, segments: usize, flags: &str) -> Watch {
        let mut command = self.command(&format!("watch --format json {flags}"));
        Watch::of(start_in(place, &mut command), segments)
    }
}
