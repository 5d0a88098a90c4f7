//! One switch with a tap of every kind, on the model and in software.

use std::fmt::Write;

use dropsketch::config::{Config, Direction};
use dropsketch::flow::SampleLevel;
use dropsketch::switch::{Device, Switch};
use dropsketch::tap::Counter;
use dropsketch::target::{Arch, Bank, Layout, Mode, TapState};

use super::Frames;
use super::chip::{Chip, Registers};
use crate::matrix::Row;

/// Each tap's mode, whether it clears the colour, and how often each bank's sample is halved.
const TAPS: [(Mode, bool, [u8; 2]); 6] = [
    (Mode::Mark(Bank::One), false, [16, 0]),
    (Mode::Follow, true, [0, 0]),
    (Mode::Mark(Bank::Zero), false, [1, 0]),
    (Mode::Follow, false, [2, 1]),
    (Mode::Plain, false, [0, 0]),
    (Mode::Follow, false, [0, 0]),
];
/// The last two taps are shared by two segments whose rules use every field.
const SCOPED: &str = "
  x:
    upstream: t4
    downstream: t5
    match: [{proto: [tcp, udp], sport: 1000-40000}, {proto: sctp, dport: 0-32767}]
    except: [{dscp: 8-23}, {src: 192.0.0.0/2}, {dst: [192.0.0.0/3, 'c000::/2']}]
  y:
    upstream: t4
    downstream: t5
    match: [{proto: 1}, {src: [128.0.0.0/1, '8000::/1'], dscp: 8-23}]
    except: [{src: 64.0.0.0/3}]
";

/// Neither the chip nor the counter ever waits.
fn block_on<T>(work: impl Future<Output = T>) -> T {
    futures::FutureExt::now_or_never(work).unwrap()
}

fn config(row: &Row) -> Config {
    let directions = row.directions();
    let mut text = row.text() + "switches: {s: {address: 'bfrt://192.0.2.1'}}\ntaps:\n";
    for (tap, &direction) in (0..TAPS.len()).zip(directions.iter().cycle()) {
        let port = 2 * (tap / directions.len()) + 1 + usize::from(direction == Direction::Egress);
        writeln!(
            text,
            "  t{tap}: {{switch: s, port: {port}, direction: {direction}}}"
        )
        .unwrap();
    }
    text += "segments:\n  a: {upstream: t0, downstream: t1}\n  b: {upstream: t2, downstream: t3}";
    match row.config().max_rules {
        0 => text += "\n  x: {upstream: t4, downstream: t5}",
        _ if text.contains("ipv6") => text += SCOPED,
        _ => {
            text += &SCOPED
                .replace(", 'c000::/2'", "")
                .replace(", '8000::/1'", "")
        }
    }
    Config::parse("bench", &text).unwrap()
}

fn start(switch: impl Switch + 'static, config: &Config) -> (Device, Vec<(String, TapState)>) {
    let device = block_on(Device::open(Box::new(switch), config, "s")).unwrap();
    let state = |name: &String| {
        let (mode, clear, sample) = TAPS[name[1..2].parse::<usize>().unwrap()];
        let mut state = TapState::default();
        (state.mode, state.clear) = (mode, clear);
        state.sample = sample.map(|level| SampleLevel::new(level).unwrap());
        (name.clone(), state)
    };
    let mut taps: Vec<_> = config.taps.keys().map(state).collect();
    block_on(device.install(&mut taps)).unwrap();
    (device, taps)
}

pub struct Bench {
    pub config: Config,
    pub chip: Chip,
    pub counter: Counter,
    /// The chip and the counter.
    devices: [Device; 2],
    taps: Vec<(String, TapState)>,
}

impl Bench {
    pub fn new(row: &Row) -> Self {
        let config = config(row);
        let chip = Chip {
            signature: Layout::new(&config, Arch::Tna).unwrap().signature(),
            contents: Default::default(),
        };
        let counter = Counter::new(&config).unwrap();
        let (tofino, taps) = start(chip.clone(), &config);
        let (software, _) = start(counter.clone(), &config);
        Self {
            config,
            chip,
            counter,
            devices: [tofino, software],
            taps,
        }
    }

    /// The ports at which frames arrive. Each leaves by the next port, and the last path has no tap.
    pub fn paths(&self) -> Vec<u32> {
        let last = self.config.taps.values().map(|tap| tap.port).max().unwrap();
        (1..=last + 2).step_by(2).collect()
    }

    /// Counts a frame as the chip sees it, with the four zeros that the harness adds as its checksum.
    pub fn count(&self, port: u32, direction: Direction, frame: &mut Vec<u8>) {
        frame.extend([0; 4]);
        self.counter.count(port, direction, frame);
        frame.truncate(frame.len() - 4);
    }

    /// What `switch.p4` should make of `frames`.
    pub fn pass(&self, frames: &Frames) -> Frames {
        let pass = |(port, mut frame): (u32, Vec<u8>)| {
            self.count(port, Direction::Ingress, &mut frame);
            self.count(port + 1, Direction::Egress, &mut frame);
            (port + 1, frame)
        };
        frames.iter().cloned().map(pass).collect()
    }

    /// Checks that a client reads the same from `registers` as from the software.
    /// Returns the packets of each tap.
    pub fn compare(&self, registers: Registers) -> Vec<u64> {
        self.chip.contents.lock().unwrap().registers = registers;
        let devices = self.devices.each_ref();
        let compare = |(name, state): &(String, TapState)| {
            let [found, expected] = devices.map(|it| block_on(it.totals(name, state)).unwrap());
            assert_eq!(found.packets, expected.packets, "the totals of {name}");
            assert_eq!(found.premarked, expected.premarked, "{name}");
            for bank in Bank::BOTH {
                let banks = devices.map(|it| block_on(it.bank(name, state, bank)).unwrap());
                for (found, expected) in banks[0].families().zip(banks[1].families()) {
                    assert_eq!(
                        found.1.cells(),
                        expected.1.cells(),
                        "{name}, {bank:?}, {}",
                        found.0
                    );
                }
            }
            found.packets.as_flattened().iter().sum()
        };
        self.taps.iter().map(compare).collect()
    }
}
