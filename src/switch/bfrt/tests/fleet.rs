//! `deploy`, `fetch` and the monitor, on two four-pipe switches.

use std::collections::BTreeMap;

use super::traffic::{arrive, decode, tap_state, with_loss};
use super::*;
use crate::config::registers::{Bank, Mode};
use crate::flow::Flow;
use crate::monitor::{Finding, Monitor, Options, State};
use crate::switch::{deploy, fetch};

/// The ports of the fixture's taps, in pipes 0, 2 and 3.
const A: u32 = 4;
const B: u32 = 260;
const C: u32 = 392;

struct Fabric {
    config: Config,
    layout: Layout,
    switches: [Driver; 2],
}

impl Fabric {
    async fn deployed() -> Self {
        let switches = [
            Driver::start(Vec::new()).await,
            Driver::start(Vec::new()).await,
        ];
        let mut config = config();
        for (switch, driver) in config.switches.values_mut().zip(&switches) {
            switch.address = switch_at(driver).address;
        }
        assert_eq!(
            deploy(&config, Some(&pipeline())).await.unwrap().warnings,
            [""; 0]
        );
        Self {
            config,
            layout: layout(),
            switches,
        }
    }

    /// `sent` enters at `port` of the first switch, and `left` reaches the second. Gives its bank.
    fn pass(&self, port: u32, sent: &[(Flow, i64)], left: &[(Flow, i64)]) -> Bank {
        let [first, second] = &self.switches;
        let colour = arrive(
            &mut first.state().programs[0],
            &self.layout,
            port,
            Bank::Zero,
            sent,
        );
        arrive(
            &mut second.state().programs[0],
            &self.layout,
            C,
            colour,
            left,
        )
    }
}

#[tokio::test]
async fn loss_on_one_pipe_is_found() {
    let fabric = Fabric::deployed().await;
    assert_eq!(
        fabric.switches[0].state().programs[0]
            .named("ds_forward")
            .entries
            .len(),
        2
    );
    assert!(decode(&fabric.config).await.is_lossless());

    let [sent, left, victims] = with_loss(|n| n % 3 == 0);
    fabric.pass(B, &sent, &left);
    let report = decode(&fabric.config).await;
    assert_eq!(
        (report.complete, report.lost_packets, report.victims),
        (true, 590, victims)
    );
}

#[tokio::test]
async fn a_failed_cell_fails_the_fetch_and_names_the_switch() {
    let fabric = Fabric::deployed().await;
    fabric.switches[1].state().faults.failing = [500].into();
    let message = fetch(&fabric.config).await.unwrap_err().to_string();
    assert!(
        message.contains("s2") && message.contains("1 of 782 reads failed"),
        "{message}"
    );
}

#[tokio::test]
async fn the_monitor_flips_colours_and_reports_each_loss_once() {
    const ROUNDS: i64 = 4;
    let fabric = Fabric::deployed().await;
    let [sent, left, victims] = with_loss(|n| n % 10 == 0);
    let expected: BTreeMap<_, _> = victims
        .iter()
        .map(|&(flow, packets)| (flow, ROUNDS * packets))
        .collect();
    let mut monitor = Monitor::start(fabric.config.clone(), Options::default())
        .await
        .unwrap();
    let (mut lost, mut banks, mut rounds, mut quiet) = (BTreeMap::new(), Vec::new(), 0, 0);
    // Each round waits for a new colour. Two quiet reports at the end show that nothing repeats.
    for _ in 0..300 {
        let record = monitor.next().await;
        assert!(
            matches!(
                record.state,
                State::Ok | State::Starting | State::Slow | State::Delayed
            ),
            "{record:?}"
        );
        if let Finding::Report { report, .. } = record.finding {
            assert!(report.complete);
            quiet = if report.is_lossless() { quiet + 1 } else { 0 };
            for (flow, packets) in report.victims {
                *lost.entry(flow).or_insert(0) += packets;
            }
            let mode = tap_state(&mut fabric.switches[0].state().programs[0], A).mode;
            if rounds < ROUNDS && banks.last().is_none_or(|&last| mode != Mode::Mark(last)) {
                banks.push(fabric.pass([A, B][rounds as usize / 2], &sent, &left));
                (rounds, quiet) = (rounds + 1, 0);
            }
        }
        if quiet >= 2 && lost.values().sum::<i64>() >= expected.values().sum() {
            break;
        }
    }
    monitor.stop().await;
    assert_eq!(lost, expected);
    assert!(Bank::BOTH.iter().all(|bank| banks.contains(bank)));
}
