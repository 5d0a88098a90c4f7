//! Three Linux hosts around a router that drops packets, with real taps and real traffic.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use dropsketch::config::Config;
use dropsketch::flow::Flow;
use dropsketch::monitor::{Finding, Monitor, Options, State};
use dropsketch::tap::{Host, HostOptions};
use miette::{IntoDiagnostic, bail, miette};

use super::namespaces::{Namespace, Network, addresses, name};
use crate::cli::console;
use crate::cli::outcome::Outcome;
use crate::cli::runtime::block_on;
use crate::cli::watch::{Format, Lines};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
/// The UDP ports of the flows that the router, a firewall and a queue drop.
const LOSSY: u16 = 5004;
const FORBIDDEN: u16 = 514;
const BURSTY: u16 = 8125;
/// The packets of each of those flows. A socket holds them all.
const DATAGRAMS: usize = 70;
/// What `a` uploads to `b`, over TCP.
const UPLOAD_BYTES: u64 = 4 << 20;
const PATIENCE: Duration = Duration::from_secs(60);

pub fn run(format: Format) -> miette::Result<Outcome> {
    let network = build().map_err(|error| {
        miette!(
            help = "run it with sudo, with iproute2 and nftables installed; `dropsketch demo` needs neither",
            "cannot make the hosts: {error}"
        )
    })?;
    let settings = "sketch: {victims: 20, success: 0.9999}\nepoch: 500ms\n";
    let config = Config::parse(
        "the demo",
        &(settings.to_owned() + &network.hosts_section("")),
    )?;
    let mut taps = Vec::new();
    for (number, host) in network.hosts.iter().enumerate() {
        taps.push(start_tap(host, &config, number)?);
    }
    console::note(
        "Hosts a, b and c each run a tap, in network namespaces that go when this demo does.\n\
         Their router drops some packets, b has a firewall, and c has a short queue. Watching from a.",
    );
    network.hosts[A].enter().into_diagnostic()?;
    block_on(async {
        let compared = tokio::time::timeout(PATIENCE, watch(network, config, format));
        (compared.await).map_err(|_| miette!("the demo did not end within {PATIENCE:?}"))?
    })
}

fn build() -> io::Result<Network> {
    let network = Network::new(3)?;
    network.start_dropping(&[
        "tcp dport 443 numgen inc mod 400 == 99",
        &format!("udp dport {LOSSY} numgen inc mod 10 == 0"),
    ])?;
    let firewall = format!(
        "table inet firewall {{ chain input {{ type filter hook input priority 0; udp dport {FORBIDDEN} drop; }}; }}"
    );
    network.hosts[B].run("nft -f -", &firewall)?;
    let queue = "tc qdisc add dev eth0 root tbf rate 20mbit burst 16k limit 32k";
    network.hosts[C].run(queue, "")?;
    Ok(network)
}

/// The tap of a host, and the runtime that serves it.
fn start_tap(
    host: &Namespace,
    config: &Config,
    number: usize,
) -> miette::Result<impl Sized + use<>> {
    let start = || {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_all().build()?;
        let listener =
            runtime.block_on(tokio::net::TcpListener::bind((addresses(number)[0], 9559)))?;
        let _current = runtime.enter();
        let tap = Host::start(config, &name(number), listener, &HostOptions::default());
        Ok((tap, runtime))
    };
    let (tap, runtime) = host.within(start).into_diagnostic()?;
    let mut tap = tap?;
    if !tap.is_in_kernel() {
        let why = runtime.block_on(tap.next_warning())?;
        let why = why.split(';').next().unwrap_or_default();
        bail!(help = "run `dropsketch demo`, which needs no eBPF", "{why}");
    }
    Ok((tap, runtime))
}

