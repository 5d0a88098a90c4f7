//! `dropsketch tap` on the veth pair `near`–`far`, in a network namespace of the test's own thread.

use std::cell::Cell;
use std::io::{BufRead, BufReader, Read};
use std::os::fd::AsRawFd;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::Duration;

use dropsketch::config::Config;
use dropsketch::flow::FlowSketch;
use dropsketch::switch::{Switch, p4runtime};
use dropsketch::target::{Arch, Bank, Entry, Layout, Mode, Site, TapState};
use tempfile::TempDir;

use crate::fleet::assert_counts_as_asked;
use crate::namespaces::Namespace;
use crate::support;
pub use crate::support::wire::wire;

/// Both ends of the way from `near` to `far`, and the way back, which is quiet.
pub const PAIR: &str = "A: {switch: h, interface: near, direction: egress}, \
                    B: {switch: h, interface: far, direction: ingress}, \
                    C: {switch: h, interface: near, direction: ingress}";

/// Starts the taps of [`PAIR`], which count into bank zero.
pub async fn plain_pair() -> (Tap, impl Switch) {
    let tap = Tap::start(PAIR, &[]);
    let client = tap.connect().await;
    client
        .write(&["A", "B", "C"].map(|name| tap.entry(name, Mode::Plain)))
        .await
        .unwrap();
    (tap, client)
}

thread_local! {
    /// Whether the taps of this test count through packet sockets.
    static USES_SOCKETS: Cell<bool> = const { Cell::new(false) };
}

/// A config of the host `h`, with these settings and taps.
pub fn one_host(settings: &str, taps: &str) -> String {
    format!(
        "{settings}\nswitches: {{h: {{address: 'p4runtime://127.0.0.1:9559'}}}}\ntaps: {{{taps}}}"
    )
}

/// Runs `body` on a thread whose network has only the pair and loopback, and no traffic of its own.
pub fn isolated(uses_sockets: bool, body: impl AsyncFnOnce() + Send + 'static) {
    let place = Namespace::new().unwrap();
    (place.cable("near", &place, "far", "addrgenmode none")).unwrap();
    let test = || {
        USES_SOCKETS.set(uses_sockets);
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build()?.block_on(body());
        Ok(())
    };
    place.within(test).unwrap();
}

/// The output of a command that must succeed.
pub fn run(line: &str) -> String {
    let mut words = line.split(' ');
    let output = Command::new(words.next().unwrap())
        .args(words)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

pub fn set_option(socket: &impl AsRawFd, level: i32, name: i32, value: i32) {
    let (fd, value) = (socket.as_raw_fd(), (&raw const value).cast());
    // SAFETY: the value has the size that is given.
    assert_eq!(unsafe { libc::setsockopt(fd, level, name, value, 4) }, 0);
}

/// A `dropsketch tap` process.
pub struct Tap {
    pub config: Config,
    child: Child,
    stderr: BufReader<ChildStderr>,
    /// What it has written so far.
    pub log: String,
    _folder: TempDir,
}

impl Tap {
    /// Starts a host with the taps in this YAML, and waits until it serves or ends.
    pub fn start(taps: &str, flags: &[&str]) -> Self {
        let settings = "sketch: {d: 3, m: 26, k: 2}\ncolour: {dscp_bit: 1}";
        Self::of(&one_host(settings, taps), flags)
    }

    /// The same, from a whole config.
    pub fn of(yaml: &str, flags: &[&str]) -> Self {
        let mut command = support::dropsketch();
        command.arg("tap").args(flags);
        command.args(USES_SOCKETS.get().then_some("--packet-socket"));
        let words = format!("{command:?}");
        let tap = Self::by(command, yaml);
        if tap.log.contains("serving ") {
            assert_counts_as_asked(&words, &tap.log);
        }
        tap
    }

    /// The same, by a command that lacks only the config.
    pub fn by(mut command: Command, yaml: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("net.yaml");
        std::fs::write(&path, yaml).unwrap();
        command.arg("-c").arg(&path);
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut tap = Self {
            config: Config::load(&path).unwrap(),
            stderr: BufReader::new(child.stderr.take().unwrap()),
            child,
            log: String::new(),
            _folder: folder,
        };
        tap.wait_for("serving ");
        tap
    }

    /// Waits until it has written `words`, or has ended.
    pub fn wait_for(&mut self, words: &str) {
        while !self.log.contains(words) && self.stderr.read_line(&mut self.log).unwrap() > 0 {}
    }

    pub fn signal(&self, signal: i32) {
        // SAFETY: the call takes only integers, and the child has not been waited for.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0);
    }

    /// Waits for the end, and gives the exit code and all that was written.
    pub fn finish(mut self) -> (Option<i32>, String) {
        self.stderr.read_to_string(&mut self.log).unwrap();
        (self.child.wait().unwrap().code(), self.log.clone())
    }

    pub async fn connect(&self) -> p4runtime::Client {
        let client = p4runtime::connect(&self.config.switches["h"], Duration::from_secs(30)).await;
        client.unwrap_or_else(|error| panic!("{error}\n{}", self.log))
    }

    fn site(&self, name: &str) -> Site {
        Site {
            direction: self.config.taps[name].direction,
            index: self
                .config
                .taps
                .keys()
                .position(|found| found == name)
                .unwrap() as u16,
        }
    }

    pub fn entry(&self, name: &str, mode: Mode) -> Entry {
        let (tap, mut state) = (&self.config.taps[name], TapState::default());
        (state.index, state.mode, state.clear) = (self.site(name).index, mode, tap.clear_colour);
        state.to_entry(tap.direction, tap.port)
    }

    /// A bank of the tap called `name`, and how many packets that tap has missed.
    pub async fn read(&self, client: &impl Switch, name: &str, bank: Bank) -> (FlowSketch, u64) {
        let layout = Layout::new(&self.config, Arch::Host).unwrap();
        let mut spans = layout.bank_spans(self.site(name), bank);
        spans.extend(layout.missed_span(self.site(name)));
        let mut values = client.read_registers(&spans).await.unwrap();
        let missed = values.pop().unwrap()[0];
        (layout.assemble(&values).unwrap(), missed)
    }

    pub fn empty(&self) -> FlowSketch {
        FlowSketch::new(self.config.profile.clone()).unwrap()
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
