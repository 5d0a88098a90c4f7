//! What the taps cost on BMv2: forwarded packets a second, and p4c's time.
//!
//! `cargo bench --bench bmv2 [-- CONFIG…]` needs `p4c-bm2-ss`, `simple_switch`, `ip` and `unshare`.
//! Without arguments it measures the config that `init --topology` writes. Any other must have the
//! link `s1:3 - s1:4`.

#[allow(dead_code)]
#[path = "../../src/cli/demo/namespaces.rs"]
mod namespaces;
#[allow(dead_code)]
#[path = "../../tests/support/wire.rs"]
mod wire;

use std::io::Read;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use dropsketch::codegen;
use dropsketch::config::registers::{Bank, Mode, TapState};
use dropsketch::config::{Config, Direction, Protocol};
use dropsketch::flow::{Flow, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::switch::{Device, thrift};
use namespaces::Namespace;
use socket2::Socket;

const ROUTER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/bmv2/router.p4");
/// Each path's name, and the ports by which it enters and leaves. Ports 3 and 4 have taps.
const PATHS: [(&str, u8, u8); 4] = [
    ("no tap", 1, 2),
    ("ingress tap", 3, 2),
    ("egress tap", 1, 4),
    ("both taps", 3, 4),
];
/// How many flows take turns. With the last, no flow comes again until 65,535 others have.
const FLOWS: [usize; 3] = [10, 100, 1 << 16];
const ROUNDS: usize = 41;
const PACKETS: usize = 2000;
/// Packets in the switch at once. With many more, its capture buffer would drop some.
const WINDOW: usize = 24;

struct Switch {
    bmv2: Bmv2,
    wires: Vec<Socket>,
    _place: Namespace,
}

impl Switch {
    fn start(json: &Path) -> Self {
        let (place, mut wires) = (Namespace::new().unwrap(), Vec::new());
        let mut builder = Bmv2::builder(Protocol::Thrift).program(json);
        for port in 1..=4 {
            let (its, ours) = (format!("port{port}"), format!("wire{port}"));
            (place.cable(&its, &place, &ours, "addrgenmode none")).unwrap();
            let open = || Ok(wire::wire_for(&ours, libc::ETH_P_IP));
            wires.push(place.within(open).unwrap());
            builder = builder.interface(port, its);
        }
        let bmv2 = builder.namespace(place.path()).start().unwrap();
        Self {
            bmv2,
            wires,
            _place: place,
        }
    }

    /// Sets the taps as `watch` does in an epoch of colour 1.
    async fn tap(&self, config: &Config) {
        let client = thrift::connect(&self.bmv2.config(), Duration::from_secs(30)).await;
        let device = Device::open(Box::new(client.unwrap()), config, "s1").await;
        let mut taps = Vec::new();
        for (name, tap) in &config.taps {
            let mut state = TapState::default();
            (state.mode, state.clear) = match tap.direction {
                Direction::Egress => (Mode::Mark(Bank::One), false),
                _ => (Mode::Follow, true),
            };
            taps.push((name.clone(), state));
        }
        device.unwrap().install(&mut taps).await.unwrap();
    }

    /// The CPU time of all its threads, in the kernel too.
    fn cpu_seconds(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.bmv2.id())).unwrap();
        let nanoseconds = threads.filter_map(|thread| {
            let text = std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
            text.split(' ').next()?.parse::<f64>().ok()
        });
        nanoseconds.sum::<f64>() / 1e9
    }

    /// The CPU time and the time on the clock that a packet takes, in seconds.
    fn forward(&self, from: u8, to: u8, flows: &[u16], is_tapped: bool) -> [f64; 2] {
        let frames = Vec::from_iter(flows.iter().map(|&n| {
            let (src, dst) = ([10, from, 0, n as u8].into(), [10, to, 0, 1].into());
            let (proto, sport, dport) = (17, n, 53);
            let flow = Flow {
                src,
                dst,
                proto,
                sport,
                dport,
            };
            let mut bytes = frame::build(&flow, &[0; 18]);
            // What comes from a link has the colour.
            bytes[15] = if from == 3 { 4 } else { 0 };
            bytes
        }));
        let (input, mut output) = (&self.wires[from as usize - 1], &self.wires[to as usize - 1]);
        let colour = 4 * u8::from(if is_tapped { to == 4 } else { from == 3 });
        let (cpu, clock, mut left) = (self.cpu_seconds(), Instant::now(), [0; 128]);
        for n in 0..PACKETS + WINDOW {
            if n >= WINDOW {
                let length = output.read(&mut left).expect("no packet is lost");
                assert_eq!((length, left[15]), (60, colour));
            }
            if let Some(frame) = frames.get(n) {
                input.send(frame).unwrap();
            }
        }
        [self.cpu_seconds() - cpu, clock.elapsed().as_secs_f64()].map(|all| all / PACKETS as f64)
    }
}

