//! The eBPF program against the library's counter: the same frames give the same registers.

use std::fmt::Write;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use dropsketch::capture::Reader;
use dropsketch::config::Direction;
use dropsketch::flow::{Flow, ParseLimits, SampleLevel, frame};
use dropsketch::sketch::Random;
use dropsketch::switch::{Device, Switch};
use dropsketch::tap::Counter;
use dropsketch::target::{Bank, Mode, Site, Span, TapState};

use crate::inject::Program;
use crate::rig::{PAIR, Tap, one_host};
use crate::{flow, support};

/// One sketch of each kind of arithmetic, hash, key and parser.
const SKETCHES: [&str; 12] = [
    "sketch: {d: 3, m: 26, k: 2}",
    "sketch: {d: 4, m: 5000, k: 1, seed: 7}\ncolour: {ipv4: reserved_flag, dscp_bit: 5}",
    "sketch: {d: 2, m: 9, k: 3, p: 4294967291}\nkey: host_pair",
    "sketch: {d: 8, m: 3, k: 4, columns: per_array, check_bits: 0}\nkey: source",
    "sketch: {d: 3, m: 26, k: 2, p: 257, check_bits: 32}\nkey: destination",
    "sketch: {d: 1, m: 4, k: 1, p: 3}",
    "sketch: {d: 3, m: 300, k: 3, hash: crc}\nfamilies: ipv6",
    "sketch: {d: 2, m: 26, k: 4, coefficients: rotations}\nfamilies: ipv4",
    "sketch: {d: 3, m: 26, k: 2}\ntarget: tofino",
    "sketch: {d: 3, m: 79, layout: compact}\ntarget: tofino2",
    "sketch: {d: 4, m: 3000, layout: compact}\nkey: host_pair",
    "sketch: {d: 3, m: 26, k: 2}\nmax_rules: 0",
];

/// A tap in the kernel and a counter, which are told the same.
struct Twins {
    tap: Tap,
    counter: Counter,
    devices: [Device; 2],
    states: Vec<(String, TapState)>,
    /// On `near`, by direction.
    programs: [Program; 2],
    port: u32,
}

impl Twins {
    async fn start(yaml: &str) -> Self {
        let tap = Tap::of(yaml, &["--switch", "h"]);
        let counter = Counter::new(&tap.config).unwrap();
        let switches: [Box<dyn Switch>; 2] =
            [Box::new(tap.connect().await), Box::new(counter.clone())];
        let mut devices = Vec::new();
        let blank = |(name, _): (&String, _)| (name.clone(), TapState::default());
        let mut states: Vec<_> = tap.config.taps_of("h").map(blank).collect();
        for switch in switches {
            let device = Device::open(switch, &tap.config, "h").await.unwrap();
            device.install(&mut states).await.unwrap();
            devices.push(device);
        }
        let mut taps = tap.config.taps.values();
        let near = taps.find(|tap| tap.interface.as_deref() == Some("near"));
        Self {
            port: near.unwrap().port,
            programs: [Direction::Ingress, Direction::Egress].map(|way| Program::on("near", way)),
            devices: devices.try_into().ok().unwrap(),
            tap,
            counter,
            states,
        }
    }

    /// Gives each tap any mode and any samples.
    async fn shuffle(&mut self, random: &mut Random) {
        for (_, state) in &mut self.states {
            let [zero, one] = Bank::BOTH.map(Mode::Mark);
            state.mode = *pick(random, &[Mode::Plain, Mode::Follow, zero, one]);
            state.clear = *pick(random, &[false, false, true]);
            state.sample =
                [(); 2].map(|()| SampleLevel::new(*pick(random, &[0, 0, 1, 16])).unwrap());
        }
        for device in &self.devices {
            device.update(&self.states).await.unwrap();
        }
    }

    fn pass(&self, direction: Direction, frame: &[u8]) {
        let mut ours = frame.to_vec();
        self.counter.count(self.port, direction, &mut ours);
        if let Some((theirs, _)) = self.programs[direction as usize].run(frame, (0, 0), 1) {
            assert_eq!(ours, theirs, "{frame:02x?}");
        }
    }

    /// Checks every register, and gives the number of packets counted.
    async fn compare(&self, what: &str) -> u64 {
        let (layout, mut counted) = (self.counter.layout(), 0);
        for (name, state) in &self.states {
            let site = Site {
                direction: self.tap.config.taps[name].direction,
                index: state.index,
            };
            let mut spans: Vec<Span> = Bank::BOTH
                .map(|bank| layout.bank_spans(site, bank))
                .concat();
            spans.extend(layout.checksum_span(site));
            let mut seen = Vec::new();
            for device in &self.devices {
                let cells = device.switch().read_registers(&spans).await.unwrap();
                seen.push((device.totals(name, state).await.unwrap(), cells));
            }
            assert_eq!(seen[0].0, seen[1].0, "{name}, {what}");
            assert!(seen[0].1 == seen[1].1, "the cells of {name}, {what}");
            counted += seen[0].0.packets.as_flattened().iter().sum::<u64>();
        }
        counted
    }
}

