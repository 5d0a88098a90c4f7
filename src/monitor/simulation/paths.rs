//! What a path can do to the colour and to the flows, and what `watch` and `check` make of it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::audit::{Run, flow};
use super::seeds;
use super::world::{Mischief, World};
use crate::config::{Config, Direction};
use crate::flow::Flow;
use crate::monitor::check::check_in;
use crate::monitor::{Board, Remark, Subject, Weight};
use crate::switch::Switch;
use crate::target::{Bank, Mode, TapState, tap_table};

async fn state_of(world: &World, tap: &str) -> Option<TapState> {
    let entries = world.counters[tap]
        .read_table(tap_table(Direction::Ingress))
        .await;
    TapState::from_entry(entries.unwrap().first()?)
}

/// The sum of all that was listed for `apart`, and of all that it dropped.
fn listed_and_dropped(run: &Run) -> [BTreeMap<Flow, i64>; 2] {
    let [mut listed, mut dropped] = [(); 2].map(|()| BTreeMap::new());
    for row in run
        .of("apart")
        .filter_map(|line| line["flows"].as_array())
        .flatten()
    {
        let lost = row["lost"].as_i64().unwrap();
        assert!(lost > 0, "{row}");
        *listed.entry(flow(row)).or_default() += lost;
    }
    for drop in run
        .world
        .weather()
        .dropped
        .iter()
        .filter(|drop| drop.segment == "apart")
    {
        *dropped.entry(drop.flow).or_default() += drop.packets as i64;
    }
    [listed, dropped]
}

async fn endure(run: &mut Run, mischief: Mischief, seconds: f64) {
    run.world.weather().mischief = mischief;
    run.pass(seconds).await;
}

