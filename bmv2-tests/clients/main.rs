//! The Thrift and P4Runtime clients, and the launcher, against real BMv2.

#[cfg(target_os = "linux")]
mod cases;
#[cfg(target_os = "linux")]
mod launcher;
#[cfg(target_os = "linux")]
mod rig;
#[path = "../../tests/support/mod.rs"]
mod support;

#[cfg(target_os = "linux")]
fn main() {
    use dropsketch::config::Protocol::{self, P4Runtime, Thrift};
    use support::Need;

    let mut tests = Vec::new();
    macro_rules! add {
        ($protocols:expr, $extra:expr, $module:ident: $($name:ident),*) => {$(
            for protocol in $protocols {
                let tool = if protocol == Thrift { "simple_switch" } else { "simple_switch_grpc" };
                let needs = [&[Need::P4Tool("p4c"), Need::P4Tool(tool)][..], $extra].concat();
                let name = format!("{protocol}::{}", stringify!($name));
                tests.push(support::test(name, &needs, move || {
                    tokio::runtime::Runtime::new().unwrap().block_on($module::$name(protocol));
                }));
            }
        )*};
    }
    const BOTH: [Protocol; 2] = [Thrift, P4Runtime];
    add!(BOTH, &[], cases:
        an_empty_switch_takes_a_program_and_entries,
        registers_are_exact_and_a_load_zeroes_them,
        a_replaced_program_is_never_misread,
        a_stopped_switch_times_out_and_a_dead_one_is_unreachable,
        the_wrong_protocol_is_an_error_and_harms_nothing
    );
    add!([Thrift], &[], cases:
        without_swap_only_the_running_program_loads,
        a_switch_whose_constants_were_erased_gets_no_taps
    );
    add!([P4Runtime], &[], cases:
        another_controller_is_displaced_only_on_request,
        without_a_cpu_port_the_probes_are_reported_lost,
        probes_pass_through_controller_headers
    );
    add!(BOTH, &[], launcher: frames_come_out_in_order_and_nothing_is_left_behind);
    add!([Thrift], &[], launcher: a_bad_start_shows_the_switchs_own_words);
    add!(BOTH, &[Need::Namespaces], launcher: a_switch_in_a_namespace_is_reached_only_through_loopback);
    support::run(tests);
}

#[cfg(not(target_os = "linux"))]
fn main() {
    support::run(Vec::new());
}