fn pick<'a, T>(random: &mut Random, choices: &'a [T]) -> &'a T {
    &choices[random.next_u32() as usize % choices.len()]
}

/// The frames of each shared capture, on Ethernet and no longer than the kernel takes in a test.
fn captures() -> Vec<(String, Vec<Vec<u8>>)> {
    let mut captures = Vec::new();
    let mut paths = vec![support::shared().join("captures")];
    while let Some(path) = paths.pop() {
        let name = path.display().to_string();
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if name.contains(".pcap") {
            let (mut reader, mut frames) = (Reader::open(&path).unwrap(), Vec::new());
            while let Some(record) = reader.next_record().unwrap() {
                let data = &record.data[..record.data.len().min(3000)];
                match frame::Link::from_link_type(record.link_type) {
                    Some(frame::Link::Ethernet) => frames.push(data.to_vec()),
                    link => frames.extend(link.and_then(|link| on_ethernet(link, data))),
                }
            }
            captures.push((name, frames));
        }
    }
    captures
}

fn on_ethernet(link: frame::Link, data: &[u8]) -> Option<Vec<u8>> {
    let packet = frame::parse_link(link, data, ParseLimits::SOFTWARE).ok()?;
    Some(
        [
            &frame::build(&packet.flow, b"")[..14],
            &data[packet.ip_offset..],
        ]
        .concat(),
    )
}

pub async fn every_capture_gives_the_cells_of_the_library() {
    let (captures, mut random) = (captures(), Random::new(1));
    assert!(captures.len() > 30);
    // The tap would take a frame that is longer than the MTU for several.
    crate::rig::run("ip link set near mtu 9000");
    for sketch in [0, 1, 8, 9].map(|number| SKETCHES[number]) {
        let mut twins = Twins::start(&one_host(sketch, PAIR)).await;
        for (name, frames) in &captures {
            for (_, state) in &mut twins.states {
                state.mode = Mode::Mark(*pick(&mut random, &Bank::BOTH));
            }
            for device in &twins.devices {
                device.update(&twins.states).await.unwrap();
            }
            let direction = *pick(&mut random, Direction::ALL);
            frames.iter().for_each(|frame| twins.pass(direction, frame));
            twins.compare(&format!("{name} with {sketch}")).await;
        }
        assert!(twins.compare(sketch).await > 30_000);
    }
}

/// A frame with any tags, labels, options and extension headers, which may be cut or damaged.
fn odd_frame(random: &mut Random) -> Vec<u8> {
    let number = random.next_u32() as u16 % 3000;
    let mut bytes = frame::build(&flow(number), &[7; 30]);
    let mut some = |choices: &[usize]| *pick(random, choices);
    if number.is_multiple_of(2) {
        let options = some(&[0, 0, 1, 10]);
        bytes[14] += options as u8;
        bytes.splice(34..34, vec![1; 4 * options]);
        (bytes[20], bytes[21]) = (
            some(&[0, 0x40, 0x80, 0x20]) as u8,
            some(&[0, 0, 0, 1]) as u8,
        );
        bytes[23] = some(&[6, 17, 132, 1]) as u8;
    } else {
        for _ in 0..some(&[0, 0, 1, 2, 3, 8, 9]) {
            let (kind, length) = (some(&[0, 43, 60, 60, 51, 44]), some(&[0, 0, 2, 3, 4]));
            let size = match kind {
                44 => 8,
                51 => 4 * (length + 2),
                _ => 8 * (length + 1),
            };
            let mut header = vec![0; size];
            (header[0], header[1], bytes[20]) = (bytes[20], length as u8, kind as u8);
            bytes.splice(54..54, header);
        }
    }
    bytes[15] = some(&[0, 4, 0x40, 0xff]) as u8;
    if let labels @ 1.. = some(&[0, 0, 0, 1, 4, 5, 8, 9]) {
        let stack = [&[0x88, 0x47][..], &[0; 4].repeat(labels - 1), &[0, 0, 1, 0]];
        bytes.splice(12..14, stack.concat());
    }
    bytes.splice(
        12..12,
        [0x81, 0, 0, 5].repeat(some(&[0, 0, 0, 1, 2, 3, 4, 5])),
    );
    let at = random.next_u32() as usize % bytes.len();
    match random.next_u32() % 5 {
        0 => bytes.truncate(at.max(14)),
        1 => bytes[at] = random.next_u32() as u8,
        _ => {}
    }
    bytes
}

pub async fn every_sketch_and_mode_gives_the_cells_of_the_library() {
    let mut random = Random::new(2);
    for sketch in SKETCHES {
        let mut twins = Twins::start(&one_host(sketch, PAIR)).await;
        for _ in 0..12 {
            twins.shuffle(&mut random).await;
            for _ in 0..300 {
                twins.pass(*pick(&mut random, Direction::ALL), &odd_frame(&mut random));
            }
            for number in 0..20 {
                // One large packet stands for its segments, whether or not the kernel has counted them.
                let bytes = frame::build(&flow(number), &[0; 1001]);
                let (segments, packets) =
                    *pick(&mut random, &[(0, 11), (64, 64), (65_535, 65_535)]);
                twins.programs[1].run(&bytes, (segments, 100), 1);
                let (port, way) = (twins.port, Direction::Egress);
                (twins.counter).count_flow(port, way, &flow(number), Bank::Zero, packets);
            }
        }
        assert!(twins.compare(sketch).await > 1_000_000, "{sketch}");
    }
}

