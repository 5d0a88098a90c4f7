//! What a path can do to the colour and to the flows, and what `watch` makes of it.

use std::time::Duration;

use serde_json::Value;

use super::audit::{Run, time};
use super::network::{Burst, Mischief, PATHS};
use super::seeds;
use super::world::World;
use crate::config::Direction;
use crate::monitor::Board;
use crate::target::{Bank, Mode};

const ERASES: Mischief = Mischief::Recolours {
    to: Bank::Zero,
    one_in: 1,
};

#[test]
fn a_rewritten_colour_is_named_and_lists_only_true_loss() {
    for seed in seeds() {
        for (to, one_in) in [(Bank::Zero, 1), (Bank::Zero, 7), (Bank::One, 1)] {
            let mut run = Run::start(seed);
            run.endure(Mischief::Recolours { to, one_in }, 10.0);
            let last: Vec<_> = run.of("apart").map(|line| &line["state"]).collect();
            assert!(
                last.iter()
                    .rev()
                    .take(5)
                    .all(|&state| state == "colour_lost"),
                "{last:?}"
            );
            run.world.network.mischief = Mischief::None;
            // The loss of that time is reported after all, from both banks together.
            run.audit();
            assert!(run.of("apart").any(|line| line["both_banks"] == true));
            assert_eq!(run.gaps("apart"), 0);
        }
    }
}

#[test]
fn a_path_that_erases_from_the_start_or_through_restarts_lists_no_false_loss() {
    for seed in seeds() {
        let mut world = World::new(seed);
        world.network.mischief = ERASES;
        let mut run = Run::start_in(world);
        run.pass(2.0);
        for _ in 0..4 {
            run.restart_after(0.7);
            run.pass(2.6);
        }
        assert_eq!(run.of("apart").last().unwrap()["state"], "colour_lost");
        run.world.network.mischief = Mischief::None;
        run.audit();
    }
}

#[test]
fn one_erased_packet_is_no_loss_whenever_it_comes() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        let flow = run.world.network.flow(1, 132);
        for _ in 0..60 {
            let counters = &run.world.network.counters;
            counters["D"].count_flow(1, Direction::Ingress, &flow, Bank::Zero, 1);
            counters["E"].count_flow(1, Direction::Ingress, &flow, Bank::Zero, 1);
            run.pass(3.37);
        }
        run.audit();
        assert!(run.states("apart").contains("colour_lost"));
    }
}

#[test]
fn an_outage_is_loss_even_on_a_path_that_erases() {
    for (seed, before) in seeds().zip([Mischief::None, ERASES].into_iter().cycle()) {
        let mut world = World::new(seed);
        world.network.victims_per_thousand_bursts = 0;
        let mut run = Run::start_in(world);
        run.endure(before, 5.0);
        run.endure(Mischief::Drops(&Bank::BOTH), 15.3);
        let reports = run.of("apart").filter(|line| line["type"] == "report");
        let last = reports.last().unwrap();
        assert!(
            last["state"] == "ok" && last["lost_packets"] == last["packets"],
            "{last}"
        );
        run.endure(Mischief::None, 6.0);
        let [listed, dropped] = run.listed_and_dropped("apart");
        assert_eq!(listed, dropped);
        assert!(!run.states("apart").contains("colour_matters"));
    }
}

#[test]
fn a_path_that_drops_one_colour_ends_the_marking_of_its_group_alone() {
    for seed in seeds() {
        for colour in [&[Bank::Zero], &[Bank::One]] {
            let mut world = World::new(seed);
            world.network.mischief = Mischief::Drops(colour);
            let mut run = Run::start_in(world);
            run.pass(16.0);
            let is_news = |line: &&Value| line["state"] != "starting" && line["state"] != "delayed";
            let states = run.of("apart").filter(is_news).map(|line| &line["state"]);
            let states: Vec<_> = states.collect();
            let ok = states.iter().take_while(|&&state| state == "ok").count();
            assert!(
                ok < 4
                    && states.len() > ok
                    && states[ok..].iter().all(|&state| state == "colour_matters"),
                "{states:?}"
            );
            assert_eq!(run.world.state_of("D").unwrap().mode, Mode::Follow);
            assert!(matches!(
                run.world.state_of("A").unwrap().mode,
                Mode::Mark(_)
            ));
        }
    }
}

#[test]
fn loss_in_every_other_second_is_not_blamed_on_the_colour() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.network.victims_per_thousand_bursts = 0;
        // The loss falls inside an epoch, and so on one colour.
        let flip = run
            .of("apart")
            .filter_map(|line| line.get("end"))
            .last()
            .map(time);
        let since_flip = run.world.now().wall.duration_since(flip.unwrap()).unwrap();
        let phase = 0.1 + run.world.network.millis_below(700).as_secs_f64();
        run.pass(3.0 - since_flip.as_secs_f64() + phase);
        for _ in 0..20 {
            run.endure(Mischief::Drops(&Bank::BOTH), 0.1);
            run.endure(Mischief::None, 1.9);
        }
        assert!(run.states("apart").iter().eq(["ok", "starting"]));
        assert!(run.longest_wait("apart") > 1.9, "no epoch was made longer");
    }
}

#[test]
fn stopping_ends_the_marking_and_the_next_monitor_reports_the_time_between() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        for _ in 0..4 {
            run.stop();
            for tap in ["A", "B", "D"] {
                assert_eq!(run.world.state_of(tap).unwrap().mode, Mode::Follow);
            }
            run.restart_after(3.0);
            run.pass(2.5);
        }
        run.audit();
        assert_eq!(
            ["first", "second", "apart"].map(|segment| run.gaps(segment)),
            [0; 3]
        );
    }
}