/// Compiles `program`, and returns the CPU time that took.
fn compile(program: &Path, json: &Path) -> f64 {
    let children = || {
        // SAFETY: zeros are a valid rusage, and the call fills it in.
        let usage = unsafe {
            let mut usage = std::mem::zeroed::<libc::rusage>();
            libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage);
            usage
        };
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        seconds(usage.ru_utime) + seconds(usage.ru_stime)
    };
    let before = children();
    let mut p4c = Command::new("p4c-bm2-ss");
    p4c.arg(program)
        .arg("-o")
        .arg(json)
        .arg("--p4runtime-files");
    let output = p4c.arg(json.with_extension("txtpb")).output();
    assert!(output.unwrap().status.success());
    children() - before
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn measure(config: &Config) {
    let folder = tempfile::tempdir().unwrap();
    let [old, new, source] = ["old.json", "new.json", "router.p4"].map(|n| folder.path().join(n));
    let instrumented = codegen::instrument(config, Path::new(ROUTER), &[], &[]).unwrap();
    instrumented.write(folder.path()).unwrap();
    let times = [(); 5].map(|()| [compile(Path::new(ROUTER), &old), compile(&source, &new)]);
    println!(
        "p4c: {:.2} s for the original, and {:.1} times that with the taps",
        median(times.iter().map(|[old, _]| *old)),
        median(times.iter().map(|[old, new]| new / old))
    );

    let [old, new] = [old, new].map(|json| Switch::start(&json));
    (tokio::runtime::Runtime::new().unwrap()).block_on(new.tap(config));
    println!("path          flows  original: a second  share kept  a CPU second  share kept");
    for (name, from, to) in PATHS {
        for count in FLOWS {
            let round = |round: usize| {
                let packets = round * PACKETS..(round + 1) * PACKETS;
                let flows = Vec::from_iter(packets.map(|packet| (packet % count) as u16));
                [(&old, false), (&new, true)].map(|(s, tapped)| s.forward(from, to, &flows, tapped))
            };
            let rounds: [_; ROUNDS] = std::array::from_fn(round);
            let [cpu, clock] = [0, 1].map(|by| {
                let rate = median(rounds.iter().map(|[old, _]| 1.0 / old[by]));
                let kept = median(rounds.iter().map(|[old, new]| old[by] / new[by]));
                format!("{rate:13.0} {kept:11.2}")
            });
            println!("{name:12} {count:6}       {clock} {cpu}");
        }
    }
}

fn config_of_init() -> Config {
    let topology = tempfile::NamedTempFile::new().unwrap();
    let json = r#"{"switches": {"s1": {}}, "links": [["s1-p3", "s1-p4"]]}"#;
    std::fs::write(&topology, json).unwrap();
    let mut init = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
    let init = init.args(["init", "--stdout", "--topology"]);
    let text = init.arg(topology.path()).output().unwrap().stdout;
    Config::parse("init", str::from_utf8(&text).unwrap()).unwrap()
}

fn main() {
    // SAFETY: the call takes nothing, and cannot fail.
    if unsafe { libc::geteuid() } != 0 {
        // The root of a user namespace may make network namespaces too.
        let mut unshare = Command::new("unshare");
        unshare.arg("--map-root-user").args(std::env::args_os());
        std::process::exit(unshare.status().unwrap().code().unwrap_or(1));
    }
    let paths = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    if paths.is_empty() {
        measure(&config_of_init());
    }
    for path in &paths {
        println!("{path}");
        measure(&Config::load(Path::new(path)).unwrap());
    }
}
