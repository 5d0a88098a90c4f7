//! `dropsketch instrument`, on the real compiler and switch.
//!
//! The tests of p4lang/tutorials need a copy of it, which `DROPSKETCH_TUTORIALS` names, and the
//! Python modules of its `utils`.

#[cfg(target_os = "linux")]
mod mininet;
#[cfg(target_os = "linux")]
mod own;
mod refusals;
#[cfg(target_os = "linux")]
mod rig;
#[path = "../../tests/support/mod.rs"]
mod support;
#[path = "../generated/traffic.rs"]
#[allow(dead_code)]
mod traffic;
#[cfg(target_os = "linux")]
mod tutorials;

use support::{Need, test};

const P4C: Need = Need::P4Tool("p4c-bm2-ss");

#[cfg(target_os = "linux")]
fn on_bmv2() -> Vec<libtest_mimic::Trial> {
    let thrift = [P4C, Need::P4Tool("simple_switch")];
    let grpc = [P4C, Need::P4Tool("simple_switch_grpc")];
    let fetched = [Need::Folder(tutorials::FOLDER), Need::Python("p4.tmp")];
    let tutorials = [grpc, fetched].concat();
    let mininet = [&tutorials, &[Need::Python("mininet"), Need::Namespaces][..]].concat();
    let mut tests = vec![
        test("own::awkward", &thrift, own::awkward),
        test("own::deploy_over_p4runtime", &grpc, own::deploy),
        test("mininet::basic", &mininet, mininet::basic),
        test("mininet::controller", &mininet, mininet::controller),
        test(
            "mininet::slow_link",
            &[&mininet[..], &[Need::Tool("iperf")]].concat(),
            mininet::slow_link,
        ),
    ];
    for (name, program, sketch) in [
        (
            "bridge",
            "bridge",
            "sketch: {d: 2, m: 5, k: 1}\nflow_cache: 4",
        ),
        (
            "bridge_with_crc",
            "bridge",
            "sketch: {layout: compact, d: 1, m: 5}",
        ),
        ("union", "union", "sketch: {d: 1, m: 5, k: 1}"),
    ] {
        tests.push(test(format!("own::{name}"), &thrift, || {
            own::bridge(program, sketch)
        }));
    }
    for exercise in tutorials::EXERCISES {
        let name = format!("tutorials::{}", exercise.name);
        tests.push(test(name, &tutorials, move || exercise.test()));
    }
    tests
}

#[cfg(not(target_os = "linux"))]
fn on_bmv2() -> Vec<libtest_mimic::Trial> {
    vec![test("bmv2", &[], || unreachable!()).with_ignored_flag(true)]
}

fn main() {
    let mut tests = on_bmv2();
    tests.extend([
        test("refusals::name_the_reason", &[P4C], refusals::reasons),
        test("refusals::spare_the_original", &[P4C], refusals::original),
    ]);
    support::run(tests)
}
