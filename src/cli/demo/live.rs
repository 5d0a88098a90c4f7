//! `watch` on software taps, with traffic whose loss keeps changing.

use std::time::Duration;

use dropsketch::config::Segment;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::monitor::Options;
use dropsketch::sketch::Random;
use dropsketch::target::Bank;

use super::network::{EXITS, software_config};
use super::traffic::{exit, random_flow};
use crate::cli::outcome::Outcome;
use crate::cli::watch::{Output, watch};

const TICKS_A_SECOND: u32 = 20;
/// Each flow sends this many packets at a time, twice a second.
const BURST: u32 = 8;

pub async fn run(seed: u64, output: &Output) -> miette::Result<Outcome> {
    let mut config = software_config(&["E"]);
    config
        .segments
        .insert("uplink".into(), Segment::new(&["D"], &["E"]));
    let network = Embedded::start(config).await?;
    tokio::select! {
        outcome = watch(network.config().clone(), Options::default(), output) => outcome,
        never = send(&network, seed) => match never {},
    }
}

async fn send(network: &Embedded, seed: u64) -> std::convert::Infallible {
    let mut random = Random::new(seed);
    let flows: Vec<Flow> = (0..2000).map(|_| random_flow(&mut random)).collect();
    let mut ticks = tokio::time::interval(Duration::from_secs(1) / TICKS_A_SECOND);
    let mut tick = 0;
    loop {
        ticks.tick().await;
        tick = (tick + 1) % (60 * TICKS_A_SECOND);
        let second = tick / TICKS_A_SECOND;
        for (number, flow) in flows
            .iter()
            .enumerate()
            .skip(tick as usize % 10)
            .step_by(10)
        {
            let mut survivors =
                |sent, percent| (0..sent).filter(|_| random.below(100) >= percent).count() as u64;
            let colour = network.pass_flow("A", flow, Bank::Zero, BURST.into());
            let left = survivors(u64::from(BURST), fabric_loss(second, number));
            network.pass_flow(EXITS[exit(flow)], flow, colour, left);
            if EXITS[exit(flow)] == "D" {
                network.pass_flow(
                    "E",
                    flow,
                    colour,
                    survivors(left, uplink_loss(second, flow)),
                );
            }
        }
    }
}

/// The loss in percent: a few flows on a bad path, then a growing queue, then a flood of victims.
fn fabric_loss(second: u32, flow: usize) -> u32 {
    match second {
        0..15 if flow < 6 => 40,
        20..34 if flow < 6 * (second as usize - 19) => 20,
        34..43 if flow < 600 => 5,
        50.. if flow < 3 => 60,
        _ => 0,
    }
}

/// The loss in percent: now and then, one server's traffic hits a rate limit.
fn uplink_loss(second: u32, flow: &Flow) -> u32 {
    let limited = flow.dst == std::net::IpAddr::from([198, 51, 100, 7]) && flow.dport == 443;
    if limited && second % 25 < 10 {
        10 + 3 * (second % 25)
    } else {
        0
    }
}