#[tokio::test(start_paused = true)]
async fn a_rewritten_colour_is_named_and_lists_only_true_loss() {
    for seed in seeds() {
        for (at, (to, one_in)) in (0..).zip([(Bank::Zero, 1), (Bank::Zero, 7), (Bank::One, 1)]) {
            let mut run = Run::start(3 * seed + at).await;
            endure(&mut run, Mischief::Recolours { to, one_in }, 10.0).await;
            let last: Vec<_> = run.of("apart").map(|line| &line["state"]).collect();
            assert!(
                last.iter()
                    .rev()
                    .take(5)
                    .all(|&state| state == "colour_lost"),
                "{last:?}"
            );
            run.world.weather().mischief = Mischief::None;
            // The loss of that time is reported after all, from both banks together.
            run.audit().await;
            assert!(run.of("apart").any(|line| line["both_banks"] == true));
            assert_eq!(run.gaps("apart"), 0);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_path_that_erases_from_the_start_or_through_restarts_lists_no_false_loss() {
    for seed in seeds() {
        let world = World::new(seed);
        world.weather().mischief = Mischief::Recolours {
            to: Bank::Zero,
            one_in: 1,
        };
        let mut run = Run::start_in(world).await;
        for _ in 0..4 {
            run.restart_after(0.7).await;
            run.pass(2.6).await;
        }
        assert_eq!(run.of("apart").last().unwrap()["state"], "colour_lost");
        run.world.weather().mischief = Mischief::None;
        run.audit().await;
    }
}

#[tokio::test(start_paused = true)]
async fn one_erased_packet_is_no_loss_whenever_it_comes() {
    let mut run = Run::start(8).await;
    let flow = run.world.flow(1, 132);
    for _ in 0..60 {
        let counters = &run.world.counters;
        counters["D"].count_flow(1, Direction::Ingress, &flow, Bank::Zero, 1);
        counters["E"].count_flow(1, Direction::Ingress, &flow, Bank::Zero, 1);
        run.pass(3.37).await;
    }
    run.audit().await;
    assert!(run.states("apart").contains("colour_lost"));
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_loss_even_on_a_path_that_erases() {
    for (seed, before) in (0..).zip([
        Mischief::None,
        Mischief::Recolours {
            to: Bank::Zero,
            one_in: 1,
        },
    ]) {
        let world = World::new(seed);
        world.weather().victims_per_thousand_bursts = 0;
        let mut run = Run::start_in(world).await;
        endure(&mut run, before, 5.0).await;
        endure(&mut run, Mischief::Drops(&Bank::BOTH), 7.3).await;
        let last = run.of("apart").last().unwrap();
        assert!(
            last["state"] == "ok" && last["lost_packets"] == last["packets"],
            "{last}"
        );
        endure(&mut run, Mischief::None, 4.0).await;
        let [listed, dropped] = listed_and_dropped(&run);
        assert_eq!(listed, dropped);
        assert!(!run.states("apart").contains("colour_matters"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_path_that_drops_one_colour_ends_the_marking_of_its_group_alone() {
    for colour in [&[Bank::Zero], &[Bank::One]] {
        let world = World::new(2);
        world.weather().mischief = Mischief::Drops(colour);
        let mut run = Run::start_in(world).await;
        run.pass(4.0).await;
        let is_news = |line: &&Value| line["state"] != "starting";
        let states: Vec<_> = run
            .of("apart")
            .filter(is_news)
            .map(|line| &line["state"])
            .collect();
        let ok = states.iter().take_while(|&&state| state == "ok").count();
        assert!(
            ok < 4 && states[ok..].iter().all(|&state| state == "colour_matters"),
            "{states:?}"
        );
        assert_eq!(state_of(&run.world, "D").await.unwrap().mode, Mode::Follow);
        assert!(matches!(
            state_of(&run.world, "A").await.unwrap().mode,
            Mode::Mark(_)
        ));
    }
}

#[tokio::test(start_paused = true)]
async fn loss_in_every_other_second_is_not_blamed_on_the_colour() {
    let mut run = Run::start(4).await;
    run.world.weather().victims_per_thousand_bursts = 0;
    for _ in 0..30 {
        endure(&mut run, Mischief::Drops(&Bank::BOTH), 0.1).await;
        endure(&mut run, Mischief::None, 1.9).await;
    }
    assert!(run.states("apart").iter().eq(["ok", "starting"]));
    assert!(
        run.waits("apart").iter().any(|&wait| wait > 1.9),
        "no epoch was made longer"
    );
}

#[tokio::test(start_paused = true)]
async fn stopping_ends_the_marking_and_the_next_monitor_reports_the_time_between() {
    let mut run = Run::start(5).await;
    for _ in 0..4 {
        run.stop().await;
        for tap in ["A", "B", "D"] {
            assert_eq!(state_of(&run.world, tap).await.unwrap().mode, Mode::Follow);
        }
        run.restart_after(3.0).await;
        run.pass(2.5).await;
    }
    run.audit().await;
    assert_eq!(
        ["first", "second", "apart"].map(|segment| run.gaps(segment)),
        [0; 3]
    );
}

#[tokio::test(start_paused = true)]
async fn a_bank_that_goes_unreported_stops_the_clock_of_the_alert() {
    let mut run = Run::start(6).await;
    let board = Board::new(&run.world.config);
    let clock = |segment: &str| {
        let name = format!("dropsketch_last_report_timestamp_seconds{{segment=\"{segment}\"}} ");
        let metrics = board.metrics();
        metrics
            .lines()
            .find_map(|line| line.strip_prefix(&name)?.parse::<f64>().ok())
            .unwrap()
    };
    run.world.weather().victims_per_thousand_bursts = 0;
    run.pass_to(&board, 3.0).await;
    run.world.weather().mischief = Mischief::ThirdHost { leaves: false };
    run.pass_to(&board, 40.0).await;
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

#[tokio::test(start_paused = true)]
async fn renamed_flows_get_their_hints_and_premarked_ones_a_count() {
    for (mischief, words) in [
        (Mischief::Nat, "as NAT would"),
        (Mischief::Tunnel, "a tunnel from"),
    ] {
        let mut run = Run::start(0).await;
        endure(&mut run, mischief, 4.0).await;
        let last = run.of("apart").last().unwrap();
        assert!(last["hint"].as_str().unwrap().contains(words), "{last}");
        run.world.counters["A"].count_flow(
            1,
            Direction::Ingress,
            &run.world.flow(1, 1),
            Bank::One,
            3,
        );
        run.pass(3.0).await;
        let counts = run
            .lines
            .iter()
            .filter_map(|line| Some((line["segment"].as_str()?, line["premarked"].as_u64()?)));
        assert!(counts.eq([("first", 3)]));
    }
}

/// The problems that a check finds in `apart`. It must leave the taps as they were.
async fn problems(world: &Arc<World>, config: &Config) -> Vec<Remark> {
    let traffic = tokio::spawn(world.clone().send());
    let checked = check_in(config, Duration::from_secs(1), Arc::new(world.clone()))
        .await
        .unwrap();
    traffic.abort();
    assert_eq!(
        (state_of(world, "D").await, state_of(world, "E").await),
        (None, None)
    );
    assert!(
        checked[1..].iter().all(|other| other.is_believable()),
        "{checked:#?}"
    );
    let remarks = checked[0]
        .remarks
        .iter()
        .filter(|remark| remark.weight == Weight::Problem);
    remarks.cloned().collect()
}

#[tokio::test(start_paused = true)]
async fn check_names_each_fault_of_a_path_and_nothing_else() {
    let cases: [(Mischief, &[Subject]); 9] = [
        (Mischief::None, &[]),
        (
            Mischief::Recolours {
                to: Bank::Zero,
                one_in: 1,
            },
            &[Subject::Colour],
        ),
        (
            Mischief::Recolours {
                to: Bank::Zero,
                one_in: 7,
            },
            &[Subject::Colour],
        ),
        (Mischief::Drops(&[Bank::One]), &[Subject::Colour]),
        (Mischief::Drops(&Bank::BOTH), &[Subject::Traffic]),
        (Mischief::ThirdHost { leaves: true }, &[Subject::Leak]),
        (Mischief::UntappedPath, &[Subject::Path]),
        (Mischief::Nat, &[Subject::Translation]),
        (Mischief::Tunnel, &[Subject::Translation]),
    ];
    for seed in seeds() {
        for (mischief, expected) in cases {
            let world = World::new(seed);
            world.weather().mischief = mischief;
            let found = problems(&world, &world.config).await;
            assert!(
                found.iter().map(|remark| &remark.subject).eq(expected),
                "{mischief:?}: {found:#?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn check_tells_swapped_sides_from_an_erased_colour() {
    let world = World::new(0);
    let mut config = world.config.clone();
    let segment = config.segments.get_mut("apart").unwrap();
    std::mem::swap(&mut segment.upstream, &mut segment.downstream);
    let found = problems(&world, &config).await;
    assert!(
        found.len() == 1 && found[0].subject == Subject::Direction,
        "{found:#?}"
    );
}

#[tokio::test(start_paused = true)]
async fn the_line_of_a_check_makes_watch_exact_however_many_flows_hide_the_leak() {
    for busy_flows in [0, 40] {
        let world = World::new(1);
        world.weather().mischief = Mischief::ThirdHost { leaves: true };
        world.weather().new_flows_a_burst = busy_flows;
        let found = problems(&world, &world.config).await;
        let line = found[0].paste.as_ref().unwrap();
        assert!(
            found[0].text.contains("leaves") && found[0].text.contains("joins"),
            "{found:?}"
        );

        let world = World::with_scope(1, line);
        world.weather().mischief = Mischief::ThirdHost { leaves: true };
        assert_eq!(problems(&world, &world.config).await, []);
        world.weather().dropped.clear();
        let mut run = Run::start_in(world).await;
        run.audit().await;
        assert!(run.states("apart").iter().eq(["ok", "starting"]));
    }
}
