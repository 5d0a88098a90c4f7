//! Packets that are late, and must not be called lost.

use std::time::Duration;

use super::audit::{Run, time};
use super::network::{Burst, PATHS, Queue};
use super::seeds;
use super::world::World;

const SEGMENTS: [&str; 3] = ["apart", "first", "second"];

fn standing(seconds: f64) -> Queue {
    Queue {
        behind_others: Duration::from_secs_f64(seconds),
        ..Queue::default()
    }
}

/// Makes the queue of `segment` like `queue`, with the packets that are in it.
fn set(run: &mut Run, segment: &'static str, queue: Queue) {
    let old = run.world.network.queues.entry(segment).or_default();
    *old = Queue {
        emptied: old.emptied,
        ..queue
    };
}

/// Ends the queue, and checks that only true loss was listed and that all is as it was before.
fn assert_recovers(run: &mut Run, segment: &'static str) {
    set(run, segment, Queue::default());
    run.world.network.victims_per_thousand_bursts = 0;
    run.pass(25.0);
    run.audit();
    for its in SEGMENTS {
        let mut states = run.states(its);
        states.retain(|state| !["starting", "delayed", "ok"].contains(&&state[..]));
        assert!(states.is_empty() && run.gaps(its) == 0, "{its}: {states:?}");
        let last = run.last(its);
        let length = time(&last["end"]).duration_since(time(&last["start"]));
        assert!(
            last["drain"].is_null() && length.unwrap().as_secs_f64() < 1.1,
            "{last}"
        );
    }
}

#[test]
fn a_standing_queue_lengthens_the_drain_and_the_epoch_and_says_so() {
    for (seed, segment) in seeds().zip(SEGMENTS.into_iter().cycle()) {
        let mut run = Run::start(seed);
        // It is full at once, of other traffic, so that for three seconds nothing arrives.
        set(&mut run, segment, standing(3.0));
        run.pass(20.0);
        let report = run
            .of(segment)
            .filter(|line| line["type"] == "report")
            .last()
            .unwrap();
        let length = time(&report["end"]).duration_since(time(&report["start"]));
        assert!(
            report["drain"].as_f64() > Some(3.0) && length.unwrap().as_secs() >= 3,
            "{report}"
        );
        assert!(report["detail"].as_str().unwrap().contains("the drain is"));
        assert!(run.states(segment).contains("delayed"));
        assert_recovers(&mut run, segment);
        let unaffected = if segment == "apart" { "first" } else { "apart" };
        assert!(run.longest_wait(unaffected) < 1.1);
    }
}

#[test]
fn a_queue_that_grows_for_fifteen_seconds_loses_nothing() {
    for (seed, segment) in seeds().zip(SEGMENTS.into_iter().cycle()) {
        let mut run = Run::start(seed);
        let service = Duration::from_millis(40);
        set(
            &mut run,
            segment,
            Queue {
                service,
                ..Queue::default()
            },
        );
        run.pass(15.0);
        run.world.network.is_sending = false;
        run.pass(25.0);
        run.world.network.is_sending = true;
        assert_recovers(&mut run, segment);
    }
}

#[test]
fn sparse_traffic_in_a_queue_of_others_is_not_lost() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        let network = &mut run.world.network;
        network.pace = Duration::from_millis(300) + network.millis_below(1500);
        network.victims_per_thousand_bursts = 300;
        for _ in 0..6 {
            let seconds = run.world.network.millis_below(3500).as_secs_f64();
            set(&mut run, "apart", standing(seconds));
            run.pass(7.0);
        }
        assert_recovers(&mut run, "apart");
    }
}

#[test]
fn a_monitor_that_starts_or_restarts_behind_a_queue_lists_only_true_loss() {
    for seed in seeds() {
        let mut world = World::new(seed);
        world.network.queues.insert("apart", standing(3.0));
        world.idle(Duration::from_secs(5));
        let mut run = Run::start_in(world);
        for _ in 0..3 {
            let seconds = run.world.network.millis_below(6000).as_secs_f64();
            run.pass(8.0 + seconds);
            run.restart_after(seconds / 2.0);
        }
        run.pass(10.0);
        assert_recovers(&mut run, "apart");
    }
}

#[test]
fn a_flow_that_others_overtake_by_half_an_epoch_is_not_lost() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        let burst = run.world.network.burst(PATHS[1], 77, 6);
        for _ in 0..20 {
            let late = Burst {
                path: &PATHS[1][1..],
                colour: run.world.network.count("D", &burst.flow, burst.colour, 9),
                ..burst
            };
            run.world.send(Duration::from_millis(500), late);
            run.pass(0.77);
        }
        assert_recovers(&mut run, "apart");
    }
}

#[test]
fn loss_that_nothing_follows_is_reported_after_max_delay() {
    let mut world = World::new(0);
    world.network.is_sending = false;
    let mut run = Run::start_in(world);
    let burst = Burst {
        loss: Some(("apart", 7)),
        ..run.world.network.burst(PATHS[1], 1, 17)
    };
    run.world.send(Duration::ZERO, burst);
    run.pass(3.9);
    let waiting = run.last("apart");
    assert_eq!(waiting["state"], "delayed");
    assert!(
        waiting["detail"]
            .as_str()
            .unwrap()
            .starts_with("7 packets have not arrived")
    );
    run.pass(2.0);
    let [listed, dropped] = run.listed_and_dropped("apart");
    assert_eq!(listed, dropped);
}
