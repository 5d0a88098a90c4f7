//! Each fault of a switch, the disk or the monitor itself.

use std::time::Duration;

use super::audit::{Run, time};
use super::seeds;
use super::world::{Trouble, at_once};
use crate::config::Direction;
use crate::monitor::core::{File, Sums};
use crate::switch::{Switch, SwitchError};
use crate::target::tap_table;

/// The taps of the chain, each with a segment that it belongs to. A marks.
const CHAIN: [(&str, &str); 3] = [("A", "first"), ("B", "first"), ("C", "second")];

/// Each seed, with the taps in turn.
fn cases() -> impl Iterator<Item = (u64, &'static str, &'static str)> {
    let taps = CHAIN.into_iter().cycle();
    seeds()
        .zip(taps)
        .map(|(seed, (tap, segment))| (seed, tap, segment))
}

fn endure(run: &mut Run, tap: &'static str, trouble: Trouble, seconds: f64) {
    run.world.troubles.insert(tap, trouble);
    run.pass(seconds);
    run.world.troubles.insert(tap, Trouble::default());
}

/// What the next monitor's metrics of `apart` would start from.
fn saved_sums(run: &Run) -> Sums {
    Sums::in_file(&run.world.files[&File::Segment("apart".into())]().unwrap()).unwrap()
}

fn unreachable() -> Trouble {
    Trouble {
        every_call: Some(SwitchError::Unreachable("refused".into())),
        ..Trouble::default()
    }
}

/// A fault that leaves the registers alone has its name, leaves no gap, and delays no other segment.
fn is_covered_later(trouble: Trouble, state: &str) {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed);
        endure(&mut run, tap, trouble.clone(), 12.0);
        run.audit();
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

#[test]
fn without_faults_every_epoch_is_reported_whole() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.pass(20.0);
        run.audit();
        for segment in ["first", "second", "apart"] {
            assert!(run.states(segment).iter().eq(["ok", "starting"]));
            assert!(run.longest_wait(segment) < 1.1);
            let reports: Vec<_> = run
                .of(segment)
                .filter(|line| line["type"] == "report")
                .collect();
            for (report, next) in reports[1..].iter().zip(&reports[2..]) {
                let length = time(&report["end"]).duration_since(time(&report["start"]));
                assert_eq!(
                    (length.unwrap(), &report["end"]),
                    (Duration::from_secs(1), &next["start"])
                );
                assert!(report["drain"].is_null() && report["idle"].is_null());
            }
        }
    }
}

#[test]
fn an_unreachable_switch() {
    is_covered_later(unreachable(), "unreachable");
}

#[test]
fn a_switch_that_never_answers() {
    let latency = Duration::from_secs(5);
    is_covered_later(
        Trouble {
            latency,
            every_call: Some(SwitchError::Timeout(latency)),
            ..Trouble::default()
        },
        "unreachable",
    );
}

#[test]
fn lost_probes() {
    is_covered_later(
        Trouble {
            register_reads: Some(SwitchError::ProbesLost(3)),
            ..Trouble::default()
        },
        "probes_lost",
    );
}

#[test]
fn lost_mastership() {
    let denied = Some(SwitchError::NotPrimary);
    is_covered_later(
        Trouble {
            register_reads: denied.clone(),
            writes: denied,
            ..Trouble::default()
        },
        "not_primary",
    );
}

#[test]
fn a_marker_that_cannot_flip_does_not_pass_for_a_quiet_network_downstream() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.troubles.insert(
            "A",
            Trouble {
                writes: Some(SwitchError::NotPrimary),
                ..Trouble::default()
            },
        );
        run.pass(3.0);
        let from = run.lines.len();
        endure(&mut run, "A", unreachable(), 6.0);
        let during: Vec<_> = run.lines[from..]
            .iter()
            .filter(|line| line["segment"] == "second")
            .collect();
        assert!(
            during.len() >= 5 && during.iter().all(|line| line["state"] != "ok"),
            "{during:?}"
        );
        run.audit();
    }
}

