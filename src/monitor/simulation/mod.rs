//! Each fault, on seeded traffic and simulated time, against the exact truth.

mod audit;
mod paths;
mod world;

use std::time::Duration;

use crate::config::Direction;
use crate::switch::{Switch, SwitchError};
use crate::target::tap_table;
use audit::Run;
use world::Trouble;

/// The taps of the chain, each with a segment that it belongs to. A marks.
const CHAIN: [(&str, &str); 3] = [("A", "first"), ("B", "first"), ("C", "second")];

/// `DROPSKETCH_SEEDS` asks for a longer run.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("DROPSKETCH_SEEDS").map_or(1, |count| count.parse().unwrap())
}

fn cases() -> impl Iterator<Item = (u64, &'static str, &'static str)> {
    seeds().flat_map(|seed| {
        (0..)
            .zip(CHAIN)
            .map(move |(at, (tap, segment))| (3 * seed + at, tap, segment))
    })
}

async fn endure(run: &mut Run, tap: &'static str, trouble: Trouble, seconds: f64) {
    run.world.weather().troubles.insert(tap, trouble);
    run.pass(seconds).await;
    run.world.weather().troubles.insert(tap, Trouble::default());
}

fn unreachable() -> Trouble {
    Trouble {
        every_call: Some(SwitchError::Unreachable("refused".into())),
        ..Trouble::default()
    }
}

