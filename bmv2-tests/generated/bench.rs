//! One switch with a tap of every kind, on BMv2 or in software.

use std::path::Path;
use std::time::Duration;

use dropsketch::config::registers::{Arch, Bank, Entry, Layout, Mode, Site, Span, TapState};
use dropsketch::config::{Config, Direction, Protocol};
use dropsketch::flow::SampleLevel;
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::sketch::Sketch;
use dropsketch::switch::{Switch, thrift};
use dropsketch::tap::Counter;

use crate::p4c;

/// Frames, each with its port.
pub type Frames = Vec<(u32, Vec<u8>)>;

/// What arrives on each of these ports leaves by the next. The last pair has no tap.
const PATHS: [u32; 4] = [1, 3, 5, 7];
pub const CPU_PORT: u32 = 255;

pub fn on_every_path(frames: &[Vec<u8>]) -> Frames {
    let copies = |frame: &Vec<u8>| PATHS.map(|port| (port, frame.clone()));
    frames.iter().flat_map(copies).collect()
}

/// Deals the frames to the paths that count every flow.
pub fn on_any_path(frames: &[Vec<u8>]) -> Frames {
    PATHS[..2]
        .iter()
        .copied()
        .cycle()
        .zip(frames.iter().cloned())
        .collect()
}

fn taps() -> Vec<Entry> {
    let taps = [
        (1, 0, Mode::Plain, false, [0, 0]),
        (2, 1, Mode::Follow, false, [2, 1]),
        (3, 2, Mode::Mark(Bank::One), false, [16, 0]),
        (4, 3, Mode::Follow, true, [0, 3]),
        (5, 7, Mode::Mark(Bank::Zero), false, [1, 0]),
        (6, 5, Mode::Mark(Bank::One), false, [0, 0]),
    ];
    let entry = |(port, index, mode, clear, sample): (u32, _, _, _, [u8; 2])| {
        let mut state = TapState::default();
        (state.index, state.mode, state.clear) = (index, mode, clear);
        state.sample = sample.map(|level| SampleLevel::new(level).unwrap());
        (state.run, state.deployment) = (u32::MAX - port, 0x8000_0000 + port);
        state.to_entry(Direction::ALL[1 - port as usize % 2], port)
    };
    taps.map(entry).into()
}

/// Every bank of every block, used or not.
pub fn spans(config: &Config) -> Vec<Span> {
    let layout = Layout::new(config, Arch::V1model).unwrap();
    let banks = |index| {
        let direction = Direction::Ingress;
        Bank::BOTH.map(|bank| layout.bank_spans(Site { direction, index }, bank))
    };
    (0..config.max_taps as u16)
        .flat_map(banks)
        .flatten()
        .collect()
}

fn uncached(config: &Config) -> Config {
    let mut config = config.clone();
    config.flow_cache = 0;
    config
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    thread_local! {
        static RUNTIME: tokio::runtime::Runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    }
    RUNTIME.with(|runtime| runtime.block_on(work))
}

/// What a switch did with some frames.
pub struct Run {
    /// The frames that left, port by port.
    pub left: Frames,
    pub registers: Vec<(Span, Vec<u64>)>,
}

impl Run {
    fn read(config: &Config, switch: &dyn Switch, mut left: Frames) -> Self {
        left.sort_by_key(|&(port, _)| port);
        let spans = spans(config);
        let values = block_on(switch.read_registers(&spans)).unwrap();
        let registers = spans.into_iter().zip(values).collect();
        Self { left, registers }
    }

    pub fn in_software(config: &Config, frames: &Frames) -> Self {
        let counter = Counter::new(config).unwrap();
        block_on(counter.write(&taps())).unwrap();
        let pass = |(port, mut frame): (u32, Vec<u8>)| {
            counter.count(port, Direction::Ingress, &mut frame);
            counter.count(port + 1, Direction::Egress, &mut frame);
            (port + 1, frame)
        };
        let left = frames.iter().cloned().map(pass).collect();
        Self::read(&uncached(config), &counter, left)
    }

    /// The registers as they would be without a flow cache.
    pub fn without_cache(&self, config: &Config) -> Self {
        let layout = Layout::new(config, Arch::V1model).unwrap();
        let banks = self
            .registers
            .chunks(self.registers.len() / (2 * config.max_taps));
        let assembled = banks.flat_map(|bank| {
            let values = Vec::from_iter(bank.iter().map(|(_, values)| values.clone()));
            let sketch = layout.assemble(&values).unwrap();
            let cells = |(_, of): (_, &Sketch)| of.cells().iter().map(|&c| c.into()).collect();
            [
                vec![values[0].clone()],
                sketch.families().map(cells).collect(),
            ]
            .concat()
        });
        let registers = Vec::from_iter(spans(&uncached(config)).into_iter().zip(assembled));
        let differs =
            |(_, values): &(Span, Vec<u64>)| !self.registers.iter().any(|r| r.1 == *values);
        assert_eq!(
            registers.iter().any(differs),
            config.flow_cache > 0,
            "the cache has flows"
        );
        let left = self.left.clone();
        Self { left, registers }
    }

    pub fn assert_same(&self, expected: &Self) {
        assert_eq!(self.left.len(), expected.left.len(), "frames that left");
        for (found, expected) in self.left.iter().zip(&expected.left) {
            assert!(
                found == expected,
                "   found {found:02x?}\nexpected {expected:02x?}"
            );
        }
        let counted = |(_, values): &&(Span, Vec<u64>)| values.iter().any(|&value| value > 0);
        assert!(
            expected.registers.iter().filter(counted).count() > 1,
            "nothing was counted"
        );
        for (found, expected) in self.registers.iter().zip(&expected.registers) {
            assert_eq!(found, expected);
        }
    }
}

/// `simple_switch`, with a program that p4c took without a warning.
pub struct Real {
    config: Config,
    pub bmv2: Bmv2,
    pub client: thrift::Client,
}

impl Real {
    pub fn start(config: &Config, program: Option<&Path>) -> Self {
        let json = p4c::compiled(config, program);
        let ports: Vec<u32> = (1..=8).chain([CPU_PORT]).collect();
        let builder = Bmv2::builder(Protocol::Thrift).program(json);
        let bmv2 = builder.files(&ports).start().unwrap();
        let client = block_on(thrift::connect(&bmv2.config(), Duration::from_secs(60))).unwrap();
        let layout = Layout::new(config, Arch::V1model).unwrap();
        assert_eq!(block_on(client.signature()).unwrap(), layout.signature());
        Self {
            config: config.clone(),
            bmv2,
            client,
        }
    }

    /// Sets up the paths and taps of `switch.p4`, and passes `frames` through it.
    pub fn run(&mut self, frames: &Frames) -> Run {
        let layout = Layout::new(&self.config, Arch::V1model).unwrap();
        let mut entries = [layout.fixed_entries(), taps()].concat();
        entries.extend(PATHS.map(|port| Entry::forward(port, port + 1)));
        block_on(self.client.write(&entries)).unwrap();
        for tap in taps() {
            let stored = block_on(self.client.read_table(&tap.table)).unwrap();
            assert!(
                stored.contains(&tap),
                "{tap:?} reads back as one of {stored:?}"
            );
        }
        let left = self.bmv2.send(frames).unwrap();
        Run::read(&self.config, &self.client, left)
    }
}
