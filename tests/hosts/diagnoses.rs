//! What `check` says of NAT, fragmentation, and traffic that hosts count never or twice.

use std::net::UdpSocket;
use std::process::Command;

use crate::checking::{Checked, SETTINGS, Steady};
use crate::fleet::{Fleet, start_in};
use crate::namespaces::{FORWARD, Namespace};
use crate::support::commands::Running;
use crate::support::{Need, test};

const PAIR: &str = "a->b";
const SOCKETS: &str = "--packet-socket --nftables";

pub fn tests() -> Vec<libtest_mimic::Trial> {
    let needs = [Need::Ebpf, Need::Tool("ethtool"), Need::Tool("ping")];
    macro_rules! named {
        ($($body:ident),* $(,)?) => {
            vec![$(test(concat!("diagnoses::", stringify!($body)), &needs, $body)),*]
        };
    }
    named![
        nat_is_named_between_hosts,
        nat_is_named_between_hosts_that_use_sockets,
        nat_is_named_in_a_segment,
        nat_is_named_in_a_segment_whose_scope_it_leaves,
        a_few_renamed_flows_are_found_among_too_many_to_list,
        a_blocked_service_is_a_problem_but_is_not_called_nat,
        fragmentation_is_named,
        containers_are_missed_and_third_parties_are_not,
        an_overlay_and_the_interface_below_it_count_twice,
        a_host_gets_advice_for_a_host,
    ]
}

/// The hosts a and b, each with `keys`. `N` in those stands for the host's number.
fn hosts(keys: &str) -> String {
    let host = |(name, n): (&str, &str)| {
        let keys = keys.replace('N', n);
        format!("  {name}: {{address: 'p4runtime://10.{n}.0.2:9559', {keys}}}\n")
    };
    let hosts = String::from_iter([("a", "1"), ("b", "2")].map(host));
    format!("{SETTINGS}hosts:\n{hosts}")
}

/// The way from a to b as a segment with `keys`, which is named as their pair would be.
fn segment(keys: &str) -> String {
    format!(
        "{SETTINGS}switches:
  a: {{address: 'p4runtime://10.1.0.2:9559'}}
  b: {{address: 'p4runtime://10.2.0.2:9559'}}
taps:
  out: {{switch: a, interface: eth0, direction: egress}}
  in: {{switch: b, interface: eth0, direction: ingress, clear_colour: true}}
segments:
  '{PAIR}': {{upstream: out, downstream: in, {keys}}}"
    )
}

/// Three hosts, of which the third is in no config.
fn fleet() -> Fleet {
    Fleet::new(3, |_| String::new())
}

/// Starts the taps of a and b with `config`.
fn taps(fleet: &Fleet, config: &str, flags: &str) -> [Running; 2] {
    std::fs::write(fleet.config(), config).unwrap();
    [0, 1].map(|host| fleet.tap_with(&fleet.network.hosts[host], flags))
}

fn check(fleet: &Fleet) -> Checked {
    let run = || Ok(Checked::by(&mut fleet.command("check --format json")));
    fleet.network.hosts[0].within(run).unwrap()
}

fn ping_b(from: &Namespace) -> Running {
    let words = "-q -i 0.2 -w 600 10.2.0.2".split(' ');
    start_in(from, Command::new("ping").args(words))
}

fn ip(place: &Namespace, lines: &str) {
    place.run("ip -batch -", lines).unwrap();
}

fn nat_is_named(config: &str, flags: &str) {
    let fleet = fleet();
    let ([a, b, _], router) = (&fleet.network.hosts[..], &fleet.network.router) else {
        unreachable!()
    };
    for host in [a, b].into_iter().filter(|_| flags == SOCKETS) {
        host.run("ethtool -K eth0 tso off gro off", "").unwrap();
    }
    let _taps = taps(&fleet, config, flags);
    for rule in [
        "meta l4proto udp masquerade random",
        "snat to 10.2.0.1",
        // The colour is no help here, but the ports are.
        "meta l4proto udp masquerade\n add rule ip nat wipe meta l4proto udp ip dscp set 0",
    ] {
        let script = format!(
            "flush ruleset\n add table ip nat
             add chain ip nat out {{ type nat hook postrouting priority 100; }}
             add chain ip nat wipe {{ type filter hook forward priority 0; }}
             add rule ip nat out oifname to2 {rule}\n"
        );
        router.run("nft -f -", &script).unwrap();
        let _traffic = (
            ping_b(a),
            Steady::udp((a, "10.1.0.2"), (b, "10.2.0.2:7000"), 9),
        );
        let words = ["translation: ", "NAT", "10.1.0.2:", "becoming 10.2.0.1:"];
        check(&fleet).finds(PAIR, &words);
    }
}

fn nat_is_named_between_hosts() {
    nat_is_named(&hosts("interface: eth0"), "");
}