/// A fault that leaves the registers alone has its name, leaves no gap, and delays no other segment.
async fn is_covered_later(trouble: Trouble, state: &str) {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed).await;
        endure(&mut run, tap, trouble.clone(), 12.0).await;
        run.audit().await;
        assert!(
            run.states(segment).contains(state),
            "{tap}: {:?}",
            run.states(segment)
        );
        assert_eq!((run.gaps("first"), run.gaps("second")), (0, 0));
        assert!(run.longest_wait("apart") < 1.1);
        assert!(
            tap != "C" || run.longest_wait("first") < 1.1,
            "C delayed the hop before it"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn without_faults_every_epoch_is_reported_whole() {
    let mut run = Run::start(1).await;
    run.pass(20.0).await;
    run.audit().await;
    for segment in ["first", "second", "apart"] {
        assert!(run.states(segment).iter().eq(["ok", "starting"]));
        assert!(run.longest_wait(segment) < 1.1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_unreachable_switch() {
    is_covered_later(unreachable(), "unreachable").await;
}

#[tokio::test(start_paused = true)]
async fn a_switch_that_never_answers() {
    let latency = Duration::from_secs(5);
    is_covered_later(
        Trouble {
            latency,
            every_call: Some(SwitchError::Timeout(latency)),
            ..Trouble::default()
        },
        "unreachable",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn lost_probes() {
    is_covered_later(
        Trouble {
            register_reads: Some(SwitchError::ProbesLost(3)),
            ..Trouble::default()
        },
        "probes_lost",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn lost_mastership() {
    let denied = Some(SwitchError::NotPrimary);
    is_covered_later(
        Trouble {
            register_reads: denied.clone(),
            writes: denied,
            ..Trouble::default()
        },
        "not_primary",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_marker_that_cannot_flip_does_not_pass_for_a_quiet_network_downstream() {
    let mut run = Run::start(2).await;
    run.world.weather().troubles.insert(
        "A",
        Trouble {
            writes: Some(SwitchError::NotPrimary),
            ..Trouble::default()
        },
    );
    run.pass(3.0).await;
    let from = run.lines.len();
    endure(&mut run, "A", unreachable(), 6.0).await;
    let during: Vec<_> = run.lines[from..]
        .iter()
        .filter(|line| line["segment"] == "second")
        .collect();
    assert!(
        during.len() >= 5 && during.iter().all(|line| line["state"] != "ok"),
        "{during:?}"
    );
    run.audit().await;
}

#[tokio::test(start_paused = true)]
async fn a_slow_tap_is_still_read_in_both_banks() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed).await;
        let from = run.lines.len() + 6;
        let latency = Duration::from_millis(250) + run.world.millis_below(400);
        endure(
            &mut run,
            tap,
            Trouble {
                latency,
                ..Trouble::default()
            },
            120.0,
        )
        .await;
        for bank in [0, 1] {
            let read =
                |line: &serde_json::Value| line["segment"] == segment && line["bank"] == bank;
            assert!(
                run.lines[from..].iter().any(read),
                "{tap} at {latency:?}: bank {bank} was never read"
            );
        }
        run.audit().await;
        assert!(run.states(segment).contains("slow"));
        assert_eq!(run.gaps(segment), 0);
        assert!(run.longest_wait("apart") < 1.1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_or_a_reload_is_a_gap_and_never_loss() {
    for (seed, tap, segment) in cases() {
        for down in [0.0, 3.0] {
            let mut run = Run::start(seed).await;
            run.world.counters[tap].reset();
            endure(&mut run, tap, unreachable(), down).await;
            run.pass(6.0).await;
            run.audit().await;
            assert!(run.states(segment).contains("restarted"));
            assert_eq!((run.gaps(segment), run.gaps("apart")), (2, 0), "{tap}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn registers_that_are_zeroed_under_their_entry_are_a_gap() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed).await;
        run.pass(4.0).await;
        let counter = &run.world.counters[tap];
        let entries = counter
            .read_table(tap_table(Direction::Ingress))
            .await
            .unwrap();
        counter.reset();
        counter.write(&entries).await.unwrap();
        run.audit().await;
        assert_eq!(run.gaps(segment), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_pipeline_with_other_parameters_is_not_read() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed).await;
        run.world.counters[tap].reset();
        endure(
            &mut run,
            tap,
            Trouble {
                other_program: true,
                ..Trouble::default()
            },
            5.0,
        )
        .await;
        assert!(
            run.of(segment).last().unwrap()["detail"]
                .as_str()
                .unwrap()
                .contains("seed = 2")
        );
        run.audit().await;
        assert!(run.states(segment).contains("other_program"));
    }
}

#[tokio::test(start_paused = true)]
async fn the_drops_of_a_tap_are_not_blamed_on_the_network() {
    let mut run = Run::start(3).await;
    endure(
        &mut run,
        "C",
        Trouble {
            misses_packets: true,
            ..Trouble::default()
        },
        3.0,
    )
    .await;
    run.audit().await;
    assert!(run.states("second").contains("tap_drops"));
}

#[tokio::test(start_paused = true)]
async fn a_bank_that_keeps_moving_is_unsettled_until_it_rests() {
    let mut run = Run::start(4).await;
    run.world.weather().stray_packets = true;
    run.pass(5.0).await;
    run.world.weather().stray_packets = false;
    assert_eq!(run.of("first").last().unwrap()["state"], "unsettled");
    assert_eq!(run.of("first").last().unwrap()["taps"][0], "B");
    run.audit().await;
    assert_eq!(run.gaps("first"), 0);
}

#[tokio::test(start_paused = true)]
async fn a_killed_monitor_loses_nothing_and_repeats_nothing() {
    for seed in seeds() {
        let mut run = Run::start(seed).await;
        for round in 0..18 {
            if round % 3 == 0 {
                let seconds = run.world.millis_below(1500).as_secs_f64();
                run.pass(seconds).await;
            } else {
                // It dies with a report in hand: just before writing it, or just after.
                let line = run.next_loss().await;
                if round % 3 == 1 {
                    run.keep(line);
                }
            }
            let seconds = run.world.millis_below(3000).as_secs_f64();
            run.restart_after(seconds).await;
        }
        run.audit().await;
        assert!(run.lines.iter().any(|line| line["replayed"] == true));
        assert_eq!(
            ["first", "second", "apart"].map(|segment| run.gaps(segment)),
            [0; 3]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn damaged_state_is_a_gap_that_says_so() {
    let mut run = Run::start(5).await;
    run.restart_after(0.0).await;
    run.world.weather().files.get_mut("apart").unwrap()[60] ^= 1;
    run.restart_after(2.0).await;
    run.audit().await;
    assert_eq!((run.gaps("apart"), run.gaps("first")), (2, 0));
    assert!(run.of("apart").any(|line| {
        line["detail"]
            .as_str()
            .is_some_and(|detail| detail.contains("damaged"))
    }));
}

#[tokio::test(start_paused = true)]
async fn a_full_disk_holds_reports_back() {
    let mut run = Run::start(6).await;
    run.world.weather().disk_full = true;
    run.pass(4.0).await;
    run.restart_after(1.0).await;
    run.pass(2.0).await;
    run.world.weather().disk_full = false;
    run.audit().await;
    assert!(run.states("first").contains("error"));
    assert_eq!(run.gaps("first"), 0);
}

#[tokio::test(start_paused = true)]
async fn overload_narrows_to_a_sample_and_widens_again() {
    let mut run = Run::start(7).await;
    run.world.weather().victims_per_thousand_bursts = 16_000;
    run.pass(8.0).await;
    // 800 victims an epoch, against room for about 100.
    let overloaded = run
        .of("apart")
        .filter(|line| line["state"] == "overloaded")
        .last()
        .unwrap();
    assert!(
        (400..=1600).contains(&overloaded["estimated_victims"].as_u64().unwrap()),
        "{overloaded}"
    );
    assert!(overloaded["m_needed"].as_u64().unwrap() > 60);
    // A sample that only just fits may overflow by chance. Each bank then narrows once more.
    if run.of("apart").last().unwrap()["state"] == "overloaded" {
        run.pass(4.0).await;
    }
    let last = run.of("apart").last().unwrap();
    assert!(
        last["state"] == "sampled"
            && last["complete"] == false
            && last["sample"]["decoded"] == true,
        "{last}"
    );
    assert!(last["flows"].as_array().unwrap().len() > 20);
    run.audit().await;
}

#[tokio::test(start_paused = true)]
async fn any_mix_of_faults_keeps_the_accounts_right() {
    for seed in seeds() {
        let mut run = Run::start(seed).await;
        for _ in 0..25 {
            let pick = |bound| run.world.weather().random.below(bound);
            let (tap, seconds) = (
                ["A", "B", "C", "D", "E"][pick(5) as usize],
                f64::from(pick(2500)) / 1000.0,
            );
            let trouble = match pick(9) {
                0 => unreachable(),
                1 => Trouble {
                    latency: run.world.millis_below(600),
                    ..Trouble::default()
                },
                2 => Trouble {
                    writes: Some(SwitchError::NotPrimary),
                    ..Trouble::default()
                },
                3 => Trouble {
                    register_reads: Some(SwitchError::ProbesLost(1)),
                    ..Trouble::default()
                },
                _ => Trouble::default(),
            };
            let (event, storm) = (pick(8), pick(3) == 0);
            run.world.weather().troubles.insert(tap, trouble);
            run.world.weather().victims_per_thousand_bursts = if storm { 5000 } else { 60 };
            match event {
                0 => run.world.counters[tap].reset(),
                1 => run.restart_after(seconds).await,
                _ => {}
            }
            run.pass(seconds).await;
        }
        run.world
            .weather()
            .troubles
            .values_mut()
            .for_each(|trouble| *trouble = Trouble::default());
        run.audit().await;
    }
}