/// Sends all the traffic, and gives what each flow has lost by the counts of the router and of a receiver.
fn send(network: &Network) -> io::Result<BTreeMap<Flow, i64>> {
    let udp = |host: usize, family: usize, port| {
        network.hosts[host].within(|| UdpSocket::bind((addresses(host)[family], port)))
    };
    let flows = [(B, C, 1, LOSSY), (A, B, 0, FORBIDDEN), (C, A, 0, BURSTY)];
    let mut receivers = Vec::new();
    for (from, to, family, port) in flows {
        let (sender, receiver) = (udp(from, family, 40_000)?, udp(to, family, port)?);
        for _ in 0..DATAGRAMS {
            sender.send_to(&[0; 1000], receiver.local_addr()?)?;
            if port != BURSTY {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        receivers.push(receiver);
    }

    let server = (addresses(B)[0], 443);
    let listener = network.hosts[B].within(|| TcpListener::bind(server))?;
    let mut client = network.hosts[A].within(|| TcpStream::connect(server))?;
    let upload =
        std::thread::spawn(move || io::copy(&mut io::repeat(0).take(UPLOAD_BYTES), &mut client));
    io::copy(&mut listener.accept()?.0, &mut io::sink())?;
    upload.join().expect("an upload does not panic")?;

    let mut truth = network.stop_dropping()?;
    let burst = receivers.pop().expect("the burst is the last flow");
    burst.set_read_timeout(Some(Duration::from_millis(200)))?;
    let arrived = std::iter::from_fn(|| burst.recv(&mut [0]).ok()).count();
    let bursty = Flow {
        src: addresses(C)[0],
        dst: addresses(A)[0],
        proto: 17,
        sport: 40_000,
        dport: BURSTY,
    };
    truth.extend((arrived < DATAGRAMS).then_some((bursty, (DATAGRAMS - arrived) as i64)));
    Ok(truth)
}

/// The reports so far.
struct Reports {
    monitor: Monitor,
    lines: Lines,
    pairs: usize,
    victims: BTreeMap<Flow, i64>,
    packets: u64,
}

impl Reports {
    /// Takes reports until each pair has had one for each bank, and prints those with news.
    async fn take_both_banks(&mut self) -> miette::Result<()> {
        let mut seen = BTreeSet::new();
        while seen.len() < 2 * self.pairs {
            let record = self.monitor.next().await;
            let mut is_news = !matches!(
                record.state,
                State::Ok | State::Starting | State::Slow | State::Delayed
            );
            if let Finding::Report {
                bank,
                packets,
                report,
                ..
            } = &record.finding
            {
                seen.insert((record.segment.clone(), *bank));
                self.packets += packets;
                for &(flow, lost) in &report.victims {
                    *self.victims.entry(flow).or_default() += lost;
                }
                is_news |= !report.victims.is_empty() || !record.drops.is_empty();
            }
            if is_news {
                self.lines.print(&record)?;
            }
        }
        Ok(())
    }
}

async fn watch(network: Network, config: Config, format: Format) -> miette::Result<Outcome> {
    let mut reports = Reports {
        pairs: config.segments.len(),
        monitor: Monitor::start(config, Options::default()).await?,
        lines: Lines::new(format),
        victims: BTreeMap::new(),
        packets: 0,
    };
    reports.take_both_banks().await?;
    console::note(
        "Sending TCP and UDP, over IPv4 and IPv6. Only reports with a loss or a drop are shown.\n",
    );
    let network = std::sync::Arc::new(network);
    let shared = network.clone();
    let sending = tokio::task::spawn_blocking(move || send(&shared));
    while !sending.is_finished() {
        reports.take_both_banks().await?;
    }
    // The first of these may have been read before the traffic ended.
    reports.take_both_banks().await?;
    reports.take_both_banks().await?;
    reports.monitor.stop().await;

    let truth = sending.await.into_diagnostic()?;
    let truth = truth.map_err(|error| miette!("cannot send the traffic: {error}"))?;
    let is_right = |(flow, lost): &(&Flow, &i64)| truth.get(flow) == Some(lost);
    let right = reports.victims.iter().filter(is_right).count();
    let wrong = reports.victims.len() - right;
    console::note(format_args!(
        "\nAgainst the counts of the router and the receivers: {right} of {} victims with the exact count, and {wrong} wrong, in {} packets.",
        truth.len(),
        reports.packets
    ));
    if reports.victims != truth {
        bail!("the reports disagree with the packets that were dropped");
    }
    Ok(Outcome::Complete)
}