pub async fn scopes_pick_the_taps_of_the_library() {
    let mut yaml = "sketch: {d: 2, m: 3, k: 1}\nhosts:\n".to_owned();
    yaml += "  h: {address: 'p4runtime://127.0.0.1', interface: near, owns: [10.0.0.0/30, 'fd00::/64']}\n";
    for n in 1..100 {
        let owns = format!(
            "[10.0.{n}.0/{}, 'fd00:0:0:{n}::/{}']",
            24 + n % 9,
            64 + n % 65
        );
        let address = format!("p4runtime://10.0.{n}.0:{}", 9559 + n % 2);
        let _ = writeln!(
            yaml,
            "  p{n}: {{address: '{address}', interface: eth0, owns: {owns}}}"
        );
    }
    yaml += "segments:
  web: {upstream: 'h:out', downstream: 'p1:in', match: {dst: [10.1.0.0/16, 'ffff::/16'], proto: tcp, dport: 70-443}}
  rest: {upstream: 'h:out', downstream: 'p2:in', match: {dst: [10.1.0.0/16, 255.0.0.0/8]},
         except: [{proto: tcp, dport: 70-443}, {dst: 10.1.1.0/24, dscp: ef}, {src: 10.0.0.1}]}";
    let (mut twins, mut random) = (Twins::start(&yaml).await, Random::new(3));
    for _ in 0..4 {
        twins.shuffle(&mut random).await;
        for _ in 0..5000 {
            let (n, last) = (
                random.next_u32() % 102,
                pick(&mut random, &[0, 0, 1, 3, 4, 255]),
            );
            let ends = match random.next_u32() % 6 {
                0 | 1 => [format!("10.0.0.{}", n % 5), format!("10.0.{n}.{last}")],
                2 | 3 => [format!("fd00::{n}"), format!("fd00:0:0:{n}::{last:x}")],
                4 => [
                    format!("10.0.0.{last}"),
                    format!("{}.1.{}.9", [10, 255][n as usize % 2], n % 3),
                ],
                _ => [
                    "fd00::1".into(),
                    format!("{}:ffff::", ["ffff", "fffe"][n as usize % 2]),
                ],
            };
            let direction = *pick(&mut random, Direction::ALL);
            let mut ends: [IpAddr; 2] = ends.map(|end| end.parse().unwrap());
            if direction == Direction::Ingress {
                ends.reverse();
            }
            let [sport, dport] = [(); 2].map(|()| *pick(&mut random, &[69, 70, 443, 444, 9559, 5]));
            let ([src, dst], proto) = (ends, *pick(&mut random, &[6, 17]));
            let flow = Flow {
                src,
                dst,
                proto,
                sport,
                dport,
            };
            let mut bytes = frame::build(&flow, b"data");
            bytes[15] = *pick(&mut random, &[0, 46 << 2, 47 << 2, 0x40]);
            twins.pass(direction, &bytes);
        }
    }
    let counted = twins.compare("a hundred hosts").await;
    assert!((4000..16_000).contains(&counted), "{counted}");
}

pub async fn no_update_is_lost_between_cpus_or_to_a_reader() {
    const FLOWS: u16 = 3000;
    let twins = Twins::start(&one_host(SKETCHES[8], PAIR)).await;
    let frames: Vec<_> = (0..FLOWS)
        .map(|n| frame::build(&flow(n), b"data"))
        .collect();
    let (program, is_over) = (
        std::sync::Arc::new(Program::on("near", Direction::Egress)),
        std::sync::Arc::new(AtomicBool::new(false)),
    );
    let senders = [(); 4].map(|()| {
        let (frames, program, is_over) = (frames.clone(), program.clone(), is_over.clone());
        std::thread::spawn(move || {
            let mut rounds = 0;
            while rounds == 0 || !is_over.load(Ordering::Relaxed) {
                frames
                    .iter()
                    .for_each(|frame| drop(program.run(frame, (0, 0), 50)));
                rounds += 1;
            }
            rounds
        })
    });
    let (name, state) = &twins.states[0];
    for _ in 0..300 {
        twins.devices[0].totals(name, state).await.unwrap();
    }
    is_over.store(true, Ordering::Relaxed);
    let rounds: u64 = senders.map(|sender| sender.join().unwrap()).iter().sum();
    for number in 0..FLOWS {
        let (port, way) = (twins.port, Direction::Egress);
        (twins.counter).count_flow(port, way, &flow(number), Bank::Zero, 50 * rounds);
    }
    assert_eq!(
        twins.compare("four senders").await,
        50 * rounds * u64::from(FLOWS)
    );
}
