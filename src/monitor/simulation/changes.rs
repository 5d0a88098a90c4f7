//! Segments that are added and removed while the monitor runs, or while it is stopped.

use super::audit::Run;
use super::seeds;
use super::world::World;
use crate::config::{Config, Segment};

/// The config of `world` with only these segments, and only the taps and switches that they have.
fn only(world: &World, segments: &[&str]) -> Config {
    let mut config = world.network.config.clone();
    config
        .segments
        .retain(|name, _| segments.contains(&&name[..]));
    let taps: Vec<_> = config.segments.values().flat_map(Segment::taps).collect();
    config.taps.retain(|name, _| taps.contains(&name));
    config.switches.retain(|name, _| taps.contains(&name));
    config
}

#[test]
fn segments_come_and_go_with_no_gap_in_the_others() {
    for seed in seeds() {
        let world = World::new(seed);
        let config = only(&world, &["first"]);
        let mut run = Run::start_with(world, config);
        let change = |run: &mut Run, segments: &[&str]| {
            run.reconfigure(only(&run.world, segments));
            let from = run.lines.len();
            let seconds = run.world.network.millis_below(1000).as_secs_f64();
            run.pass(6.0 + seconds);
            for segment in segments {
                assert!(
                    run.lines[from..]
                        .iter()
                        .any(|it| it["segment"] == *segment && it["type"] == "report")
                );
            }
        };
        // A segment of its own does not so much as delay the other.
        change(&mut run, &["first", "apart"]);
        assert!(run.longest_wait("first") < 1.1);
        change(&mut run, &["first", "second", "apart"]);
        change(&mut run, &["first", "apart"]);
        assert_eq!(run.world.state_of("C"), None);
        let lines = run.of("second").count();
        run.pass(3.0);
        assert_eq!(run.of("second").count(), lines);
        change(&mut run, &["first", "second", "apart"]);
        run.audit();
        assert!(run.longest_wait("apart") < 1.1);
        assert_eq!(
            ["first", "apart", "second"].map(|it| run.gaps(it)),
            [0, 0, 2]
        );
    }
}

#[test]
fn changes_that_follow_each_other_at_once_all_take_effect_in_turn() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        for segments in [&["first"][..], &["first", "second"], &["first", "apart"]].repeat(3) {
            run.reconfigure(only(&run.world, segments));
            let seconds = run.world.network.millis_below(300).as_secs_f64();
            run.pass(seconds);
        }
        run.audit();
        assert_eq!((run.gaps("first"), run.world.state_of("C")), (0, None));
    }
}

#[test]
fn a_segment_whose_taps_changed_while_the_monitor_was_stopped_has_a_gap_that_counts() {
    for seed in seeds() {
        let mut run = Run::start(seed);
        run.stop();
        // A third host gives the taps of a pair other names in just this way.
        let tap = run.config.taps.remove("D").unwrap();
        run.config.taps.insert("D@apart".into(), tap);
        (run.config.segments).insert("apart".into(), Segment::new(&["D@apart"], &["E"]));
        let from = run.lines.len();
        run.restart_after(2.0);
        run.audit();
        let gaps = run.lines[from..]
            .iter()
            .filter(|line| line["type"] == "gap");
        let told = gaps.map(|gap| (gap["state"].as_str(), gap["since"].is_string()));
        assert!(told.eq([(Some("restarted"), true); 2]));
    }
}