fn nat_is_named_between_hosts_that_use_sockets() {
    nat_is_named(&hosts("interface: eth0"), SOCKETS);
}

fn nat_is_named_in_a_segment() {
    nat_is_named(&segment("except: [link_local, {proto: icmp6}]"), "");
}

fn nat_is_named_in_a_segment_whose_scope_it_leaves() {
    nat_is_named(&segment("match: {src: 10.1.0.2, dst: 10.2.0.2}"), "");
}

fn a_few_renamed_flows_are_found_among_too_many_to_list() {
    let fleet = fleet();
    let ([a, b, _], router) = (&fleet.network.hosts[..], &fleet.network.router) else {
        unreachable!()
    };
    let _taps = taps(&fleet, &hosts("interface: eth0"), "");
    // The flows differ in their source port, and take turns.
    let open = || (0..400).map(|_| UdpSocket::bind("10.1.0.2:0")).collect();
    let senders: Vec<UdpSocket> = a.within(open).unwrap();
    let _receiver = b.within(|| UdpSocket::bind("10.2.0.2:7001")).unwrap();
    let mut turns = (0..senders.len()).cycle();
    let _crowd = Steady::repeat(move || {
        for turn in turns.by_ref().take(20) {
            senders[turn].send_to(b"data", "10.2.0.2:7001").unwrap();
        }
    });
    let script = "add table ip nat
                  add chain ip nat out { type nat hook postrouting priority 100; }
                  add rule ip nat out udp dport 7002 masquerade random\n";
    router.run("nft -f -", script).unwrap();
    ip(router, "link set to2 mtu 1280\n");
    for (to, bytes, words) in [
        ("10.2.0.2:7002", 9, "becoming 10.2.0.1:"),
        ("10.2.0.2:7003", 1400, "are fragmented"),
    ] {
        let _one = Steady::udp((a, "10.1.0.2"), (b, to), bytes);
        check(&fleet).finds(PAIR, &[words]);
    }
}

fn a_blocked_service_is_a_problem_but_is_not_called_nat() {
    let fleet = fleet();
    let [a, b, c] = &fleet.network.hosts[..] else {
        unreachable!()
    };
    let _taps = taps(&fleet, &hosts("interface: eth0"), "");
    let rule = "ip saddr 10.1.0.2 udp dport 7000 drop";
    fleet.network.router.filter(FORWARD, rule).unwrap();
    // The third host reaches the same service at the same rate, as a translated flow would. The
    // blocked one is many flows, so that it outnumbers the pings however slow its threads are.
    let mut traffic = vec![Steady::udp((c, "10.3.0.2"), (b, "10.2.0.2:7000"), 9)];
    traffic.extend([(); 8].map(|()| Steady::udp((a, "10.1.0.2"), (b, "10.2.0.2:7000"), 9)));
    let _ping = ping_b(a);
    check(&fleet).finds(PAIR, &["path: nearly everything", "10.2.0.2:7000 udp"]);
}

fn fragmentation_is_named() {
    let fleet = fleet();
    let [a, b, _] = &fleet.network.hosts[..] else {
        unreachable!()
    };
    ip(&fleet.network.router, "link set to2 mtu 1280\n");
    let _traffic = Steady::udp((a, "10.1.0.2"), (b, "10.2.0.2:7000"), 1400);
    // A scope with a port leaves the fragments out.
    for config in [
        hosts("interface: eth0"),
        segment("match: {proto: udp, dport: 7000}"),
    ] {
        let _taps = taps(&fleet, &config, "");
        check(&fleet).finds(PAIR, &["are fragmented", "10.2.0.2:7000 udp", "one MTU"]);
    }
}

