//! A program and its instrumented copy, each on a switch, given the same frames.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use dropsketch::config::registers::{Bank, Mode, TapState};
use dropsketch::config::{Config, Protocol};
use dropsketch::flow::frame::{self, Packet};
use dropsketch::flow::{FlowSketch, ParseLimits};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::{Device, thrift};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::support::commands::succeed;
use crate::support::dropsketch;

/// Frames, each with its port.
pub type Frames = Vec<(u32, Vec<u8>)>;

/// The packet in a frame that may have a header of the program's own.
pub type Unwrap = fn(&[u8]) -> Vec<u8>;

pub fn packet(frame: &[u8]) -> Option<Packet> {
    frame::parse(frame, ParseLimits::SOFTWARE).ok()
}

pub struct Rig {
    pub config: Config,
    /// The original, and then the instrumented program.
    pub switches: [Bmv2; 2],
    /// It has `old` and `new`, each with the files that the tutorials have in `build`.
    pub folder: TempDir,
    runtime: Runtime,
    device: Option<Device>,
    taps: Vec<(String, TapState)>,
}

impl Rig {
    pub fn start(program: &Path, config: &str, protocol: Protocol, ports: &[u32]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let name = program.file_stem().unwrap().to_str().unwrap();
        let [old, new] = ["old", "new"].map(|side| folder.path().join(side).join("build"));
        let json = |build: &Path| build.join(format!("{name}.json"));
        let path = folder.path().join("config.yaml");
        let switches = "switches: {s1: {address: \"thrift://127.0.0.1:9090\"}}";
        std::fs::write(&path, format!("{switches}\n{config}")).unwrap();

        let mut instrument = dropsketch();
        instrument.arg("instrument").arg(program);
        let output = instrument.arg("-c").arg(&path).arg("-o").arg(&new).output();
        let said = String::from_utf8(output.unwrap().stderr).unwrap();
        assert_eq!(said, "", "it fails, or p4c has a new warning");

        let p4info = |build: &Path| build.join(format!("{name}.p4.p4info.txtpb"));
        std::fs::create_dir_all(&old).unwrap();
        let mut p4c = Command::new("p4c-bm2-ss");
        p4c.arg(program).arg("-o").arg(json(&old));
        succeed(p4c.arg("--p4runtime-files").arg(p4info(&old)));
        let [before, after] = [&old, &new].map(|b| std::fs::read_to_string(p4info(b)).unwrap());
        for object in before.split_inclusive("\n}\n") {
            assert!(
                after.contains(object) || object.contains("type_info {"),
                "{object}"
            );
        }

        let start = |build| {
            Bmv2::builder(protocol)
                .program(json(build))
                .files(ports)
                .start()
        };
        Self {
            config: Config::load(&path).unwrap(),
            switches: [start(&old).unwrap(), start(&new).unwrap()],
            folder,
            runtime: Runtime::new().unwrap(),
            device: None,
            taps: Vec::new(),
        }
    }

    /// Starts the taps, each in the mode that `mode_of` has for its name.
    pub fn tap(&mut self, mode_of: impl Fn(&str) -> Mode) {
        let state = |name: &String| {
            let mut state = TapState::default();
            state.mode = mode_of(name);
            (name.clone(), state)
        };
        self.taps = self.config.taps.keys().map(state).collect();
        let address = self.switches[1].thrift_config().unwrap();
        self.device = Some(self.runtime.block_on(async {
            let client = thrift::connect(&address, Duration::from_secs(60)).await;
            let device = Device::open(Box::new(client.unwrap()), &self.config, "s1");
            let device = device.await.unwrap();
            device.install(&mut self.taps).await.unwrap();
            device
        }));
    }

    /// What leaves each switch. Copies of a packet may overtake others, so it is sorted.
    pub fn send(&mut self, frames: &Frames) -> [Frames; 2] {
        self.switches.each_mut().map(|switch| {
            let mut left = switch.send(frames).unwrap();
            left.sort();
            left
        })
    }

    /// What leaves both switches alike.
    pub fn forward(&mut self, frames: &Frames) -> Frames {
        let [old, new] = self.send(frames);
        assert_same(&new, &old);
        old
    }

    /// The packets that came to be marked at the tap `name` with the bit already set.
    pub fn premarked(&self, name: &str) -> u64 {
        let (_, state) = self.taps.iter().find(|tap| tap.0 == name).unwrap();
        let totals = self.device.as_ref().unwrap().totals(name, state);
        self.runtime.block_on(totals).unwrap().premarked
    }

    /// Checks that `bank` of each tap has the frames that `arrived` or `left` there, and no others.
    /// Returns how many the taps of each direction have.
    pub fn check(&self, bank: Bank, arrived: &Frames, left: &Frames, unwrap: Unwrap) -> [i64; 2] {
        let mut counted = [0, 0];
        for (name, state) in &self.taps {
            let tap = &self.config.taps[name];
            let mut expected = FlowSketch::new(self.config.profile.clone()).unwrap();
            let frames = [arrived, left][tap.direction as usize].iter();
            for (_, frame) in frames.filter(|(port, _)| *port == tap.port) {
                let packet = packet(&unwrap(frame));
                if let Some(packet) = packet.filter(|p| tap.scope.contains(&p.flow, p.tos)) {
                    expected.add(&packet.flow, 1);
                }
            }
            let found = self.device.as_ref().unwrap().bank(name, state, bank);
            let mut found = self.runtime.block_on(found).unwrap();
            assert_eq!(found.total(), expected.total(), "the total of {name}");
            found.subtract(&expected).unwrap();
            assert!(found.is_zero(), "{name} has other flows");
            counted[tap.direction as usize] += expected.total();
        }
        counted
    }
}

pub fn assert_same(found: &Frames, expected: &Frames) {
    for (found, expected) in found.iter().zip(expected) {
        assert!(found == expected, "{found:02x?} is not\n{expected:02x?}");
    }
    assert_eq!(found.len(), expected.len(), "frames that left");
}
