//! Programs of our own, against the software's idea of each frame's flow.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use dropsketch::config::registers::{Bank, Mode};
use dropsketch::config::{Config, Protocol};
use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::fetch;
use tokio::runtime::Runtime;

use crate::rig::{self, Frames, Rig, Unwrap, packet};
use crate::support::commands::{succeed, victims};
use crate::support::dropsketch;
use crate::traffic;

const TAPS: &str = "
taps:
  in: {switch: s1, port: 1, direction: ingress}
  out: {switch: s1, port: 2, direction: egress}
segments:
  inside: {upstream: in, downstream: out, except: {proto: icmp}}";
const LABEL: [u8; 2] = [0x12, 0x12];
/// The values of `Treat` in awkward.p4 that drop a packet, and the one that takes its shim off.
const DROPS: [u8; 2] = [2, 3];
const POP: u8 = 12;

fn program(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("bmv2-tests/instrument/{name}.p4"))
}

fn on_port_1(frames: impl IntoIterator<Item = Vec<u8>>) -> Frames {
    frames.into_iter().map(|frame| (1, frame)).collect()
}

/// Passes `frames` with nothing marking, and then with the first tap marking. Returns what the taps
/// of each direction counted each time.
fn count_and_mark(rig: &mut Rig, frames: &Frames, unwrap: Unwrap) -> [i64; 2] {
    rig.tap(|_| Mode::Plain);
    let left = rig.forward(frames);
    let counted = rig.check(Bank::Zero, frames, &left, unwrap);

    rig.tap(|name| match name {
        "in" => Mode::Mark(Bank::One),
        _ => Mode::Follow,
    });
    let [mut expected, found] = rig.send(frames);
    let (colour, scope) = (rig.config.colour, &rig.config.taps["in"].scope);
    let in_scope = |frame: &[u8]| packet(frame).filter(|p| scope.contains(&p.flow, p.tos));
    for (_, frame) in expected.iter_mut().filter(|(port, _)| *port == 2) {
        let mut plain = unwrap(frame);
        if let Some(mut packet) = in_scope(&plain) {
            colour.set(&mut packet, &mut plain, true);
            let start = frame.len() - (plain.len() - 14);
            frame[start..].copy_from_slice(&plain[14..]);
        }
    }
    expected.sort();
    let of_port_2 = |all: Frames| Vec::from_iter(all.into_iter().filter(|(port, _)| *port == 2));
    rig::assert_same(&of_port_2(found), &of_port_2(expected));
    assert_eq!(rig.check(Bank::One, frames, &left, unwrap), counted);

    let arrived = frames.iter().filter(|(port, _)| *port == 1);
    let arrived = arrived.filter_map(|(_, frame)| in_scope(&unwrap(frame)));
    let premarked = arrived.filter(|packet| colour.is_set(packet)).count();
    assert_eq!(rig.premarked("in"), premarked as u64);
    counted
}

pub fn bridge(name: &str, sketch: &str) {
    let config = format!("{sketch}{TAPS}");
    let mut rig = Rig::start(&program(name), &config, Protocol::Thrift, &[1, 2]);
    let mut reach = ParseLimits::SOFTWARE;
    (reach.vlan_tags, reach.mpls_labels, reach.ipv6_extensions) = (2, 0, 2);
    let frames = [
        traffic::flows(),
        traffic::checksums(rig.config.colour),
        traffic::awkward(),
        traffic::bursts(),
    ]
    .concat();
    let is_in_reach = |frame: &Vec<u8>| {
        let near = frame::parse(frame, reach).ok();
        near == packet(frame) && near.is_none_or(|near| near.flow.proto != 60 || near.fragment)
    };
    let (near, far): (Vec<_>, Vec<_>) = frames.into_iter().partition(is_in_reach);
    let [arrived, left] = count_and_mark(&mut rig, &on_port_1(near), <[u8]>::to_vec);
    assert!(arrived > 100 && arrived == left, "{arrived}, {left}");

    rig.tap(|_| Mode::Plain);
    assert!(far.len() > 10);
    assert_eq!(rig.forward(&on_port_1(far.clone())).len(), far.len());

    // Someone zeroes the registers that the manual names, while a flow has its line in the cache.
    let burst = on_port_1(vec![traffic::flows()[3].clone(); 40]);
    rig.forward(&burst);
    for name in ["ds_totals", "ds_ipv4_cells", "ds_ipv6_cells"] {
        call(
            &rig.switches[1],
            "standard:bm_register_reset",
            &[0],
            &[name],
        );
    }
    let left = rig.forward(&burst);
    assert_eq!(
        rig.check(Bank::Zero, &burst, &left, <[u8]>::to_vec),
        [40, 40]
    );
}

