//! The switches of a config, as software taps in this process.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use tokio::net::TcpListener;

use crate::config::Config;
use crate::flow::Flow;
use crate::switch::SwitchError;
use crate::tap::{Counter, Server, ServerOptions};
use crate::target::Bank;

/// One software tap for each switch of a config, each serving P4Runtime on loopback.
///
/// ```
/// use dropsketch::{config::Config, flow::Flow, flow::frame, lab::Embedded, switch};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> miette::Result<()> {
/// let text = "
/// sketch: {d: 3, m: 26, k: 2}
/// switches: {s1: {address: 'p4runtime://127.0.0.1:9559'}}
/// taps: {A: {switch: s1, port: 1, direction: ingress}}";
/// let network = Embedded::start(Config::parse("example", text)?).await?;
/// switch::deploy(network.config(), None).await?;
///
/// let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// let flow = Flow { src, dst, proto: 17, sport: 5353, dport: 53 };
/// network.pass("A", &mut frame::build(&flow, b"query"));
///
/// let fetched = switch::fetch(network.config()).await?;
/// assert_eq!(fetched.snapshots["A"].sketch.total(), 1);
/// # Ok(())
/// # }
/// ```
pub struct Embedded {
    config: Config,
    switches: BTreeMap<String, (Counter, Server)>,
}

impl Embedded {
    /// Starts the taps on free ports, in place of the addresses in `config`. Dropping it stops them.
    pub async fn start(mut config: Config) -> Result<Self, SwitchError> {
        let mut switches = BTreeMap::new();
        for name in config.switches.keys() {
            let counter = Counter::new(&config)?;
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
                .await
                .map_err(|error| SwitchError::Setup {
                    problem: format!("cannot listen on loopback: {error}"),
                    fix: "bring the loopback interface up, and check the limit on open files"
                        .into(),
                })?;
            let server = counter.serve(listener, &ServerOptions::default())?;
            switches.insert(name.clone(), (counter, server));
        }
        for (name, switch) in &mut config.switches {
            *switch = crate::config::SwitchConfig::new(switches[name].1.address());
        }
        Ok(Self { config, switches })
    }

    /// The config, with the addresses of the running taps.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The tables and registers of the switch called `switch`.
    ///
    /// # Panics
    ///
    /// Here and below, if the config has no such name.
    pub fn counter(&self, switch: &str) -> &Counter {
        &self.switches[switch].0
    }

    /// Passes an Ethernet frame through `tap`, which may change its colour.
    pub fn pass(&self, tap: &str, frame: &mut [u8]) {
        let tap = &self.config.taps[tap];
        self.counter(&tap.switch)
            .count(tap.port, tap.direction, frame);
    }

    /// Passes packets of `flow` through `tap`, and returns the colour that they leave with.
    pub fn pass_flow(&self, tap: &str, flow: &Flow, colour: Bank, packets: u64) -> Bank {
        let tap = &self.config.taps[tap];
        self.counter(&tap.switch)
            .count_flow(tap.port, tap.direction, flow, colour, packets)
    }
}