#[test]
fn a_slow_tap_is_still_read_in_both_banks() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed);
        let from = run.lines.len() + 6;
        let latency = Duration::from_millis(250) + run.world.network.millis_below(400);
        endure(
            &mut run,
            tap,
            Trouble {
                latency,
                ..Trouble::default()
            },
            60.0,
        );
        for bank in [0, 1] {
            let read =
                |line: &serde_json::Value| line["segment"] == segment && line["bank"] == bank;
            assert!(
                run.lines[from..].iter().any(read),
                "{tap} at {latency:?}: bank {bank} was never read"
            );
        }
        run.audit();
        assert!(run.states(segment).contains("slow"));
        assert_eq!(run.gaps(segment), 0);
        assert!(run.longest_wait("apart") < 1.1);
    }
}

#[test]
fn a_restart_or_a_reload_is_a_gap_and_never_loss() {
    for (seed, tap, segment) in cases() {
        for down in [0.0, 3.0] {
            let mut run = Run::start(seed);
            run.world.network.counters[tap].reset();
            endure(&mut run, tap, unreachable(), down);
            run.pass(6.0);
            run.audit();
            assert!(run.states(segment).contains("restarted"));
            assert_eq!((run.gaps(segment), run.gaps("apart")), (2, 0), "{tap}");
            // The side that kept its counts says how many packets the gaps had.
            let sum = |key| {
                run.of(segment)
                    .filter_map(|line| line[key].as_u64())
                    .sum::<u64>()
            };
            let gaps = || run.of(segment).filter(|line| line["type"] == "gap").skip(2);
            let known = if tap == "A" { "arrived" } else { "packets" };
            assert!(gaps().map(|gap| gap[known].as_u64().unwrap()).sum::<u64>() > 0);
            if tap != "A" {
                assert_eq!(sum("packets"), run.entered_in_reports(segment));
            }
        }
    }
}

#[test]
fn registers_that_are_zeroed_under_their_entry_are_a_gap() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed);
        run.pass(4.0);
        let counter = &run.world.network.counters[tap];
        let entries = at_once(counter.read_table(tap_table(Direction::Ingress))).unwrap();
        counter.reset();
        at_once(counter.write(&entries)).unwrap();
        run.audit();
        assert_eq!(run.gaps(segment), 2);
    }
}

#[test]
fn a_pipeline_with_other_parameters_is_not_read() {
    for (seed, tap, segment) in cases() {
        let mut run = Run::start(seed);
        run.world.network.counters[tap].reset();
        endure(
            &mut run,
            tap,
            Trouble {
                other_program: true,
                ..Trouble::default()
            },
            5.0,
        );
        assert!(
            run.of(segment).last().unwrap()["detail"]
                .as_str()
                .unwrap()
                .contains("seed = 2")
        );
        run.audit();
        assert!(run.states(segment).contains("other_program"));
    }
}

#[test]
fn the_drops_of_a_tap_are_not_blamed_on_the_network() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.network.misses_packets = Some("C");
        run.pass(3.0);
        run.world.network.misses_packets = None;
        run.audit();
        assert!(run.states("second").contains("tap_drops"));
    }
}

#[test]
fn a_bank_that_keeps_moving_is_unsettled_until_it_rests() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.network.stray_packets = true;
        run.pass(5.0);
        run.world.network.stray_packets = false;
        assert_eq!(run.of("first").last().unwrap()["state"], "unsettled");
        assert_eq!(run.of("first").last().unwrap()["taps"][0], "B");
        run.audit();
        assert_eq!(run.gaps("first"), 0);
    }
}

#[test]
fn a_killed_monitor_loses_nothing_and_repeats_nothing() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        for round in 0..18 {
            if round % 3 == 0 {
                let seconds = run.world.network.millis_below(1500).as_secs_f64();
                run.pass(seconds);
            } else {
                // It dies with a report in hand: just before writing it, or just after.
                let line = run.next_loss();
                if round % 3 == 1 {
                    run.keep(line);
                }
            }
            let seconds = run.world.network.millis_below(3000).as_secs_f64();
            run.restart_after(seconds);
        }
        run.audit();
        assert!(run.lines.iter().any(|line| line["replayed"] == true));
        assert_eq!(
            ["first", "second", "apart"].map(|segment| run.gaps(segment)),
            [0; 3]
        );
        run.stop();
        let sums = saved_sums(&run);
        let [listed, _] = run.listed_and_dropped("apart");
        assert_eq!((sums.lost as i64, sums.gaps), (listed.values().sum(), 0));
    }
}