fn without_labels(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    while frame.len() >= 18 && frame[12..14] == LABEL {
        frame.drain(16..18);
        frame.drain(12..14);
    }
    frame
}

/// Frames of several forms for each treatment of awkward.p4.
fn treated() -> Vec<(u8, Vec<u8>)> {
    let mut frames = Vec::new();
    for treat in 0..=POP {
        for proto in [17, 6, 1] {
            let build = |src: &str, dst: &str| {
                let (src, dst) = (src.parse().unwrap(), dst.parse().unwrap());
                let (sport, dport) = (1000 + u16::from(treat), 53);
                let flow = Flow {
                    src,
                    dst,
                    proto,
                    sport,
                    dport,
                };
                frame::build(&flow, b"a payload that the checksum covers")
            };
            let mut old = build("10.0.0.1", "10.0.0.2");
            (old[15], old[22]) = (treat << 1, treat);
            let options = [1, 2, 10].map(|words| traffic::with_options(old.clone(), words));
            let labelled = [&old[..12], &LABEL, &old[12..14], &[0, 0], &old[14..]].concat();
            let mut shimmed = [&old[..34], &[proto, 0, 0, 0], &old[34..]].concat();
            shimmed[23] = 253;
            let mut new = build("2001:db8::1", "2001:db8::2");
            new[21] = treat;
            let routed = traffic::with_extensions(new.clone(), &[(43, 8)]);
            let mut forms = vec![old[..36].to_vec(), old[..30].to_vec(), old, labelled];
            // The program cannot parse IPv6 behind its label, and ICMP is to stay out of scope.
            forms.extend([new, routed].into_iter().filter(|_| treat != POP - 1));
            forms.extend(options.into_iter().chain((proto != 1).then_some(shimmed)));
            // A UDP header that is cut short stops the program's own parser.
            forms.retain(|frame| frame.len() != 36 || proto != 17);
            frames.extend(forms.into_iter().map(|frame| (treat, frame)));
        }
    }
    frames
}

/// Calls a method of BMv2's Thrift services. Its arguments are numbers, and then strings.
fn call(switch: &Bmv2, method: &str, numbers: &[i32], strings: &[&str]) {
    let text = |text: &str| [&(text.len() as u32).to_be_bytes(), text.as_bytes()].concat();
    let numbers = numbers.iter().map(|n| (8, n.to_be_bytes().to_vec()));
    let arguments = numbers.chain(strings.iter().map(|string| (11, text(string))));
    let mut message = [vec![0x80, 1, 0, 1], text(method), vec![0; 4]].concat();
    for (id, (kind, value)) in (1..).zip(arguments) {
        message.extend([kind, 0, id].into_iter().chain(value));
    }
    message.push(0);
    let address = switch.thrift_config().unwrap().address.authority();
    let (mut socket, mut reply) = (TcpStream::connect(address).unwrap(), [0; 4]);
    socket.write_all(&message).unwrap();
    socket.read_exact(&mut reply).unwrap();
    assert_eq!(reply, [0x80, 1, 0, 2], "{method}");
}