fn containers_are_missed_and_third_parties_are_not() {
    let fleet = fleet();
    let ([a, b, c], router) = (&fleet.network.hosts[..], &fleet.network.router) else {
        unreachable!()
    };
    // Each host routes 172.N.0.0/16 to a container, and b routes 192.0.2.0/24 on to a gateway.
    let [in_a, in_b] = [(a, 1), (b, 2)].map(|(host, n)| {
        let inner = Namespace::new().unwrap();
        host.cable("pod", &inner, "eth0", "").unwrap();
        host.run("tee /proc/sys/net/ipv4/ip_forward", "1").unwrap();
        ip(host, &format!("address add 172.{n}.0.1/16 dev pod\n"));
        let lines =
            format!("address add 172.{n}.0.2/16 dev eth0\nroute add default via 172.{n}.0.1\n");
        ip(&inner, &lines);
        ip(
            router,
            &format!("route add 172.{n}.0.0/16 via 10.{n}.0.2\n"),
        );
        inner
    });
    ip(&in_b, "address add 192.0.2.9/32 dev lo\n");
    ip(b, "route add 192.0.2.0/24 via 172.2.0.2\n");
    ip(router, "route add 192.0.2.0/24 via 10.2.0.2\n");

    let running = taps(&fleet, &hosts("interface: eth0"), "");
    let _ordinary = [
        Steady::udp((a, "10.1.0.2"), (b, "10.2.0.2:7000"), 9),
        Steady::udp((b, "10.2.0.2"), (a, "10.1.0.2:7000"), 9),
        Steady::udp((a, "10.1.0.2"), (c, "10.3.0.2:7000"), 9),
        Steady::udp((c, "10.3.0.2"), (b, "10.2.0.2:7000"), 9),
        Steady::udp((a, "10.1.0.2"), (&in_b, "192.0.2.9:7000"), 9),
    ];
    let checked = check(&fleet);
    checked.believes(PAIR);
    checked.believes("b->a");
    assert!(
        checked
            .remarks(PAIR, "note")
            .concat()
            .contains("192.0.2.9:7000")
    );

    let _containers = Steady::udp((&in_a, "172.1.0.2"), (&in_b, "172.2.0.2:7001"), 9);
    let checked = check(&fleet);
    let fix = "add 172.1.0.2 to the `owns` of a and 172.2.0.2 to the `owns` of b";
    checked.finds(
        PAIR,
        &[
            "from a to b uncounted, in 1 flow",
            "172.2.0.2:7001 udp",
            fix,
        ],
    );
    checked.believes("b->a");

    drop(running);
    let _taps = taps(
        &fleet,
        &hosts("interface: eth0, owns: [10.N.0.2, 172.N.0.0/16]"),
        "",
    );
    check(&fleet).believes(PAIR);
}

fn an_overlay_and_the_interface_below_it_count_twice() {
    let fleet = fleet();
    let [a, b, _] = &fleet.network.hosts[..] else {
        unreachable!()
    };
    for (host, n) in [(a, 1), (b, 2)] {
        let other = 3 - n;
        let lines = format!(
            "link add vx0 type vxlan id 7 remote 10.{other}.0.2 dstport 7777
             address add 172.16.0.{n}/24 dev vx0\nlink set vx0 up
             link add mv0 link eth0 type macvlan
             address add 10.{n}.0.3/32 dev mv0\nlink set mv0 up
             route add 10.{other}.0.3 via 10.{n}.0.1 dev mv0 onlink\n"
        );
        ip(host, &lines);
    }
    let _traffic = [
        Steady::udp((a, "172.16.0.1"), (b, "172.16.0.2:7000"), 9),
        Steady::udp((a, "10.1.0.3"), (b, "10.2.0.3:7000"), 9),
    ];
    let check_with = |keys| {
        let _taps = taps(&fleet, &hosts(keys), "");
        check(&fleet)
    };
    let stacked = check_with("interface: [eth0, mv0], owns: [10.N.0.0/24]");
    let twice = "on host a, mv0 lies on eth0 and both are tapped";
    assert!(stacked.remarks(PAIR, "problem").concat().contains(twice));

    let twice = check_with("interface: [eth0, vx0], owns: [10.N.0.0/24, 172.16.0.N]");
    let problems = twice.remarks(PAIR, "problem");
    assert_eq!(problems.len(), 2, "{problems:#?}");
    for (problem, host) in problems.iter().zip(["a", "b"]) {
        let fix = format!("only one of vx0 and eth0 under the `interface` of {host}");
        let words = ["vx0 are counted twice", "10.2.0.2:7777 udp", &fix];
        assert!(words.iter().all(|it| problem.contains(it)), "{problem}");
    }
    let uncounted = check_with("interface: [eth0, vx0], owns: [10.N.0.0/24]");
    uncounted.finds(PAIR, &["172.16.0.2:7000 udp", "list only vx0"]);
    check_with("interface: vx0, owns: [172.16.0.N]").believes(PAIR);
}

fn a_host_gets_advice_for_a_host() {
    let fleet = fleet();
    std::fs::write(fleet.config(), hosts("interface: eth0")).unwrap();
    let unreachable = check(&fleet);
    unreachable.finds(PAIR, &["host a: cannot reach it", "`dropsketch tap`"]);

    let other = hosts("interface: eth0").replace("victims: 60", "victims: 90");
    let running = taps(&fleet, &other, "");
    std::fs::write(fleet.config(), hosts("interface: eth0")).unwrap();
    let mismatched = check(&fleet);
    mismatched.finds(PAIR, &["host a: ", "restart its `dropsketch tap`"]);

    drop(running);
    let _taps = taps(&fleet, &hosts("interface: eth0"), "");
    let silent = check(&fleet);
    silent.finds(PAIR, &["send traffic from a to b", "`owns`"]);
    for checked in [unreachable, mismatched, silent] {
        let all = ["ok", "note", "problem"].map(|weight| checked.remarks(PAIR, weight).concat());
        for word in ["switch", "deploy", "pipeline", " port", "direction"] {
            assert!(!all.concat().contains(word), "{word} in {all:#?}");
        }
    }
}
