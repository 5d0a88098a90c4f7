//! The software tap and the clients, through the public API and on loopback.

#![cfg(feature = "network")]

mod counter;
mod server;
mod thrift;
mod tls;

use std::time::Duration;

use dropsketch::config::{Config, Direction, Target};
use dropsketch::flow::{Flow, FlowSketch, Profile};
use dropsketch::sketch::Params;
use dropsketch::switch::Switch;
use dropsketch::tap::{Counter, Server, ServerOptions};
use dropsketch::target::{Bank, Entry, Mode, Site, TapState};

/// A deadline that only a hang reaches.
const PATIENT: Duration = Duration::from_secs(60);
const PORT: u32 = 7;
const SITE: Site = Site {
    direction: Direction::Ingress,
    index: 3,
};

fn config(m: usize) -> Config {
    Config::new(Target::Bmv2, Profile::new(Params::new(3, m, 2)))
}

fn new_counter() -> Counter {
    Counter::new(&config(26)).unwrap()
}

/// A UDP flow: IPv4 for even numbers, and IPv6 for odd ones.
fn flow(number: u16) -> Flow {
    let address = ["192.0.2.1", "2001:db8::1"][usize::from(number % 2)];
    let address = address.parse().unwrap();
    Flow {
        src: address,
        dst: address,
        proto: 17,
        sport: number,
        dport: 9,
    }
}

fn state(mode: Mode) -> TapState {
    let mut state = TapState::default();
    (state.index, state.mode) = (SITE.index, mode);
    state
}

fn entry(mode: Mode) -> Entry {
    state(mode).to_entry(SITE.direction, PORT)
}

/// The bank at [`SITE`], read through `switch` in the layout of `counter`.
async fn bank(switch: &impl Switch, counter: &Counter, bank: Bank) -> FlowSketch {
    let values = switch
        .read_registers(&counter.layout().bank_spans(SITE, bank))
        .await;
    counter.layout().assemble(&values.unwrap()).unwrap()
}

async fn serve(counter: &Counter, options: &ServerOptions) -> Server {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    counter.serve(listener, options).unwrap()
}

#[track_caller]
fn assert_fails<T>(result: Result<T, dropsketch::switch::SwitchError>, words: &str) {
    let error = result.err().expect("it should fail").to_string();
    assert!(error.contains(words), "{error}");
}
