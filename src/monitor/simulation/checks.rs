//! What `check` makes of each fault of a path.

use std::time::Duration;

use super::audit::Run;
use super::network::{Mischief, Queue};
use super::seeds;
use super::world::{Pause, World};
use crate::config::Config;
use crate::monitor::check::Check;
use crate::monitor::core::Core;
use crate::monitor::{Checked, Remark, Subject, Weight};
use crate::target::Bank;

/// What a check finds of each segment, if it is stopped after `seconds`. `apart` is the first.
fn check(world: &mut World, config: &Config, seconds: u64) -> Vec<Checked> {
    let mut core = Core::new(
        Check::new(Duration::from_secs(1)).into(),
        world.now(),
        false,
    );
    core.configure(world.now(), config.clone().into());
    while let Pause::TimeIsUp =
        world.run(&mut core, world.now().time + Duration::from_secs(seconds))
    {
        core.stop(world.now());
    }
    let check: Box<Check> = core.into_method();
    check.into_result().unwrap()
}

/// The problems that a check finds in `apart`. It must leave the taps as they were.
fn problems(world: &mut World) -> Vec<Remark> {
    let checked = check(world, &world.network.config.clone(), 600);
    assert_eq!((world.state_of("D"), world.state_of("E")), (None, None));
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

#[test]
fn check_names_each_fault_of_a_path_and_nothing_else() {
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
            let mut world = World::new(seed);
            world.network.mischief = mischief;
            let found = problems(&mut world);
            assert!(
                found.iter().map(|remark| &remark.subject).eq(expected),
                "{mischief:?}: {found:#?}"
            );
        }
    }
}

#[test]
fn check_tells_swapped_sides_from_an_erased_colour() {
    for seed in seeds() {
        let mut world = World::new(seed);
        let segment = world.network.config.segments.get_mut("apart").unwrap();
        std::mem::swap(&mut segment.upstream, &mut segment.downstream);
        let found = problems(&mut world);
        assert!(
            found.len() == 1 && found[0].subject == Subject::Direction,
            "{found:#?}"
        );
    }
}

#[test]
fn the_line_of_a_check_makes_watch_exact_however_many_flows_hide_the_leak() {
    for seed in seeds() {
        for busy_flows in [0, 40] {
            let mut world = World::new(seed);
            world.network.mischief = Mischief::ThirdHost { leaves: true };
            world.network.new_flows_a_burst = busy_flows;
            let found = problems(&mut world);
            let line = found[0].paste.as_ref().unwrap();
            assert!(
                found[0].text.contains("leaves") && found[0].text.contains("joins"),
                "{found:?}"
            );

            let mut world = World::with_scope(seed, line);
            world.network.mischief = Mischief::ThirdHost { leaves: true };
            assert_eq!(problems(&mut world), []);
            world.network.dropped.clear();
            let mut run = Run::start_in(world);
            run.audit();
            assert!(run.states("apart").iter().eq(["ok", "starting"]));
        }
    }
}

#[test]
fn check_waits_for_a_queue_and_blames_neither_the_colour_nor_loss() {
    let millis = Duration::from_millis;
    for seed in seeds() {
        let mut world = World::new(seed);
        world.network.victims_per_thousand_bursts = 0;
        // One queue stands at three seconds. The other has grown to eight, and goes on growing.
        let (service, behind_others) =
            [(millis(0), millis(3000)), (millis(40), millis(0))][seed as usize % 2];
        let queue = Queue {
            service,
            behind_others,
            ..Queue::default()
        };
        world.network.queues.insert("apart", queue);
        world.idle(Duration::from_secs(8));
        let config = world.network.config.clone();
        let remarks = &check(&mut world, &config, 600)[0].remarks;
        let notable = remarks.iter().filter(|remark| remark.weight != Weight::Ok);
        assert!(
            notable
                .map(|it| (it.subject, it.weight))
                .eq([(Subject::Delay, Weight::Note)]),
            "{remarks:#?}"
        );
    }
}

#[test]
fn a_check_that_is_stopped_puts_the_taps_back() {
    let mut world = World::new(0);
    world.network.mischief = Mischief::Recolours {
        to: Bank::Zero,
        one_in: 1,
    };
    let config = world.network.config.clone();
    check(&mut world, &config, 1);
    // Unless it is stopped, a second trial follows, to see whether the sides are swapped.
    assert!(world.now().time < Duration::from_secs(8));
    assert_eq!(["A", "D", "E"].map(|tap| world.state_of(tap)), [None; 3]);
}
