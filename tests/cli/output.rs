//! `watch` on a terminal, and with output that nobody reads or that has no room.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::ptr::{null, null_mut};

use dropsketch::flow::Flow;
use dropsketch::target::Bank;
use serde_json::Value;

use crate::rig::{Rig, flow};
use crate::support::commands::{Running, wait_until};
use crate::support::http::metric;
use crate::support::watch::sum;
use crate::watch::started;

const LOST: &str = "dropsketch_lost_packets_total";
const CTRL_S: &[u8] = b"\x13";

fn is_marking(rig: &Rig) -> bool {
    let keeps = |colour| rig.network.pass_flow("A", &flow(1), colour, 0) == colour;
    !(keeps(Bank::Zero) && keeps(Bank::One))
}

/// Taps on which a `watch` has left its state, and the loss since then. Its report has over 4 KiB.
fn with_unreported_loss() -> (Rig, BTreeMap<Flow, i64>) {
    let rig = Rig::start();
    let watch = started(&rig, "");
    watch.signal(libc::SIGTERM);
    assert_eq!(watch.finish().0, Some(0));
    let ports = 1000..1070;
    ports.clone().for_each(|port| rig.send(port, 17));
    (rig, ports.map(|port| (flow(port), 17)).collect())
}

/// The loss in JSON lines, all of which must parse.
fn loss_in<'a>(lines: impl Iterator<Item = &'a str>) -> BTreeMap<Flow, i64> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{line}"));
    let records: Vec<Value> = lines.map(parse).collect();
    sum(records.iter().filter(|record| record["type"] == "report"))
}

/// The smallest pipe, and the bytes that it holds.
fn small_pipe() -> (PipeReader, PipeWriter, usize) {
    let (reader, writer) = std::io::pipe().unwrap();
    // SAFETY: the call takes only integers.
    let room = unsafe { libc::fcntl(writer.as_raw_fd(), libc::F_SETPIPE_SZ, 1) };
    (reader, writer, room.try_into().unwrap())
}

#[test]
fn a_record_that_nobody_reads_holds_up_no_signal_and_is_given_again() {
    let (rig, lost) = with_unreported_loss();
    let (_unread, mut pipe, room) = small_pipe();
    // This leaves 4 KiB, whatever the size of a page.
    pipe.write_all(&vec![b' '; room - 4096]).unwrap();
    let mut command = rig.command("watch -c net.yaml --format json --listen 0");
    let mut watch = Running::as_set_up(command.stdout(pipe).stderr(Stdio::piped()));
    let page = watch.page();
    wait_until("the loss is being written", || metric(&page, LOST) > 0.0);
    assert!(is_marking(&rig));
    watch.signal(libc::SIGTERM);
    assert_eq!(watch.finish().0, Some(0));
    assert!(!is_marking(&rig));

    let mut command = rig.command("watch -c net.yaml --format json --epochs 6");
    let (_, lines) = Running::start(&mut command).finish();
    assert_eq!(loss_in(lines.iter().map(String::as_str)), lost);
}

#[test]
fn notes_that_nobody_reads_hold_up_nothing() {
    let rig = Rig::start();
    let (_unread, mut pipe, room) = small_pipe();
    pipe.write_all(&vec![b' '; room]).unwrap();
    let mut command = rig.command("watch -c net.yaml --format json --listen 0");
    let mut watch = Running::as_set_up(command.stdout(Stdio::piped()).stderr(pipe));
    watch.records_until(|record| record["type"] == "report");
    watch.signal(libc::SIGTERM);
    assert_eq!(watch.finish().0, Some(0));
    assert!(!is_marking(&rig));
}

/// A `watch` with a page, on a terminal of its own.
struct OnTerminal {
    watch: Running,
    keyboard: File,
    terminal: File,
}

impl OnTerminal {
    fn start(rig: &Rig) -> Self {
        let mut ends = [0; 2];
        // SAFETY: the call opens two descriptors, which nothing else owns.
        let [keyboard, terminal] = unsafe {
            let [ours, its] = &mut ends;
            assert_eq!(libc::openpty(ours, its, null_mut(), null(), null()), 0);
            ends.map(|end| File::from_raw_fd(end))
        };
        let mut command = rig.command("watch -c net.yaml --listen 0");
        command.env("NO_COLOR", "1").stderr(Stdio::piped());
        command.stdin(terminal.try_clone().unwrap());
        command.stdout(terminal.try_clone().unwrap());
        // SAFETY: both calls may be made between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::setsid();
                libc::ioctl(0, libc::TIOCSCTTY, 0);
                Ok(())
            })
        };
        Self {
            watch: Running::as_set_up(&mut command),
            keyboard,
            terminal,
        }
    }

    fn wait_for(&mut self, text: &str) {
        let (mut shown, mut more) = (String::new(), [0; 4096]);
        while !shown.contains(text) {
            assert!(shown.len() < 100_000, "{text:?} is not in {shown}");
            let length = self.keyboard.read(&mut more).unwrap();
            shown += &String::from_utf8_lossy(&more[..length]);
        }
    }

    fn assert_ends_cleanly(self) {
        assert_eq!(self.watch.finish().0, Some(0));
        // SAFETY: zero is valid for every field, and the call only fills them in.
        let modes = unsafe {
            let mut settings: libc::termios = std::mem::zeroed();
            libc::tcgetattr(self.terminal.as_raw_fd(), &raw mut settings);
            settings.c_lflag
        };
        assert_ne!(modes & libc::ECHO, 0, "the terminal is left without echo");
    }
}