pub fn awkward() {
    let config = format!("sketch: {{d: 2, m: 5, k: 2}}\ncolour: {{ipv4: reserved_flag}}{TAPS}");
    let mut rig = Rig::start(
        &program("awkward"),
        &config,
        Protocol::Thrift,
        &[1, 2, 3, 255],
    );
    for switch in &rig.switches {
        call(switch, "simple_switch:mirroring_mapping_add", &[1, 3], &[]);
        call(switch, "simple_pre_lag:bm_mc_mgrp_create", &[0, 1], &[]);
        call(
            switch,
            "simple_pre_lag:bm_mc_node_create",
            &[0, 0],
            &["1100", ""],
        );
        call(
            switch,
            "simple_pre_lag:bm_mc_node_associate",
            &[0, 1, 0],
            &[],
        );
    }
    let frames = on_port_1(treated().into_iter().map(|(_, frame)| frame));
    let [arrived, left] = count_and_mark(&mut rig, &frames, without_labels);
    assert!(left > 100 && arrived > left, "{arrived}, {left}");

    // Clones, and what the controller sends, are counted where they leave.
    for switch in &rig.switches {
        call(switch, "simple_switch:mirroring_mapping_add", &[1, 2], &[]);
    }
    rig.tap(|_| Mode::Plain);
    let mut more = frames.clone();
    let plain = frames.iter().filter(|(_, frame)| frame[12..14] != LABEL);
    more.extend(plain.map(|(_, frame)| (255, [&[0, 2], &frame[..]].concat())));
    let mut all_left = rig.forward(&more);
    // Bank 0 still has the first pass, whose frames the original gives again.
    for switch in &rig.switches {
        call(switch, "simple_switch:mirroring_mapping_add", &[1, 3], &[]);
    }
    all_left.extend(rig.switches[0].send(&frames).unwrap());
    let twice = [&frames[..], &frames].concat();
    let [_, with_copies] = rig.check(Bank::Zero, &twice, &all_left, without_labels);
    assert!(with_copies > 3 * left);
}

/// One command takes the program to a switch, and what it drops is loss inside that switch.
pub fn deploy() {
    let builder = Bmv2::builder(Protocol::P4Runtime).files(&[1, 2]);
    let mut switch = builder.start().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let (address, path) = (switch.config().address, folder.path().join("config.yaml"));
    let sketch =
        "families: ipv4\ntimeout: 60s\ndrain: 500ms\nflow_cache: 64\nsketch: {d: 3, m: 20, k: 1}";
    let config = format!("switches: {{s1: {{address: \"{address}\"}}}}\n{sketch}{TAPS}");
    std::fs::write(&path, config).unwrap();
    let mut deploy = dropsketch();
    deploy.args(["deploy", "--instrument", "--program"]);
    succeed(deploy.arg(program("awkward")).arg("-c").arg(&path));

    let mut frames = treated();
    frames.retain(|(treat, _)| DROPS.contains(treat) || [0, 7, 8, 9, 10, 11].contains(treat));
    // Enough of each flow that some of its packets are in the cache, and some in the sketch.
    let frames = Vec::from_iter(frames.into_iter().flat_map(|frame| vec![frame; 4]));
    let mut dropped = BTreeMap::new();
    for (_, frame) in frames.iter().filter(|(treat, _)| DROPS.contains(treat)) {
        let flow = packet(&without_labels(frame)).map(|packet| packet.flow);
        if let Some(flow) = flow.filter(|flow| flow.src.is_ipv4() && flow.proto != 1) {
            *dropped.entry(flow).or_insert(0) += 1;
        }
    }
    let frames = on_port_1(frames.into_iter().map(|(_, frame)| frame));
    switch.send(&frames).unwrap();
    let mut decode = dropsketch();
    let report = succeed(decode.args(["decode", "--format", "json", "-c"]).arg(&path));
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(dropped.len(), 5);
    assert_eq!(victims(&report), dropped);

    // A cache that is read under traffic may be wrong by any of its packets.
    let is_read = AtomicBool::new(false);
    let fetched = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_read.load(Ordering::Relaxed) {
                switch.send(&frames).unwrap();
            }
        });
        let config = Config::load(&path).unwrap();
        let fetched = Runtime::new().unwrap().block_on(fetch(&config));
        is_read.store(true, Ordering::Relaxed);
        fetched.unwrap()
    });
    for snapshot in fetched.snapshots.values() {
        assert!(snapshot.missed > snapshot.sketch.total() as u64);
    }
}
