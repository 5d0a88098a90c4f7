//! Two hosts, with one of the things that are compared on both directions of each.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use aya::Ebpf;
use aya::programs::{SchedClassifier, TcAttachType};
use cpu_time::ThreadTime;
use dropsketch::config::registers::{Bank, Mode, TapState};
use dropsketch::config::{Config, Direction};
use dropsketch::switch::{Device, p4runtime};
use tokio::runtime::Runtime;

use crate::namespaces::{Namespace, Network, name};
use crate::traffic::MANY;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Bare,
    Empty,
    Tap,
    Crowded,
    Sockets,
}

impl Kind {
    pub const ALL: [Self; 5] = [
        Self::Bare,
        Self::Empty,
        Self::Tap,
        Self::Crowded,
        Self::Sockets,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Bare => "no tap",
            Self::Empty => "an empty program",
            Self::Tap => "eBPF, 2 hosts",
            Self::Crowded => "eBPF, 1,000 hosts",
            Self::Sockets => "packet sockets",
        }
    }
}

pub struct Setup {
    pub kind: Kind,
    pub network: Network,
    taps: Vec<Tap>,
    _programs: Vec<Ebpf>,
}

/// A `dropsketch tap` that colours what it sends and clears what arrives, and its tap of `a->b`.
struct Tap {
    process: Child,
    device: Device,
    pair: (String, TapState),
}

impl Setup {
    pub fn new(kind: Kind, runtime: &Runtime) -> Self {
        let network = Network::new(2).expect("the benchmark needs root");
        let routes = [
            (&network.router, format!("ip route add {MANY} via 10.2.0.2")),
            (
                &network.hosts[1],
                format!("ip route add local {MANY} dev lo"),
            ),
        ];
        for (place, line) in routes {
            place.run(&line, "").unwrap();
        }
        let (mut taps, mut programs) = (Vec::new(), Vec::new());
        match kind {
            Kind::Bare => {}
            Kind::Empty => programs.extend(network.hosts.iter().map(attach_empty)),
            _ => taps = start_taps(kind, &network, runtime),
        }
        Self {
            kind,
            network,
            taps,
            _programs: programs,
        }
    }

    /// The nanoseconds of CPU that `work` takes in this thread and in the taps.
    pub fn cpu_time(&self, work: impl FnOnce()) -> f64 {
        let of_taps = || self.taps.iter().map(Tap::cpu_time).sum::<f64>();
        let (before, start) = (of_taps(), ThreadTime::now());
        work();
        let ours = start.elapsed().as_nanos() as f64;
        if self.kind == Kind::Sockets {
            // The taps still have packets to count.
            std::thread::sleep(Duration::from_millis(30));
        }
        ours + of_taps() - before
    }

    /// Checks that what was timed did count.
    pub async fn check_counts(&self) {
        let mut counts = Vec::new();
        for Tap { device, pair, .. } in &self.taps {
            let totals = device.totals(&pair.0, &pair.1).await.unwrap();
            assert!(totals.packets[1].iter().all(|&packets| packets > 100_000));
            counts.push(totals.packets);
        }
        assert!(self.kind == Kind::Sockets || counts.first() == counts.last());
    }
}

fn attach_empty(host: &Namespace) -> Ebpf {
    let object = aya::include_bytes_aligned!("../../src/tap/host/kernel/bpf/empty.o");
    let attach = || {
        let mut object = Ebpf::load(object).unwrap();
        let program = object.program_mut("empty").unwrap();
        let program: &mut SchedClassifier = program.try_into().unwrap();
        program.load().unwrap();
        for side in [TcAttachType::Ingress, TcAttachType::Egress] {
            program.attach("eth0", side).unwrap();
        }
        Ok(object)
    };
    host.within(attach).unwrap()
}

fn start_taps(kind: Kind, network: &Network, runtime: &Runtime) -> Vec<Tap> {
    let hosts = network.hosts_section("");
    let mut text = "sketch: {victims: 100, success: 0.9999}\n".to_owned();
    text += &hosts.replace("[10.2.0.2,", &format!("[10.2.0.2, {MANY},"));
    for n in (2..1000).filter(|_| kind == Kind::Crowded) {
        let address = format!("10.100.{}.{}", n / 256, n % 256);
        text += &format!(
            "  h{n}: {{address: 'p4runtime://{address}', interface: eth0, owns: [{address}, 'fd01::{n}']}}\n"
        );
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let start = Instant::now();
    let config = Config::load(file.path()).unwrap();
    if kind == Kind::Crowded {
        let (pairs, time) = (config.segments.len(), start.elapsed());
        println!("A config of {pairs} pairs loads in {time:.1?}.");
    }
    let start_one = |(number, host): (usize, &Namespace)| {
        let name = name(number);
        let mut command = Command::new(env!("CARGO_BIN_EXE_dropsketch"));
        command.args([
            "tap",
            "--listen",
            "0.0.0.0:9559",
            "--insecure",
            "--nftables",
        ]);
        command.args((kind == Kind::Sockets).then_some("--packet-socket"));
        command.arg("-c").arg(file.path()).stderr(Stdio::piped());
        let mut process = host.within(|| command.spawn()).unwrap();
        let lines = BufReader::new(process.stderr.as_mut().unwrap()).lines();
        let log = lines.map_while(Result::ok);
        let log = Vec::from_iter(log.take_while(|line| !line.starts_with("serving")));
        assert!(!log.iter().any(|line| line.contains("cannot")), "{log:?}");
        let is_in_kernel = log
            .iter()
            .any(|line| line.contains("counting in the kernel"));
        assert_eq!(is_in_kernel, kind != Kind::Sockets, "{log:?}");
        let state = |direction| {
            let mut state = TapState::default();
            state.mode = match direction {
                Direction::Egress => Mode::Mark(Bank::One),
                _ => Mode::Follow,
            };
            state.clear = direction == Direction::Ingress;
            state
        };
        let taps = config.taps_of(&name);
        let mut taps: Vec<_> = taps
            .map(|(name, tap)| (name.clone(), state(tap.direction)))
            .collect();
        let open = async {
            let client = p4runtime::connect(&config.switches[&name], Duration::from_secs(30));
            let device = Device::open(Box::new(client.await?), &config, &name).await?;
            device.install(&mut taps).await.map(|()| device)
        };
        let device = host.within(|| Ok(runtime.block_on(open))).unwrap().unwrap();
        let pair = config.segments["a->b"].taps().nth(number).unwrap();
        Tap {
            process,
            device,
            pair: taps.into_iter().find(|(name, _)| name == pair).unwrap(),
        }
    };
    network.hosts.iter().enumerate().map(start_one).collect()
}

impl Tap {
    fn cpu_time(&self) -> f64 {
        // SAFETY: each call writes only the value that it is pointed to.
        unsafe {
            let (mut clock, mut time) = (0, std::mem::zeroed::<libc::timespec>());
            assert_eq!(
                libc::clock_getcpuclockid(self.process.id() as i32, &raw mut clock),
                0
            );
            assert_eq!(libc::clock_gettime(clock, &raw mut time), 0);
            1e9 * time.tv_sec as f64 + time.tv_nsec as f64
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
