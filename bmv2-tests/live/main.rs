//! The whole product on real BMv2 switches, through the command line.

#[cfg(target_os = "linux")]
mod line;
#[cfg(target_os = "linux")]
mod one_shot;
#[cfg(target_os = "linux")]
mod pair;
#[cfg(target_os = "linux")]
mod scoped;
#[path = "../../tests/support/mod.rs"]
mod support;
#[cfg(target_os = "linux")]
mod watch;

#[cfg(target_os = "linux")]
fn main() {
    use dropsketch::config::Protocol;
    use support::Need::{Namespaces, P4Tool, Shared};
    use support::test;

    let (p4c, thrift, grpc) = (
        P4Tool("p4c-bm2-ss"),
        P4Tool("simple_switch"),
        P4Tool("simple_switch_grpc"),
    );
    let mut tests = vec![
        test("demo_finds_the_dropped_flows", &[p4c, grpc], one_shot::demo),
        test(
            "watch_adds_up_to_the_nftables_counters",
            &[p4c, thrift, grpc, Namespaces],
            watch::with_drops,
        ),
        test(
            "watch_reports_nothing_without_drops",
            &[p4c, thrift, grpc, Namespaces],
            watch::without_drops,
        ),
        test(
            "watch_names_a_restart_and_a_new_primary",
            &[p4c, thrift, grpc],
            watch::faults,
        ),
    ];
    for (protocol, switch) in [(Protocol::Thrift, thrift), (Protocol::P4Runtime, grpc)] {
        let name = |what| format!("{protocol}::{what}");
        tests.push(test(
            name("web_capture_through_two_switches"),
            &[p4c, switch, Shared],
            move || one_shot::web_capture(protocol),
        ));
        tests.push(test(
            name("watch_is_exact_while_traffic_joins_and_leaves"),
            &[p4c, switch, Shared, Namespaces],
            move || scoped::web_capture(protocol),
        ));
        tests.push(test(
            name("selftest_passes_and_can_fail"),
            &[p4c, switch],
            move || one_shot::selftest(protocol),
        ));
    }
    support::run(tests)
}

#[cfg(not(target_os = "linux"))]
fn main() {
    support::run(vec![
        support::test("bmv2", &[], || unreachable!()).with_ignored_flag(true),
    ])
}
