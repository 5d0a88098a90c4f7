//! The software tap against independent P4Runtime software, and on real Linux interfaces.

#[cfg(target_os = "linux")]
mod cells;
#[cfg(target_os = "linux")]
mod checking;
#[cfg(target_os = "linux")]
mod diagnoses;
#[cfg(target_os = "linux")]
mod faults;
#[cfg(target_os = "linux")]
mod hook;
#[cfg(target_os = "linux")]
mod inject;
#[cfg(target_os = "linux")]
mod install;
#[cfg(target_os = "linux")]
mod links;
#[cfg(target_os = "linux")]
mod live;
#[cfg(target_os = "linux")]
mod pairs;
#[cfg(target_os = "linux")]
mod reasons;
#[cfg(target_os = "linux")]
mod rig;
#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::process::Command;

use dropsketch::config::{Config, Direction};
use dropsketch::flow::Flow;
use dropsketch::switch::Switch;
use dropsketch::tap::{Counter, ServerOptions};
use dropsketch::target::{Bank, Span, TapState};
use serde_json::json;
use support::{Need, test};
#[cfg(target_os = "linux")]
use support::{fleet, namespaces};

fn main() {
    let tests = [
        test(
            "finsy_reads_and_writes_the_tap",
            &[Need::Python("finsy")],
            finsy_reads_and_writes_the_tap,
        ),
        test(
            "our_protos_match_the_published_descriptors",
            &[Need::Python("p4.v1, google.rpc")],
            our_protos_match_the_published_descriptors,
        ),
    ];
    #[cfg(target_os = "linux")]
    let tests = tests.into_iter().chain(live_tests());
    support::run(Vec::from_iter(tests));
}

#[cfg(target_os = "linux")]
fn live_tests() -> Vec<libtest_mimic::Trial> {
    let mut tests = Vec::new();
    macro_rules! isolated {
        ($uses_sockets:expr, $needs:expr; $($body:path),* $(,)?) => {
            let (uses_sockets, needs) = ($uses_sockets, $needs);
            let way = if uses_sockets { "sockets" } else { "ebpf" };
            tests.extend([$(test(format!("{}::{way}", stringify!($body)), needs, move || {
                rig::isolated(uses_sockets, $body)
            })),*]);
        };
    }
    for (uses_sockets, need) in [(false, Need::Ebpf), (true, Need::Namespaces)] {
        isolated![uses_sockets, &[need];
            live::a_read_has_every_packet_sent_before_it,
            live::a_stripped_tag_still_counts_towards_the_limit,
            live::a_loopback_packet_counts_once_each_way,
            live::a_link_without_ethernet_headers_counts,
            faults::frames_that_bypass_the_tap_get_a_warning,
            faults::a_vanished_interface_is_an_error_and_a_flap_is_not,
            faults::a_new_interface_under_the_old_name_is_an_error_and_a_renaming_is_not,
        ];
        isolated![uses_sockets, &[need, Need::Tool("ethtool")];
            links::segments_that_are_joined_unannounced_are_missed_and_not_lost,
            links::a_packet_that_an_ifb_device_hands_back_counts_once,
            links::an_ethernet_header_on_a_link_that_has_none_is_skipped,
        ];
    }
    let behind_a_tag = Need::Kernel(live::can_nftables_write_behind_a_tag);
    for (uses_sockets, need) in [(false, Need::Ebpf), (true, behind_a_tag)] {
        isolated![uses_sockets, &[need]; live::a_tag_in_the_frame_does_not_hide_it_from_colouring];
    }
    isolated![true, &[Need::Namespaces];
        live::kernel_drops_are_missed_and_not_lost,
        live::nftables_marks_and_clears_and_is_removed,
        faults::what_a_host_cannot_do_is_refused,
        faults::an_open_address_needs_tls_or_a_flag,
        faults::a_bad_start_names_its_cause,
    ];
    isolated![true, &[Need::Namespaces, Need::Tool("ethtool")]; faults::offload_gets_a_warning];
    isolated![false, &[Need::Ebpf];
        cells::every_sketch_and_mode_gives_the_cells_of_the_library,
        hook::other_programs_still_run_and_a_kill_leaves_nothing,
        hook::a_reset_zeroes_the_kernels_banks,
        hook::a_kernel_without_tcx_is_given_no_program,
        links::a_redirect_by_a_filter_is_missed_and_not_lost,
        links::a_redirect_by_a_program_is_found_and_a_full_queue_is_not_taken_for_one,
        cells::scopes_pick_the_taps_of_the_library,
        cells::no_update_is_lost_between_cpus_or_to_a_reader,
    ];
    isolated![false, &[Need::Ebpf, Need::Tool("setpriv")]; hook::capabilities_decide_how_it_counts];
    isolated![false, &[Need::Ebpf, Need::Shared]; cells::every_capture_gives_the_cells_of_the_library];
    isolated![false, &[Need::Ebpf, Need::Tool("ethtool")]; links::wifi_gets_a_warning];
    isolated![false, &[Need::Ebpf, Need::Tool("ethtool"), Need::Kernel(links::has_cake)];
        links::cake_gets_a_warning,
    ];
    macro_rules! routed {
        ($needs:expr; $($body:path),* $(,)?) => {
            tests.extend([$(test(stringify!($body), $needs, $body)),*]);
        };
    }
    routed![&[Need::Ebpf, Need::Tool("ethtool"), Need::Tool("setpriv")];
        pairs::two_hundred_epochs_equal_the_router_while_a_tap_is_killed,
        pairs::the_demo_finds_its_victims_and_their_causes,
        install::certificates_and_the_unit_lead_to_a_report,
    ];
    routed![&[Need::Ebpf, Need::Kernel(links::has_xfrm_interfaces)];
        links::an_xfrm_interface_counts_and_clears,
    ];
    tests.extend(diagnoses::tests());
    tests.extend(reasons::tests());
    tests
}