#[test]
fn the_terminal_shows_health_and_q_quits() {
    let rig = Rig::start();
    let mut shown = OnTerminal::start(&rig);
    shown.wait_for("idle");
    rig.send(53, 30);
    shown.wait_for("failing  30.00%  ok");
    shown.keyboard.write_all(b"xq").unwrap();
    shown.assert_ends_cleanly();
}

#[test]
fn a_paused_terminal_stops_neither_the_measuring_nor_any_way_to_quit() {
    for key in [Some(b"q"), Some(b"\x03"), None] {
        let rig = Rig::start();
        let mut shown = OnTerminal::start(&rig);
        let page = shown.watch.page();
        shown.wait_for("idle");
        shown.keyboard.write_all(CTRL_S).unwrap();
        // Each loss changes the view, which has tried to draw it long before the last.
        for round in 1..=4 {
            rig.send(53, 30);
            let lost = f64::from(30 * round);
            wait_until("the page has the loss", || metric(&page, LOST) == lost);
        }
        match key {
            Some(key) => shown.keyboard.write_all(key).unwrap(),
            None => shown.watch.signal(libc::SIGTERM),
        }
        shown.assert_ends_cleanly();
        assert!(!is_marking(&rig));
    }
}

/// Runs `watch` for a few epochs with `>> log`, in which no file may grow beyond `limit` bytes.
///
/// A write then fails as on a full disk, after it has stored what fits. It gives stderr.
fn append(rig: &Rig, format: &str, limit: Option<usize>) -> String {
    let mut command = rig.command(&format!("watch -c net.yaml --epochs 6 --format {format}"));
    let mut log = File::options();
    let log = log.create(true).append(true);
    command.stdout(log.open(rig.folder.path().join("log")).unwrap());
    if let Some(bytes) = limit {
        let limit = libc::rlimit {
            rlim_cur: bytes as _,
            rlim_max: bytes as _,
        };
        // SAFETY: the call may be made between fork and exec, and only reads `limit`.
        unsafe {
            command.pre_exec(move || {
                libc::setrlimit(libc::RLIMIT_FSIZE, &raw const limit);
                Ok(())
            })
        };
    }
    let output = command.output().unwrap();
    assert_eq!(
        output.status.code() == Some(1),
        limit.is_some(),
        "{output:?}"
    );
    String::from_utf8(output.stderr).unwrap()
}

const CSV_HEADER: &str = "src,dst,proto,sport,dport,lost,segment,epoch,time,state\n";

/// Checks that `text`, which `watch` has appended, has exactly `lost` and only whole lines.
#[track_caller]
fn assert_lists(format: &str, text: &str, lost: &BTreeMap<Flow, i64>) {
    if format == "json" {
        return assert_eq!(&loss_in(text.lines()), lost);
    }
    let row =
        |(flow, lost): (&Flow, _)| format!("192.0.2.1,198.51.100.7,17,9,{},{lost}", flow.dport);
    let found = text
        .lines()
        .map(|line| line.split(r#","'=core"#).next().unwrap());
    assert_eq!(Vec::from_iter(found), Vec::from_iter(lost.iter().map(row)));
}

#[test]
fn a_full_disk_leaves_no_part_of_a_record_and_the_next_run_gives_it() {
    for (format, first_line) in [("json", "{}\n"), ("csv", CSV_HEADER)] {
        let (rig, lost) = with_unreported_loss();
        let log = rig.folder.path().join("log");
        // The log is far larger than the state files, so only it meets the limit.
        let earlier = first_line.to_owned() + &"\n".repeat(1 << 20);
        fs::write(&log, &earlier).unwrap();
        let said = append(&rig, format, Some(earlier.len() + 3000));
        assert!(said.contains("cannot write to stdout"), "{said}");
        let added = || fs::read_to_string(&log).unwrap().split_off(earlier.len());
        assert_lists(format, &added(), &BTreeMap::new());
        append(&rig, format, None);
        assert_lists(format, &added(), &lost);
    }
}

#[test]
fn a_torn_record_is_removed_and_other_text_is_kept() {
    let torn_row = r#"192.0.2.1,198.51.100.7,17,9,1000,17,"'=co"#;
    for (format, whole, unfinished, kept) in [
        ("json", "{}\n", r#"{"type":"report","time":"20"#, ""),
        ("json", "", r#"{"ty"#, ""),
        ("json", "", r#"{"type":"state"}"#, "{\"type\":\"state\"}\n"),
        ("json", "", "my notes", "my notes\n"),
        ("csv", CSV_HEADER, torn_row, ""),
        ("csv", "", "src,dst,pr", CSV_HEADER),
    ] {
        let (rig, lost) = with_unreported_loss();
        let log = rig.folder.path().join("log");
        fs::write(&log, format!("{whole}{unfinished}")).unwrap();
        let said = append(&rig, format, None);
        let is_kept = format == "json" && !kept.is_empty();
        assert_eq!(said.contains("unfinished record"), !is_kept, "{said}");
        let text = fs::read_to_string(&log).unwrap();
        let added = text.strip_prefix(&format!("{whole}{kept}"));
        assert_lists(format, added.unwrap_or_else(|| panic!("{text}")), &lost);
    }
}
