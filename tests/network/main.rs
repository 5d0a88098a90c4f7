//! `watch` and `check` on Linux hosts around a router, whose own counters are the truth.
//!
//! The collector runs on a tapped host, so its connections pass the taps.

#[cfg(target_os = "linux")]
mod check;
#[cfg(target_os = "linux")]
mod conditions;
#[cfg(target_os = "linux")]
mod restarts;
#[cfg(target_os = "linux")]
mod rig;
#[cfg(target_os = "linux")]
mod servers;
#[path = "../support/mod.rs"]
mod support;
#[cfg(target_os = "linux")]
mod talk;
#[cfg(target_os = "linux")]
mod watch;

#[cfg(target_os = "linux")]
fn main() {
    use support::{Need, test};

    let ethtool = Need::Tool("ethtool");
    let mut tests = Vec::new();
    macro_rules! add {
        ($need:expr; $($body:path),* $(,)?) => {
            tests.extend([$(test(stringify!($body), &[$need, ethtool], $body)),*]);
        };
    }
    add![Need::Namespaces;
        watch::lists_exactly_the_true_victims,
        check::finds_offloads,
        servers::a_tap_that_local_users_can_drive_says_so,
    ];
    add![Need::Ebpf;
        watch::a_router_that_zeroes_the_dscp_makes_no_victim,
        watch::a_router_that_admits_only_ef_ends_the_marking,
        watch::a_bad_rule_leaves_the_taps_as_they_were,
        check::its_match_makes_third_hosts_harmless,
        check::finds_an_untapped_path,
        check::finds_what_the_router_does,
        conditions::a_queue_of_measured_packets_is_not_loss,
        conditions::a_queue_of_other_packets_is_not_loss,
        conditions::a_queue_that_holds_the_collector_too_is_not_loss,
        conditions::bursts_to_a_blocked_port_every_other_epoch_are_ordinary_loss,
        conditions::packets_that_a_router_fragments_are_not_loss,
        conditions::loss_is_listed_though_the_dscp_was_zeroed_from_the_start,
        restarts::loss_is_not_hidden_by_a_new_host,
        restarts::loss_is_not_hidden_by_a_damaged_state_file,
        servers::idle_connections_lock_nobody_out_and_are_closed,
        servers::every_address_is_served_without_ipv6_too,
    ];
    macro_rules! with_each_tap {
        ($for_sockets:expr; $($body:path),* $(,)?) => {
            let taps = [("socket", rig::SOCKET, $for_sockets), ("kernel", rig::KERNEL, Need::Ebpf)];
            for (tap, flags, need) in taps {
                $(tests.push(test(format!("{}::{tap}", stringify!($body)), &[need, ethtool], move || $body(flags)));)*
            }
        };
    }
    with_each_tap![Need::Namespaces;
        watch::marking_ends_with_watch_however_that_ends,
        check::finds_a_wrong_port_and_swapped_directions,
    ];
    with_each_tap![Need::Kernel(can_nftables_set_the_flag);
        watch::the_reserved_flag_leaves_the_dscp_alone,
    ];
    support::run(tests)
}

/// Whether this kernel lets an nftables rule change the reserved flag of IPv4.
#[cfg(target_os = "linux")]
fn can_nftables_set_the_flag() -> bool {
    let script = "nft 'table netdev t { chain c { type filter hook egress device lo priority 0; \
        ip frag-off set ip frag-off | 0x8000 counter; }; }'; \
        echo > /dev/udp/127.0.0.1/9; nft list ruleset";
    let place = support::namespaces::Namespace::new().unwrap();
    !place.run("bash", script).unwrap().contains("packets 0")
}

#[cfg(not(target_os = "linux"))]
fn main() {
    support::run(vec![
        support::test("linux", &[], || unreachable!()).with_ignored_flag(true),
    ])
}
