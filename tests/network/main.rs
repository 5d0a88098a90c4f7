//! `watch` and `check` on Linux hosts around a router, whose own counters are the truth.
//!
//! The collector runs on a tapped host, so its connections pass the taps.

#[cfg(target_os = "linux")]
mod check;
#[cfg(target_os = "linux")]
mod net;
#[path = "../support/mod.rs"]
mod support;
#[cfg(target_os = "linux")]
mod talk;
#[cfg(target_os = "linux")]
mod watch;

#[cfg(target_os = "linux")]
fn main() {
    use support::{Need, test};

    let needs = [Need::Namespaces, Need::Tool("ethtool")];
    macro_rules! tests {
        ($($body:path),* $(,)?) => { vec![$(test(stringify!($body), &needs, $body)),*] };
    }
    let mut tests = tests![
        watch::lists_exactly_the_true_victims,
        watch::a_router_that_zeroes_the_dscp_makes_no_victim,
        watch::a_router_that_admits_only_ef_ends_the_marking,
        watch::a_bad_rule_leaves_the_taps_as_they_were,
        check::its_match_makes_third_hosts_harmless,
        check::finds_an_untapped_path,
        check::finds_what_the_router_does,
        check::finds_offloads,
    ];
    macro_rules! with_each_tap {
        ($($body:path),* $(,)?) => {
            for (tap, flags) in [("socket", net::SOCKET), ("kernel", net::KERNEL)] {
                $(tests.push(test(format!("{}::{tap}", stringify!($body)), &needs, move || $body(flags)));)*
            }
        };
    }
    with_each_tap![
        watch::marking_ends_with_watch_however_that_ends,
        check::finds_a_wrong_port_and_swapped_directions,
    ];
    let sets_the_flag = Need::Kernel(can_nftables_set_the_flag);
    for (tap, flags, need) in [
        ("socket", net::SOCKET, sets_the_flag),
        ("kernel", net::KERNEL, needs[0]),
    ] {
        let name = format!("watch::the_reserved_flag_leaves_the_dscp_alone::{tap}");
        let body = move || watch::the_reserved_flag_leaves_the_dscp_alone(flags);
        tests.push(test(name, &[need, needs[1]], body));
    }
    support::run(tests)
}

/// Whether this kernel lets an nftables rule change the reserved flag of IPv4.
#[cfg(target_os = "linux")]
fn can_nftables_set_the_flag() -> bool {
    let script = "ip link set lo up; \
        nft 'table netdev t { chain c { type filter hook egress device lo priority 0; \
        ip frag-off set ip frag-off | 0x8000 counter; }; }'; \
        echo > /dev/udp/127.0.0.1/9; nft list ruleset";
    let mut unshare = std::process::Command::new("unshare");
    !support::commands::succeed(unshare.args(["--net", "bash", "-c", script])).contains("packets 0")
}

#[cfg(not(target_os = "linux"))]
fn main() {
    support::run(vec![
        support::test("linux", &[], || unreachable!()).with_ignored_flag(true),
    ])
}
