//! Running commands, and reading what they print.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use dropsketch::capture::Reader;
use dropsketch::flow::Flow;
use serde_json::Value;

/// A command that prints nothing for this long has hung.
pub const PATIENCE: Duration = Duration::from_secs(600);

/// The stdout of a command that must succeed.
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}{}",
        String::from_utf8_lossy(&output.stderr),
        String::from_utf8_lossy(&output.stdout)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The stderr of a command that must end with exit code 1 and no result.
pub fn fail(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(
        (output.status.code(), &*output.stdout),
        (Some(1), &b""[..]),
        "{command:?}: {message}"
    );
    message
}

/// Waits for a condition that only a hang keeps false.
#[track_caller]
pub fn wait_until(what: &str, mut is_true: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_true() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The `flows` of a JSON report.
pub fn victims(report: &Value) -> BTreeMap<Flow, i64> {
    let victim = |row: &Value| {
        let address = |key| row[key].as_str().unwrap().parse().unwrap();
        let number = |key| row[key].as_i64().unwrap();
        let flow = Flow {
            src: address("src"),
            dst: address("dst"),
            proto: number("proto") as u8,
            sport: number("sport") as u16,
            dport: number("dport") as u16,
        };
        (flow, number("lost"))
    };
    report["flows"]
        .as_array()
        .unwrap()
        .iter()
        .map(victim)
        .collect()
}

/// The frames of a capture.
pub fn frames_of(path: &Path) -> Vec<Vec<u8>> {
    let mut reader = Reader::open(path).unwrap();
    std::iter::from_fn(|| Some(reader.next_record().unwrap()?.data.to_vec())).collect()
}

/// A command that runs beside the test, and is killed when this is dropped.
pub struct Running {
    child: Child,
    results: Receiver<String>,
    notes: Receiver<String>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self::as_set_up(command.stdout(Stdio::piped()).stderr(Stdio::piped()))
    }

    /// Starts a command whose stdout and stderr are already set. Only those that are piped are read.
    pub fn as_set_up(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let (results, notes) = (lines(child.stdout.take()), lines(child.stderr.take()));
        Self {
            child,
            results,
            notes,
        }
    }

    /// The next line on stderr that contains `text`.
    pub fn wait_for_note(&mut self, text: &str) -> String {
        self.notes_until(text).pop().unwrap()
    }

    /// The lines on stderr, up to the first that contains `text`.
    pub fn notes_until(&mut self, text: &str) -> Vec<String> {
        let mut notes = Vec::new();
        while let Ok(note) = self.notes.recv_timeout(PATIENCE) {
            notes.push(note);
            if notes[notes.len() - 1].contains(text) {
                return notes;
            }
        }
        panic!("it never said {text:?}, only {notes:?}");
    }

    /// The address of the page that it serves.
    pub fn page(&mut self) -> String {
        let note = self.wait_for_note("The page");
        note.split('/').nth(2).unwrap().to_owned()
    }

    /// The JSON lines on stdout, up to the first that `is_last` accepts.
    pub fn records_until(&mut self, mut is_last: impl FnMut(&Value) -> bool) -> Vec<Value> {
        let mut records = Vec::new();
        while records.len() < 1000
            && let Ok(line) = self.results.recv_timeout(PATIENCE)
        {
            records.push(serde_json::from_str(&line).unwrap());
            if is_last(&records[records.len() - 1]) {
                return records;
            }
        }
        panic!(
            "the record never came; the last was {:?}, and {:?}",
            records.last(),
            self.notes.try_iter().collect::<Vec<_>>()
        );
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: i32) {
        // SAFETY: the call takes only integers, and the child has not been waited for.
        assert_eq!(unsafe { libc::kill(self.id() as i32, signal) }, 0);
    }

    /// Waits for its end, and gives the exit code and the rest of stdout.
    pub fn finish(mut self) -> (Option<i32>, Vec<String>) {
        let lines = std::iter::from_fn(|| self.results.recv_timeout(PATIENCE).ok()).collect();
        wait_until("it ends", || self.child.try_wait().unwrap().is_some());
        (self.child.wait().unwrap().code(), lines)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn lines(pipe: Option<impl Read + Send + 'static>) -> Receiver<String> {
    let (sender, receiver) = channel();
    if let Some(pipe) = pipe {
        let mut lines = BufReader::new(pipe).lines().map_while(Result::ok);
        std::thread::spawn(move || lines.try_for_each(|line| sender.send(line)));
    }
    receiver
}