fn python(script: &str, argument: &str) -> String {
    let script = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/hosts")
        .join(script);
    let mut command = Command::new("python3");
    // gRPC would send even a loopback call to a proxy that the environment names.
    let output = command
        .arg(script)
        .arg(argument)
        .env("no_grpc_proxy", "127.0.0.1")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn our_protos_match_the_published_descriptors() {
    let output = python("descriptors.py", concat!(env!("OUT_DIR"), "/wire.binpb"));
    let compared: usize = output.trim().parse().unwrap_or_else(|_| panic!("{output}"));
    assert!(compared > 120, "only {compared} things were compared");
}

fn finsy_reads_and_writes_the_tap() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let config = Config::parse("test", "sketch: {d: 3, m: 26, k: 2}\nmax_taps: 2").unwrap();
    let counter = Counter::new(&config).unwrap();
    let mut tap = TapState::default();
    (tap.index, tap.run) = (1, 0xfeed_beef);
    let server = runtime.block_on(async {
        counter
            .write(&[tap.to_entry(Direction::Ingress, 300)])
            .await
            .unwrap();
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        counter.serve(listener, &ServerOptions::default()).unwrap()
    });
    for number in 0..40 {
        counter.count_flow(300, Direction::Ingress, &flow(number), Bank::Zero, 1 << 33);
    }

    let seen = python("read_with_finsy.py", &server.address().authority());
    let seen: serde_json::Value = serde_json::from_str(&seen).unwrap();
    assert_eq!(seen["primary"], true);
    assert_eq!(seen["taps"], json!([[300, 0xfeed_beef_u32]]));
    assert_eq!(seen["default"], json!([counter.layout().signature()]));
    assert_eq!(seen["one"], json!({"ds_totals": [[4, 20_u64 << 33]]}));
    assert_eq!(
        seen["totals"],
        json!({"ds_totals": seen["all"]["ds_totals"]})
    );
    let mut registers = vec![("ds_totals".to_owned(), 10), ("ds_missed".to_owned(), 4)];
    for (family, sketch) in counter.layout().empty().families() {
        registers.push((format!("ds_{family}_cells"), 4 * sketch.cells().len()));
    }
    for (register, len) in registers {
        let theirs = &seen["all"][&register];
        let span = Span {
            register,
            start: 0,
            len,
        };
        let ours = runtime
            .block_on(counter.read_registers(&[span]))
            .unwrap()
            .concat();
        assert_eq!(*theirs, json!(Vec::from_iter(ours.iter().enumerate())));
    }

    assert_eq!(seen["second_insert"], "ALREADY_EXISTS");
    let written = runtime
        .block_on(counter.read_table("ds_egress_taps"))
        .unwrap();
    assert_eq!(written, [tap.to_entry(Direction::Egress, 9)]);
}

/// A UDP flow: IPv4 for even numbers, and IPv6 for odd ones.
fn flow(number: u16) -> Flow {
    let [src, dst] =
        [["192.0.2.1", "192.0.2.2"], ["2001:db8::1", "2001:db8::2"]][usize::from(number % 2)];
    Flow {
        src: src.parse().unwrap(),
        dst: dst.parse().unwrap(),
        proto: 17,
        sport: 1000 + number,
        dport: 9,
    }
}
