//! The Tofino control plane, against servers that stand in for the driver and for Stratum.

mod calls;
mod chip;
mod driver;
mod fleet;
mod programs;
mod requests;
mod stratum;
mod traffic;

use std::time::Duration;

use self::chip::Program;
use self::driver::Driver;
use super::{Client, connect, wire};
use crate::codegen::Pipeline;
use crate::config::registers::{Arch, Entry, Layout, Span, TapState};
use crate::config::{Address, Config, Direction, Protocol, SwitchConfig};
use crate::switch::wire::google::rpc as rich;
use crate::switch::{Switch, SwitchError};

const BFRT_JSON: &str = include_str!("bfrt.json");
const TAPS: &str = "ds_ingress_taps";
const TOTALS: &str = "ds_ingress_totals";
/// Long enough for a busy machine.
const TIMEOUT: Duration = Duration::from_secs(60);

fn config() -> Config {
    let mut config = Config::parse("config.yaml", include_str!("config.yaml")).unwrap();
    config.timing.timeout = TIMEOUT;
    config
}

fn layout() -> Layout {
    Layout::new(&config(), Arch::Tna).unwrap()
}

fn program(name: &str) -> Program {
    Program::new(name, BFRT_JSON.as_bytes())
}

fn pipeline() -> Pipeline {
    Pipeline {
        name: "switch".into(),
        binary: b"binary".into(),
        context: b"{}".into(),
        bfrt_info: BFRT_JSON.into(),
        ..Pipeline::default()
    }
}

fn switch_at(driver: &Driver) -> SwitchConfig {
    SwitchConfig::new(Address::of(Protocol::BfRuntime, driver.address))
}

async fn connected(programs: Vec<Program>) -> (Driver, Client) {
    let driver = Driver::start(programs).await;
    let client = connect(&switch_at(&driver), TIMEOUT).await.unwrap();
    (driver, client)
}

fn tap(port: u32, run: u32) -> Entry {
    TapState {
        run,
        ..TapState::default()
    }
    .to_entry(Direction::Ingress, port)
}

fn totals(start: usize, len: usize) -> [Span; 1] {
    [Span {
        register: TOTALS.into(),
        start,
        len,
    }]
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T, SwitchError>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}
