//! `watch`: its outputs, and its state across processes.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;

use crate::rig::{Rig, SEGMENT, flow};
use crate::support::commands::{Running, fail, victims};

fn has_loss(record: &serde_json::Value) -> bool {
    record["lost_packets"]
        .as_i64()
        .is_some_and(|lost| lost != 0)
        && record["replayed"] != true
}

fn started(rig: &Rig, more: &str) -> Running {
    let mut watch =
        Running::start(&mut rig.command(&format!("watch -c net.yaml --format json{more}")));
    for bank in [0, 1] {
        watch.records_until(|record| record["type"] == "report" && record["bank"] == bank);
    }
    watch
}

#[test]
fn metrics_count_the_loss_and_name_no_flow() {
    let rig = Rig::start();
    let mut watch = started(&rig, " --listen 0");
    let note = watch.wait_for_note("The page");
    let address = note.split('/').nth(2).unwrap();
    rig.send(53, 7);
    let record = watch.records_until(has_loss).pop().unwrap();
    assert_eq!(
        (record["segment"].as_str(), victims(&record)),
        (Some(SEGMENT), BTreeMap::from([(flow(53), 7)]))
    );

    let (mut stream, mut metrics) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut metrics).unwrap();
    for line in [
        r#"dropsketch_lost_packets_total{segment="=core,\"x"} 7"#,
        r#"dropsketch_packets_total{segment="=core,\"x"} 100"#,
        r#"dropsketch_gaps_total{segment="=core,\"x"} 0"#,
        r#"dropsketch_tap_up{tap="B",switch="s2"} "#,
        "dropsketch_sketch_load{",
        "dropsketch_decode_seconds_count ",
    ] {
        assert!(
            metrics.lines().any(|found| found.starts_with(line)),
            "{line} is not in {metrics}"
        );
    }
    assert!(!metrics.contains("192.0.2.1"));
}

#[test]
fn what_is_lost_while_watch_is_dead_is_reported_once() {
    let rig = Rig::start();
    let mut watch = started(&rig, "");
    assert!(
        fail(&mut rig.command("watch -c net.yaml"))
            .contains("another `watch` is using net.yaml.state")
    );
    rig.send(53, 7);
    watch.records_until(has_loss);
    drop(watch);
    rig.send(54, 2);
    let mut watch = Running::start(&mut rig.command("watch -c net.yaml --format json"));
    let records = watch.records_until(has_loss);
    assert_eq!(
        victims(records.last().unwrap()),
        BTreeMap::from([(flow(54), 2)])
    );
    assert!(records.iter().all(|record| record["type"] != "gap"));
}

#[test]
#[cfg(unix)]
fn it_stops_cleanly_and_csv_keeps_names_as_text() {
    let rig = Rig::start();
    let watch = started(&rig, "");
    // SAFETY: the call takes only integers, and the child has not been waited for.
    assert_eq!(unsafe { libc::kill(watch.id() as i32, libc::SIGTERM) }, 0);
    assert_eq!(watch.finish().0, Some(0));
    rig.send(53, 7);
    let (_, rows) =
        Running::start(&mut rig.command("watch -c net.yaml --format csv --epochs 12")).finish();
    assert_eq!(
        rows[0],
        "src,dst,proto,sport,dport,lost,segment,epoch,time,state"
    );
    assert!(
        rows.len() == 2 && rows[1].starts_with(r#"192.0.2.1,198.51.100.7,17,9,53,7,"'=core,""x","#),
        "{rows:?}"
    );
}

#[test]
fn a_config_that_cannot_be_watched_is_refused() {
    let rig = Rig::start();
    let text = std::fs::read_to_string(rig.folder.path().join("net.yaml")).unwrap();
    for (config, says) in [
        ("sketch: {d: 3, m: 26, k: 2}".to_owned(), "no segments"),
        (
            format!("{text}  back: {{upstream: [B], downstream: [A]}}\n"),
            "ring",
        ),
    ] {
        std::fs::write(rig.folder.path().join("bad.yaml"), config).unwrap();
        assert!(fail(&mut rig.command("watch -c bad.yaml")).contains(says));
    }
    assert!(!rig.folder.path().join("bad.yaml.state").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn the_terminal_shows_health_and_q_quits() {
    use std::fs::File;
    use std::os::fd::{AsRawFd, FromRawFd};
    use std::os::unix::process::CommandExt;
    use std::ptr::{null, null_mut};

    let (rig, mut ends) = (Rig::start(), [0; 2]);
    // SAFETY: the call opens two descriptors, which nothing else owns.
    let [mut keyboard, terminal] = unsafe {
        let [ours, its] = &mut ends;
        assert_eq!(libc::openpty(ours, its, null_mut(), null(), null()), 0);
        ends.map(|end| File::from_raw_fd(end))
    };
    let mut command = rig.command("watch -c net.yaml");
    command.env("NO_COLOR", "1");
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
    let mut watch = command.spawn().unwrap();
    let mut wait_for = |text: &str| {
        let (mut shown, mut more) = (String::new(), [0; 4096]);
        while !shown.contains(text) {
            assert!(shown.len() < 100_000, "{text:?} is not in {shown}");
            let length = keyboard.read(&mut more).unwrap();
            shown += &String::from_utf8_lossy(&more[..length]);
        }
    };
    wait_for("idle");
    rig.send(53, 30);
    wait_for("failing  30.00%  ok");
    keyboard.write_all(b"xq").unwrap();
    assert_eq!(watch.wait().unwrap().code(), Some(0));
    // SAFETY: zero is valid for every field, and the call only fills them in.
    let modes = unsafe {
        let mut settings: libc::termios = std::mem::zeroed();
        libc::tcgetattr(terminal.as_raw_fd(), &raw mut settings);
        settings.c_lflag
    };
    assert_ne!(modes & libc::ECHO, 0, "the terminal is left without echo");
}