#[test]
fn a_bank_that_goes_unreported_stops_the_clock_of_the_alert() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        let board = Board::new(&run.world.network.config);
        let clock = |segment: &str| {
            let name =
                format!("dropsketch_last_report_timestamp_seconds{{segment=\"{segment}\"}} ");
            let metrics = board.metrics();
            metrics
                .lines()
                .find_map(|line| line.strip_prefix(&name)?.parse::<f64>().ok())
                .unwrap()
        };
        run.world.network.victims_per_thousand_bursts = 0;
        run.pass(3.0).iter().for_each(|record| board.record(record));
        run.world.network.mischief = Mischief::ThirdHost { leaves: false };
        run.pass(40.0)
            .iter()
            .for_each(|record| board.record(record));
        assert!(clock("first") - clock("apart") > 30.0);
        let lines: Vec<_> = run.of("apart").collect();
        assert!(
            lines
                .iter()
                .rev()
                .take(30)
                .all(|line| line["state"] == "unsettled")
        );
        assert_eq!(
            lines
                .iter()
                .rev()
                .take(30)
                .filter(|line| line["type"] == "report")
                .count(),
            15
        );
    }
}

#[test]
fn renamed_flows_get_their_hints_and_premarked_ones_a_count() {
    for seed in seeds() {
        for (mischief, words) in [
            (Mischief::Nat, "as NAT would"),
            (Mischief::Tunnel, "a tunnel from"),
        ] {
            let mut run = Run::start(seed);
            run.endure(mischief, 4.0);
            let last = run.of("apart").last().unwrap();
            assert!(last["hint"].as_str().unwrap().contains(words), "{last}");
            run.world.network.counters["A"].count_flow(
                1,
                Direction::Ingress,
                &run.world.network.flow(1, 1),
                Bank::One,
                3,
            );
            run.pass(3.0);
            let counts = run
                .lines
                .iter()
                .filter_map(|line| Some((line["segment"].as_str()?, line["premarked"].as_u64()?)));
            assert!(counts.eq([("first", 3)]));
        }
    }
}

#[test]
fn loss_on_a_path_that_erases_from_the_start_is_listed_when_the_traffic_pauses() {
    for seed in seeds() {
        let mut world = World::new(seed);
        world.network.mischief = ERASES;
        world.network.victims_per_thousand_bursts = 0;
        world.network.pace = Duration::from_millis([5, 20, 300][seed as usize % 3]);
        let mut run = Run::start_in(world);
        run.world.network.victims_per_thousand_bursts =
            run.world.network.pace.as_millis() as u32 * 3;
        run.pass(8.0);
        run.world.network.is_sending = false;
        run.pass(10.0);
        let [listed, dropped] = run.listed_and_dropped("apart");
        assert!(
            !listed.is_empty() && listed == dropped,
            "{listed:?} {dropped:?}"
        );
        let lossy = run
            .of("apart")
            .find(|line| line["lost_packets"].as_i64() > Some(0));
        assert_eq!(lossy.unwrap()["state"], "colour_lost");
        assert_eq!(
            (run.gaps("apart"), &run.last("apart")["idle"]),
            (0, &true.into())
        );
    }
}

#[test]
fn bursts_to_a_blocked_port_in_every_other_epoch_are_ordinary_loss() {
    for seed in seeds() {
        let mut world = World::new(seed);
        world.network.victims_per_thousand_bursts = 0;
        world.network.pace = Duration::from_millis(450);
        let blocked = Burst {
            packets: 300,
            loss: Some(("apart", 300)),
            ..world.network.burst(PATHS[1], 99, 17)
        };
        let mut run = Run::start_in(world);
        (0..30).for_each(|burst| run.world.send(Duration::from_secs(2 * burst), blocked));
        run.pass(64.0);
        assert!(run.states("apart").iter().eq(["ok", "starting"]));
        let [listed, dropped] = run.listed_and_dropped("apart");
        assert_eq!(listed, dropped);
    }
}

#[test]
fn renamed_flows_are_not_listed_as_lost() {
    for (seed, mischief) in seeds().zip(
        [Mischief::Fragments, Mischief::Nat, Mischief::Tunnel]
            .into_iter()
            .cycle(),
    ) {
        let mut run = Run::start(seed);
        run.endure(mischief, 6.0);
        let last = run.last("apart");
        assert!(
            last["state"] == "renamed" && last["complete"] == false,
            "{last}"
        );
        run.world.network.victims_per_thousand_bursts = 0;
        run.endure(Mischief::None, 4.0);
        let [listed, dropped] = run.listed_and_dropped("apart");
        assert!(
            listed
                .iter()
                .all(|(flow, lost)| dropped.get(flow) == Some(lost)),
            "{mischief:?}"
        );
        // Only TCP is cut up, and the victims are UDP. NAT and tunnels keep the total.
        let total: i64 = run
            .of("apart")
            .filter_map(|line| line["lost_packets"].as_i64())
            .sum();
        let first_reading = time(&run.of("apart").nth(1).unwrap()["time"]);
        let drops = || {
            run.world
                .network
                .dropped
                .iter()
                .filter(|it| it.segment == "apart")
        };
        let early = drops().filter(|it| it.time <= first_reading && !listed.contains_key(&it.flow));
        let early: u64 = early.map(|it| it.packets).sum();
        assert_eq!(
            total,
            dropped.values().sum::<i64>() - early as i64,
            "{mischief:?}"
        );
    }
}
