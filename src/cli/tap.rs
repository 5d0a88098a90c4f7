//! `dropsketch tap`.

use std::path::PathBuf;

use super::outcome::Outcome;

/// Count this Linux host's interfaces, and serve the counts over P4Runtime like a switch
#[derive(clap::Args)]
#[command(after_help = "\
Examples, with this host under `hosts:` in net.yaml:
  dropsketch tap -c net.yaml --listen '[::]:9559' --cert tap.pem --key tap.key --client-ca ca.pem
  dropsketch tap -c net.yaml --switch a --listen 10.1.0.2:9559 --insecure

It counts with eBPF, which needs Linux 6.6 and root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN.
Otherwise it uses packet sockets. It counts once `deploy` or `watch` has set its taps up.")]
pub struct Args {
    /// The config that the controller uses too
    #[arg(
        short,
        long,
        value_name = "FILE",
        required_unless_present = "systemd_unit"
    )]
    config: Option<PathBuf>,
    /// This host's name in the config [default: the only host, or the one whose address is here]
    #[arg(long, visible_alias = "host", value_name = "NAME")]
    switch: Option<String>,
    /// Where to serve [default: loopback, on the port of the host's address]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Without eBPF, keep nftables rules that colour packets, as the first tap of a path must
    #[arg(long)]
    nftables: bool,
    /// Count through packet sockets even where eBPF would work
    #[arg(long)]
    packet_socket: bool,
    /// Do not trace why the kernel drops packets
    #[arg(long)]
    no_drop_reasons: bool,
    /// Serve TLS with this PEM certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Admit only clients whose certificates this PEM authority signed
    #[arg(long, value_name = "FILE", requires = "cert")]
    client_ca: Option<PathBuf>,
    /// Serve an address other than loopback without TLS
    #[arg(long, conflicts_with = "cert")]
    insecure: bool,
    /// Print a systemd unit that runs the tap, and exit
    #[arg(long, exclusive = true)]
    systemd_unit: bool,
}

#[cfg(target_os = "linux")]
pub fn run(args: Args) -> miette::Result<Outcome> {
    let Some(path) = &args.config else {
        let unit = include_bytes!("../../packaging/dropsketch-tap.service");
        super::console::print(|out| out.write_all(unit))?;
        return Ok(Outcome::Complete);
    };
    let config = dropsketch::config::Config::load_for_tap(path)?;
    super::runtime::block_on(linux::run(config, args))
}

#[cfg(not(target_os = "linux"))]
pub fn run(_: Args) -> miette::Result<Outcome> {
    miette::bail!(
        help = "capture with tcpdump, and give the files to `dropsketch decode`",
        "`tap` runs only on Linux"
    )
}

#[cfg(target_os = "linux")]
mod linux {
    use std::collections::BTreeSet;
    use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

    use dropsketch::config::{Address, Config};
    use dropsketch::tap::{Host, HostOptions};
    use futures::FutureExt;
    use miette::{bail, miette};

    use super::super::console::Notes;
    use super::super::listen;
    use super::super::signals::{self, Stop};
    use super::{Args, Outcome};

    pub async fn run(config: Config, args: Args) -> miette::Result<Outcome> {
        let (notes, mut stop) = (Notes::start(), Stop::at(signals::interruption_or_hangup()?));
        let served = serve(config, args, &notes, &mut stop).await;
        stop.wait_for(notes.flush()).await;
        served.inspect_err(|_| signals::stop_catching())
    }

    async fn serve(
        config: Config,
        args: Args,
        notes: &Notes,
        stop: &mut Stop,
    ) -> miette::Result<Outcome> {
        let name = host_name(&config, args.switch.as_deref())?;
        let switch = &config.switches[name];
        let socket = listen_address(&args, &switch.address, notes)?;
        if switch.tls.is_some() && args.cert.is_none() {
            notes.warn(format_args!(
                "the config reaches {name:?} with TLS, but there is no --cert"
            ));
        }

        let listener = listen::bind(socket).await.map_err(|error| {
            miette!(
                help = "pick another address with --listen",
                "cannot listen on {socket}: {error}"
            )
        })?;
        if args.client_ca.is_none() {
            notes.warn(open_to_all(listener.local_addr().unwrap_or(socket)));
        }
        let mut options = HostOptions::default();
        options.nftables = args.nftables;
        options.no_drop_reasons = args.no_drop_reasons;
        options.packet_socket = args.packet_socket;
        options.server.device_id = switch.device_id;
        options.server.identity = args.cert.zip(args.key);
        options.server.client_ca = args.client_ca;
        let mut host = Host::start(&config, name, listener, &options)?;

        let mut shown = BTreeSet::new();
        let taps = config.taps_of(name);
        for (name, tap) in taps.filter(|(_, tap)| shown.insert((tap.port, tap.direction))) {
            let interface = tap.interface.as_deref().unwrap_or_default();
            notes.note(format_args!(
                "tap {name}: {interface} {}, as port {}",
                tap.direction, tap.port
            ));
        }
        while let Some(warning) = host.next_warning().now_or_never() {
            notes.warn(warning?);
        }
        notes.note(match host.is_in_kernel() {
            true => "counting in the kernel, with eBPF",
            false => "counting through packet sockets",
        });
        notes.note(format_args!("serving {}", host.address()));
        loop {
            tokio::select! {
                biased;
                warning = host.next_warning() => notes.warn(warning?),
                () = stop.requested() => break,
            }
        }
        Ok(Outcome::Complete)
    }

