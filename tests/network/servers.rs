//! The listening sockets of `tap` and `watch`.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::rig::{KERNEL, Net};
use crate::support::commands::{PATIENCE, Running};
use crate::support::fleet::start_in;
use crate::support::http::{get, metric};
use crate::talk::Talk;
use crate::watch::{BOTH_WAYS, LOSSY, TWO, start};

const PAGE: &str = "127.0.0.1:9464";
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// Lets the process `id`, or this one for 0, have so many descriptors.
fn limit_descriptors(id: u32, most: libc::rlim_t) {
    // SAFETY: zero is valid for both fields, and each call only reads or fills in `limit`.
    unsafe {
        let (id, mut limit) = (id as i32, std::mem::zeroed::<libc::rlimit>());
        libc::prlimit(id, libc::RLIMIT_NOFILE, std::ptr::null(), &raw mut limit);
        (limit.rlim_cur, limit.rlim_max) = (most, limit.rlim_max.max(most));
        let set = libc::prlimit(
            id,
            libc::RLIMIT_NOFILE,
            &raw const limit,
            std::ptr::null_mut(),
        );
        assert_eq!(set, 0);
    }
}

/// 1,100 connections from `host` to `address`, which send the `openings` in turn and then nothing.
fn idle(net: &Net, host: &str, address: &str, openings: &[&[u8]]) -> Vec<TcpStream> {
    let open = |opening: &&[u8]| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(opening).unwrap();
        stream
    };
    net.inside(host, || {
        openings.iter().cycle().take(1100).map(open).collect()
    })
}

pub fn idle_connections_lock_nobody_out_and_are_closed() {
    limit_descriptors(0, 4096);
    let (net, taps) = start(BOTH_WAYS, KERNEL);
    let _talk = Talk::udp(&net, TWO, 0);
    let mut watch = net.watch(2, "--listen 9464");
    for id in [taps[1].id(), watch.running.id()] {
        limit_descriptors(id, 1024);
    }
    let collectors = || net.sh("a", "ss -Htn dst 10.2.0.2:9559 | awk '{print $1, $4}'");
    let before = collectors();
    assert!(before.starts_with("ESTAB"), "{before}");

    let settings = [PREFACE, &[0, 0, 0, 4, 0, 0, 0, 0, 0]].concat();
    let half = b"GET /metrics HTTP/1.1\r\nHost: loc";
    let mut streams = idle(
        &net,
        "b",
        "127.0.0.1:9559",
        &[b"", &PREFACE[..9], PREFACE, &settings],
    );
    streams.extend(idle(&net, "a", PAGE, &[b"", half]));

    // A scraper and a new client get in, and neither server has come near its limit.
    assert!(net.inside("a", || metric(PAGE, "dropsketch_packets_total")) > 0.0);
    net.inside("c", || {
        let config = dropsketch::config::Config::load(&net.0.config()).unwrap();
        let client = dropsketch::switch::p4runtime::connect(&config.switches["b"], PATIENCE);
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime
            .enable_all()
            .build()
            .unwrap()
            .block_on(client)
            .map(drop)
            .unwrap();
    });
    for id in [taps[1].id(), watch.running.id()] {
        let open = std::fs::read_dir(format!("/proc/{id}/fd")).unwrap().count();
        assert!(open < 512, "{open} descriptors");
    }
    net.forward(LOSSY);
    watch.epochs(5);

    for mut stream in streams {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let ended = stream.read_to_end(&mut Vec::new()).map_err(|it| it.kind());
        assert!(matches!(ended, Ok(_) | Err(io::ErrorKind::ConnectionReset)));
    }
    net.assert_exact(&mut watch);
    assert!(!watch.listed().is_empty());
    assert_eq!(collectors(), before);
    for record in &watch.records {
        assert!(
            record["state"] != "error" && record["state"] != "unreachable",
            "{record}"
        );
    }
}

pub fn a_tap_that_local_users_can_drive_says_so() {
    let net = Net::new();
    net.configure(BOTH_WAYS);
    for flags in [
        "",
        "--listen 127.0.0.1:9559",
        "--listen [::]:9559 --insecure",
    ] {
        let mut tap = start_in(net.at("a"), &mut net.0.command(&format!("tap {flags}")));
        let notes = tap.notes_until("serving ");
        let says = |note: &String| note.contains("any local user") && note.contains("--client-ca");
        assert!(notes.iter().any(says), "{notes:?}");
    }
}

/// Has `socket` refuse IPv6 to `command`, just as it does under `ipv6.disable=1`.
fn without_ipv6(mut command: Command) -> Command {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};

    let step = |code: u32, k: u32, skip_unless_equal| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_unless_equal,
        k,
    };
    // The offsets in `seccomp_data` of the call's number, and of the low half of its first argument.
    let (number, family) = (
        0,
        if cfg!(target_endian = "little") {
            16
        } else {
            20
        },
    );
    let mut filter = [
        step(BPF_LD | BPF_W | BPF_ABS, number, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_socket as u32, 3),
        step(BPF_LD | BPF_W | BPF_ABS, family, 0),
        step(BPF_JMP | BPF_JEQ, libc::AF_INET6 as u32, 1),
        step(
            BPF_RET,
            libc::SECCOMP_RET_ERRNO | libc::EAFNOSUPPORT as u32,
            0,
        ),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    // SAFETY: the call may be made between fork and exec, and only reads the filter.
    unsafe {
        command.pre_exec(move || {
            let program = libc::sock_fprog {
                len: filter.len() as u16,
                filter: filter.as_mut_ptr(),
            };
            let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
            match libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            }
        })
    };
    command
}

pub fn every_address_is_served_without_ipv6_too() {
    let net = Net::new();
    net.configure(BOTH_WAYS);
    let start = |host, words: &str| -> Running {
        start_in(net.at(host), &mut without_ipv6(net.0.command(words)))
    };
    let unit = include_str!("../../packaging/dropsketch-tap.service");
    let mut listen = unit
        .lines()
        .filter_map(|it| it.strip_prefix("Environment=LISTEN="));
    let words = format!("tap --insecure --listen {}", listen.next().unwrap());
    let _taps = ["a", "b"].map(|host| {
        let mut tap = start(host, &words);
        let log = tap.notes_until("serving p4runtime://0.0.0.0:9559");
        crate::support::fleet::assert_counts_as_asked(KERNEL, &log.join("\n"));
        tap
    });
    let mut watch = start("a", "watch --format json --listen [::]:9464");
    watch.records_until(|record| record["state"] == "ok");
    assert!(
        net.inside("a", || get(PAGE, "/", ""))
            .starts_with("HTTP/1.0 200")
    );
    start("a", "tap --listen [::1]:9560").wait_for_note("IPv6 is turned off");
}