#[test]
fn lost_state_is_a_gap_that_counts_and_says_why() {
    let file = || File::Segment("apart".into());
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.pass(3.0);
        run.stop();
        let files = &mut run.world.files;
        let mut damaged = files.remove(&file()).unwrap()().unwrap();
        damaged[60] ^= 1;
        let mut put =
            |file, bytes: Vec<u8>| files.insert(file, Box::new(move || Ok(bytes.clone())));
        match seed % 3 {
            0 => drop(put(file(), damaged)),
            1 => drop([file(), File::Roll].map(|file| put(file, Vec::new()))),
            _ => {}
        }
        let from = run.lines.len();
        run.restart_after(2.0);
        run.audit();
        assert_eq!((run.gaps("apart"), run.gaps("first")), (2, 0));
        for gap in run.lines[from..]
            .iter()
            .filter(|line| line["type"] == "gap")
        {
            let says_why = gap["detail"]
                .as_str()
                .unwrap()
                .contains("saved state cannot be used");
            assert!(says_why && gap["state"] == "restarted", "{gap}");
        }
        assert_eq!(saved_sums(&run).gaps, 2);
    }
}

#[test]
fn records_that_nobody_reads_do_not_pile_up_and_lose_nothing() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        assert!(run.pass_unread(20.0).len() <= 6);
        run.audit();
        assert_eq!(["first", "second", "apart"].map(|it| run.gaps(it)), [0; 3]);
    }
}

#[test]
fn a_full_disk_holds_reports_back() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.disk_full = true;
        run.pass(4.0);
        run.restart_after(1.0);
        run.pass(2.0);
        run.world.disk_full = false;
        run.audit();
        assert!(run.states("first").contains("error"));
        assert_eq!(run.gaps("first"), 0);
    }
}

#[test]
fn overload_narrows_to_a_sample_and_widens_again() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.world.network.victims_per_thousand_bursts = 16_000;
        run.pass(8.0);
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
        let last = run.of("apart").last().unwrap();
        assert!(
            last["state"] == "sampled"
                && last["complete"] == false
                && last["sample"]["decoded"] == true,
            "{last}"
        );
        assert!(last["flows"].as_array().unwrap().len() > 20);
        run.audit();
    }
}

/// A run through faults of all kinds, which have ended.
fn any_mix(seed: u64) -> Run {
    let mut run = Run::start(seed);
    for _ in 0..25 {
        let mut pick = |bound| run.world.network.random.below(bound);
        let (tap, seconds) = (
            ["A", "B", "C", "D", "E"][pick(5) as usize],
            f64::from(pick(2500)) / 1000.0,
        );
        let trouble = match pick(9) {
            0 => unreachable(),
            1 => Trouble {
                latency: Duration::from_millis(pick(600).into()),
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
        run.world.troubles.insert(tap, trouble);
        run.world.network.victims_per_thousand_bursts = if storm { 5000 } else { 60 };
        match event {
            0 => run.world.network.counters[tap].reset(),
            1 => run.restart_after(seconds),
            _ => {}
        }
        run.pass(seconds);
    }
    run.world
        .troubles
        .values_mut()
        .for_each(|trouble| *trouble = Trouble::default());
    run
}

#[test]
fn any_mix_of_faults_keeps_the_accounts_right() {
    seeds().for_each(|seed| any_mix(seed).audit());
}

#[test]
fn a_seed_gives_the_same_run_twice() {
    let [first, again, other] = [1, 1, 2].map(|seed| any_mix(seed).lines.clone());
    assert!(first.len() > 50 && first == again && first != other);
}