    /// The warning for a tap on `socket` that asks its clients for no certificate.
    fn open_to_all(socket: SocketAddr) -> String {
        let others = match socket.ip().to_canonical().is_loopback() {
            true => String::new(),
            false => format!(", and anyone who reaches {socket},"),
        };
        format!(
            "any local user{others} can read flows and change the taps; to admit only your collector, \
             run `dropsketch certificates` and pass --cert, --key and --client-ca"
        )
    }

    /// The host that was asked for, or the config's only one, or the one whose address is here.
    fn host_name<'a>(config: &'a Config, wanted: Option<&'a str>) -> miette::Result<&'a str> {
        let on_hosts = config.taps.values().filter(|tap| tap.interface.is_some());
        let hosts = Vec::from_iter(on_hosts.map(|tap| &*tap.switch).collect::<BTreeSet<_>>());
        let more = if hosts.len() > 20 { ", …" } else { "" };
        let listed = hosts[..hosts.len().min(20)].join(", ");
        let help = format!("pass --switch with one of: {listed}{more}");
        match (wanted, &hosts[..]) {
            (_, []) => bail!(
                help = "list the hosts under `hosts:`, as in `a: {{address: \"p4runtime://10.1.0.2\", interface: eth0}}`",
                "the config has no tap on an interface"
            ),
            (Some(name), _) if hosts.contains(&name) => Ok(name),
            (Some(name), _) => bail!(help = help, "the config has no host {name:?}"),
            (None, [only]) => Ok(only),
            (None, _) => {
                let mut here =
                    (hosts.iter()).filter(|&&name| is_here(&config.switches[name].address));
                match (here.next(), here.next()) {
                    (Some(name), None) => Ok(name),
                    _ => bail!(
                        help = help,
                        "the config has several hosts, and their addresses do not tell which this is"
                    ),
                }
            }
        }
    }

    /// Whether `address` has an IP address of this machine, or its host name.
    fn is_here(address: &Address) -> bool {
        let Ok(ip) = address.host.parse::<IpAddr>() else {
            let ours = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
            let ours = ours.trim().to_ascii_lowercase();
            return address.host == ours || address.host.starts_with(&format!("{ours}."));
        };
        // Only the route to an address of our own has that address as its source. Nothing is sent.
        let any: IpAddr = match ip {
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        UdpSocket::bind((any, 0)).is_ok_and(|socket| {
            socket.connect((ip, address.port)).is_ok()
                && socket.local_addr().is_ok_and(|local| local.ip() == ip)
        })
    }

    fn listen_address(
        args: &Args,
        configured: &Address,
        notes: &Notes,
    ) -> miette::Result<SocketAddr> {
        let is_loopback = |ip: &IpAddr| ip.to_canonical().is_loopback();
        let Some(text) = &args.listen else {
            let ip = configured.host.parse().ok().filter(is_loopback);
            if ip.is_none() && configured.host != "localhost" {
                notes.warn(format_args!(
                    "the config reaches this host at {configured}, but without --listen only loopback is served"
                ));
            }
            return Ok((ip.unwrap_or(Ipv4Addr::LOCALHOST.into()), configured.port).into());
        };
        let Some(socket) = listen::resolve(text) else {
            bail!(
                help = "give an address and a port, as in 127.0.0.1:9559 or [::]:9559",
                "cannot listen on {text:?}"
            );
        };
        if !is_loopback(&socket.ip()) && args.cert.is_none() && !args.insecure {
            bail!(
                help = "pass --cert and --key for TLS, or --insecure on a network that you trust",
                "{socket} is not loopback, and anyone who reaches it could read flows and change the taps"
            );
        }
        Ok(socket)
    }
}
