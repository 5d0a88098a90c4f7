//! One small compiled program, and switches that run it.

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use dropsketch::codegen::{self, Pipeline};
use dropsketch::config::registers::{Arch, Bank, Entry, Layout, Mode, Site, TapState};
use dropsketch::config::{Config, Direction, Protocol, SwitchConfig};
use dropsketch::flow::{Flow, FlowSketch, frame};
use dropsketch::lab::bmv2::{Bmv2, Builder};
use dropsketch::switch::{Switch, SwitchError, p4runtime, thrift};

/// A deadline that only a hang reaches.
pub const PATIENT: Duration = Duration::from_secs(120);
pub const TABLE: &str = "ds_ingress_taps";
const SITE: Site = Site {
    direction: Direction::Ingress,
    index: 1,
};

/// A bank takes 130 probes, twice what BMv2's queue holds.
static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Config::parse(
        "test",
        "sketch: {d: 2, m: 410, k: 1}\nfamilies: [ipv4]\nmax_taps: 2",
    )
    .unwrap()
});
pub static LAYOUT: LazyLock<Layout> =
    LazyLock::new(|| Layout::new(&CONFIG, Arch::V1model).unwrap());
pub static PIPELINE: LazyLock<Pipeline> = LazyLock::new(|| compile(None));

pub fn compile(program: Option<&Path>) -> Pipeline {
    let folder = tempfile::tempdir().unwrap();
    codegen::compile(&CONFIG, program, folder.path()).unwrap_or_else(|error| panic!("{error}"))
}

/// A program with constant entries, for its coefficients. With k = 1, [`PIPELINE`] has none.
pub fn pipeline_with_constants() -> Pipeline {
    let config = Config::parse("test", "sketch: {d: 2, m: 5, k: 2}\nfamilies: [ipv4]").unwrap();
    codegen::compile(&config, None, tempfile::tempdir().unwrap().path()).unwrap()
}

/// [`PIPELINE`] under the signature of another seed.
pub fn other_pipeline() -> Pipeline {
    let mut pipeline = PIPELINE.clone();
    for bytes in [&mut pipeline.p4info, &mut pipeline.binary] {
        while let Some(at) = bytes.windows(8).position(|word| word == b"_seed_1_") {
            bytes[at + 6] = b'2';
        }
    }
    pipeline
}

pub async fn connect(
    switch: &SwitchConfig,
    timeout: Duration,
) -> Result<Box<dyn Switch>, SwitchError> {
    Ok(match switch.address.protocol {
        Protocol::Thrift => Box::new(thrift::connect(switch, timeout).await?),
        _ => Box::new(p4runtime::connect(switch, timeout).await?),
    })
}

pub fn builder(protocol: Protocol) -> Builder {
    Bmv2::builder(protocol).files(&[1, 2])
}

pub fn tap(mode: Mode) -> Entry {
    let mut state = TapState::default();
    (state.index, state.mode, state.run) = (SITE.index, mode, 0x8000_0001);
    state.to_entry(SITE.direction, 1)
}

/// Loads [`PIPELINE`], with a tap on port 1 and forwarding both ways.
pub async fn deploy(switch: &SwitchConfig) -> Box<dyn Switch> {
    let client = connect(switch, PATIENT).await.unwrap();
    client.load(&PIPELINE).await.unwrap();
    let entries = [tap(Mode::Plain), Entry::forward(1, 2), Entry::forward(2, 1)];
    client.write(&entries).await.unwrap();
    client
}

pub fn flow(number: u16) -> Flow {
    Flow {
        src: [192, 0, 2, 1].into(),
        dst: [192, 0, 2, 2].into(),
        proto: 17,
        sport: number,
        dport: 9,
    }
}

/// Sends one packet of each of `count` flows into port 1, and gives their sketch.
pub fn send(bmv2: &mut Bmv2, count: u16) -> FlowSketch {
    let (mut sketch, mut frames) = (LAYOUT.empty().clone(), Vec::new());
    for flow in (0..count).map(flow) {
        sketch.add(&flow, 1);
        frames.push((1, frame::build(&flow, b"data")));
    }
    assert_eq!(bmv2.send(&frames).unwrap().len(), frames.len());
    sketch
}

pub async fn bank(client: &dyn Switch) -> Result<FlowSketch, SwitchError> {
    let values = client
        .read_registers(&LAYOUT.bank_spans(SITE, Bank::Zero))
        .await?;
    Ok(LAYOUT.assemble(&values).unwrap())
}
