//! Running `check` under steady traffic, and reading what it says.

use std::net::UdpSocket;
use std::process::Command;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::Value;

use crate::namespaces::Namespace;

/// Settings under which a check lists every flow, even on a busy machine.
pub const SETTINGS: &str =
    "sketch: {victims: 60, success: 0.99999}\nepoch: 300ms\ndrain: 50ms\ntimeout: 60s\n";

/// Traffic, which ends when this is dropped.
pub struct Steady(Option<(Sender<()>, JoinHandle<()>)>);

impl Steady {
    /// Calls `send` every 5 ms, for ten minutes at the most.
    pub fn repeat(mut send: impl FnMut() + Send + 'static) -> Self {
        let (stop, stopped) = channel();
        let thread = std::thread::spawn(move || {
            let is_due = |_: &u32| {
                stopped.recv_timeout(Duration::from_millis(5)) == Err(RecvTimeoutError::Timeout)
            };
            (0..120_000).take_while(is_due).for_each(|_| send());
        });
        Self(Some((stop, thread)))
    }

    /// A new UDP flow of packets with `bytes` bytes, from an address to an address with a port.
    /// Routers may fragment them.
    pub fn udp(from: (&Namespace, &str), to: (&Namespace, &'static str), bytes: usize) -> Self {
        let sender = from.0.within(|| UdpSocket::bind((from.1, 0))).unwrap();
        let (level, name) = (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER);
        crate::rig::set_option(&sender, level, name, libc::IP_PMTUDISC_OMIT);
        // It keeps the receiver from answering with ICMP. Another flow may hold the port already.
        let (receiver, to) = (to.0.within(|| UdpSocket::bind(to.1)), to.1);
        Self::repeat(move || {
            let _ = &receiver;
            sender.send_to(&vec![0; bytes], to).unwrap();
        })
    }
}

impl Drop for Steady {
    fn drop(&mut self) {
        let (stop, thread) = self.0.take().unwrap();
        drop(stop);
        assert!(thread.join().is_ok() || std::thread::panicking());
    }
}

/// The result of a check.
pub struct Checked(Value);

impl Checked {
    /// Runs `command`, which is a `check --format json`. Its exit code must fit what it says.
    pub fn by(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let result: Value =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        let has_problem = result.to_string().contains(r#""weight":"problem""#);
        assert_eq!(output.status.code(), Some(if has_problem { 3 } else { 0 }));
        Self(result)
    }

    /// The remarks of this `weight` on `segment`, each as `subject: text; fix`.
    pub fn remarks(&self, segment: &str, weight: &str) -> Vec<String> {
        let mut segments = self.0["segments"].as_array().unwrap().iter();
        let found = segments.find(|it| it["segment"] == segment).unwrap();
        let remarks = found["remarks"].as_array().unwrap().iter();
        let line = |remark: &Value| {
            let [subject, text, fix] =
                ["subject", "text", "fix"].map(|key| remark[key].as_str().unwrap_or_default());
            format!("{subject}: {text}; {fix}")
        };
        remarks
            .filter(|it| it["weight"] == weight)
            .map(line)
            .collect()
    }

    /// Checks that `segment` has just one problem, which has all these `words`.
    #[track_caller]
    pub fn finds(&self, segment: &str, words: &[&str]) {
        let found = self.remarks(segment, "problem");
        assert!(
            found.len() == 1 && words.iter().all(|words| found[0].contains(words)),
            "{words:?} in {:#}",
            self.0
        );
    }

    #[track_caller]
    pub fn believes(&self, segment: &str) {
        assert!(self.remarks(segment, "problem").is_empty(), "{:#}", self.0);
    }
}
