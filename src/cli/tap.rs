//! `dropsketch tap`.

use std::path::PathBuf;

use super::Outcome;

/// Count this Linux host's interfaces, and serve the counts over P4Runtime like a switch
#[derive(clap::Args)]
#[command(after_help = "\
Example, with `A: {switch: h1, interface: eth0, direction: egress}` under `taps:`
  dropsketch tap -c net.yaml --switch h1 --nftables
  dropsketch tap -c net.yaml --listen '[::]:9559' --cert h1.pem --key h1.key --client-ca ca.pem

It needs root or CAP_NET_RAW, and counts once `deploy` or `watch` has set its taps up.")]
pub struct Args {
    /// The config that the controller uses too
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// This host's name under `switches`, if the config has several hosts
    #[arg(long, value_name = "NAME")]
    switch: Option<String>,
    /// Where to serve [default: loopback, on the port of the host's address]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Keep nftables rules that colour packets, as the first tap of a path under `watch` must
    #[arg(long)]
    nftables: bool,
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
}

#[cfg(target_os = "linux")]
pub fn run(args: Args) -> miette::Result<Outcome> {
    super::block_on(linux::serve(args))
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
    use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};

    use dropsketch::config::{Address, Config};
    use dropsketch::tap::{Host, HostOptions};
    use futures::FutureExt;
    use miette::{bail, miette};
    use tokio::net::TcpListener;

    use super::super::{console, signals};
    use super::{Args, Outcome};

    pub async fn serve(args: Args) -> miette::Result<Outcome> {
        let config = Config::load(&args.config)?;
        let name = host_name(&config, args.switch.as_deref())?;
        let switch = &config.switches[name];
        let socket = listen_address(&args, &switch.address)?;
        if switch.tls.is_some() && args.cert.is_none() {
            console::warn(format_args!(
                "the config reaches {name:?} with TLS, but there is no --cert"
            ));
        }

        let mut interrupted = Box::pin(signals::interruption_or_hangup()?);
        let listener = TcpListener::bind(socket).await.map_err(|error| {
            miette!(
                help = "pick another address with --listen",
                "cannot listen on {socket}: {error}"
            )
        })?;
        let mut options = HostOptions::default();
        options.nftables = args.nftables;
        options.server.device_id = switch.device_id;
        options.server.identity = args.cert.zip(args.key);
        options.server.client_ca = args.client_ca;
        let mut host = Host::start(&config, name, listener, &options)?;

        for (name, tap) in config.taps_of(name) {
            let interface = tap.interface.as_deref().unwrap_or_default();
            console::note(format_args!(
                "tap {name}: {interface} {}, as port {}",
                tap.direction, tap.port
            ));
        }
        while let Some(warning) = host.next_warning().now_or_never() {
            console::warn(warning?);
        }
        console::note(format_args!("serving {}", host.address()));
        loop {
            tokio::select! {
                biased;
                warning = host.next_warning() => console::warn(warning?),
                () = &mut interrupted => break,
            }
        }
        Ok(Outcome::Complete)
    }

    /// The host that was asked for, or the config's only one.
    fn host_name<'a>(config: &'a Config, wanted: Option<&'a str>) -> miette::Result<&'a str> {
        let on_hosts = config.taps.values().filter(|tap| tap.interface.is_some());
        let hosts = Vec::from_iter(on_hosts.map(|tap| &*tap.switch).collect::<BTreeSet<_>>());
        let help = format!("pass --switch with one of: {}", hosts.join(", "));
        match (wanted, &hosts[..]) {
            (_, []) => bail!(
                help = "add one under `taps:`, as in `A: {{switch: h1, interface: eth0, direction: egress}}`",
                "the config has no tap on an interface"
            ),
            (Some(name), _) if hosts.contains(&name) => Ok(name),
            (Some(name), _) => bail!(help = help, "the config has no host {name:?}"),
            (None, [only]) => Ok(only),
            (None, _) => bail!(help = help, "the config has several hosts"),
        }
    }

    fn listen_address(args: &Args, configured: &Address) -> miette::Result<SocketAddr> {
        let is_loopback = |ip: &IpAddr| ip.to_canonical().is_loopback();
        let Some(text) = &args.listen else {
            let ip = configured.host.parse().ok().filter(is_loopback);
            if ip.is_none() && configured.host != "localhost" {
                console::warn(format_args!(
                    "the config reaches this host at {configured}, but without --listen only loopback is served"
                ));
            }
            return Ok((ip.unwrap_or(Ipv4Addr::LOCALHOST.into()), configured.port).into());
        };
        let socket = text.to_socket_addrs().ok().and_then(|mut all| all.next());
        let Some(socket) = socket else {
            bail!(
                help = "give an address and a port, as in 127.0.0.1:9559 or [::]:9559",
                "cannot listen on {text:?}"
            );
        };
        if !is_loopback(&socket.ip()) {
            if args.cert.is_none() && !args.insecure {
                bail!(
                    help =
                        "pass --cert and --key for TLS, or --insecure on a network that you trust",
                    "{socket} is not loopback, and anyone who reaches it could read flows and change the taps"
                );
            }
            if args.client_ca.is_none() {
                console::warn(format_args!(
                    "without --client-ca, anyone who reaches {socket} can read flows and change the taps"
                ));
            }
        }
        Ok(socket)
    }
}
