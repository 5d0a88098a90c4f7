//! `dropsketch tap` on real interfaces.

use std::io::Read;
use std::net::UdpSocket;

use dropsketch::config::Direction;
use dropsketch::config::registers::{Bank, Mode, TapState};
use dropsketch::flow::{ParseLimits, frame};
use dropsketch::switch::Switch;
use libtest_mimic::Trial;

use crate::flow;
use crate::rig::{Tap, isolated, run, wire};
use crate::support::{Need, test};

const PAIR: &str = "A: {switch: h, interface: near, direction: egress}, \
                    B: {switch: h, interface: far, direction: ingress}, \
                    C: {switch: h, interface: near, direction: ingress}";

pub fn tests() -> Vec<Trial> {
    macro_rules! isolated {
        ($($name:ident),* $(,)?) => {
            vec![$(test(stringify!($name), &[Need::Namespaces], || isolated($name))),*]
        };
    }
    let mut tests = isolated![
        a_read_has_every_packet_sent_before_it,
        a_stripped_tag_still_counts_towards_the_limit,
        a_loopback_packet_counts_once_each_way,
        kernel_drops_are_missed_and_not_lost,
        nftables_marks_and_clears_and_is_removed,
        what_a_host_cannot_do_is_refused,
        a_vanished_interface_is_an_error_and_a_flap_is_not,
        an_open_address_needs_tls_or_a_flag,
        a_bad_start_names_its_cause,
    ];
    let needs = [Need::Namespaces, Need::Tool("ethtool")];
    tests.push(test("offload_gets_a_warning", &needs, || {
        isolated(offload_gets_a_warning)
    }));
    tests
}

/// Starts the taps of [`PAIR`], which count into bank zero.
async fn plain_pair() -> (Tap, impl Switch) {
    let tap = Tap::start(PAIR, &[]);
    let client = tap.connect().await;
    client
        .write(&["A", "B", "C"].map(|name| tap.entry(name, Mode::Plain)))
        .await
        .unwrap();
    (tap, client)
}

async fn a_read_has_every_packet_sent_before_it() {
    let (tap, client) = plain_pair().await;
    let (near, mut expected) = (wire("near"), tap.empty());
    for round in 0..20 {
        for number in 0..100 + round {
            near.send(&frame::build(&flow(number), b"data")).unwrap();
            expected.add(&flow(number), 1);
        }
        assert!(tap.read(&client, "A", Bank::Zero).await == (expected.clone(), 0));
    }
    assert!(tap.read(&client, "B", Bank::Zero).await == (expected, 0));
    assert!(tap.read(&client, "C", Bank::Zero).await.0.is_zero());
}

async fn a_stripped_tag_still_counts_towards_the_limit() {
    let (tap, client) = plain_pair().await;
    let (near, mut expected) = (wire("near"), tap.empty());
    for tags in 0..=ParseLimits::SOFTWARE.vlan_tags + 1 {
        let mut bytes = frame::build(&flow(tags.into()), b"data");
        bytes.splice(12..12, [0x81, 0, 0, 5].repeat(tags.into()));
        near.send(&bytes).unwrap();
        if let Ok(packet) = frame::parse(&bytes, ParseLimits::SOFTWARE) {
            expected.add(&packet.flow, 1);
        }
    }
    assert_eq!(expected.total(), 5);
    for name in ["A", "B"] {
        assert!(
            tap.read(&client, name, Bank::Zero).await.0 == expected,
            "{name}"
        );
    }
}

async fn a_loopback_packet_counts_once_each_way() {
    let taps = "A: {switch: h, interface: lo, direction: egress}, B: {switch: h, interface: lo, direction: ingress}";
    let tap = Tap::start(taps, &[]);
    let client = tap.connect().await;
    client
        .write(&["A", "B"].map(|name| tap.entry(name, Mode::Plain)))
        .await
        .unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for _ in 0..7 {
        socket
            .send_to(b"data", socket.local_addr().unwrap())
            .unwrap();
    }
    for name in ["A", "B"] {
        // The tap sees its own P4Runtime traffic too, which is TCP.
        let (sketch, _) = tap.read(&client, name, Bank::Zero).await;
        let (family, ipv4) = sketch.families().next().unwrap();
        let flows = ipv4.extract().flows.into_iter();
        let flows = flows.map(|(key, count)| {
            (
                dropsketch::flow::Flow::from_key(&key, sketch.profile().key, family),
                count,
            )
        });
        let udp: Vec<_> = flows
            .filter(|(flow, _)| flow.proto == 17)
            .map(|(_, count)| count)
            .collect();
        assert_eq!(udp, [7], "{name}");
    }
}

async fn kernel_drops_are_missed_and_not_lost() {
    run("ip link set near mtu 65000");
    run("ip link set far mtu 65000");
    let (tap, client) = plain_pair().await;
    let (near, large) = (wire("near"), frame::build(&flow(0), &[0; 60_000]));
    tap.signal(libc::SIGSTOP);
    for _ in 0..2000 {
        near.send(&large).unwrap();
    }
    tap.signal(libc::SIGCONT);
    for name in ["A", "B"] {
        let (sketch, missed) = tap.read(&client, name, Bank::Zero).await;
        assert!(missed > 0 && sketch.total() > 0);
        assert_eq!(sketch.total() as u64 + missed, 2000);
    }
    assert_eq!(tap.read(&client, "C", Bank::Zero).await.1, 0);
    tap.signal(libc::SIGTERM);
    assert!(tap.finish().1.contains("the tap fell behind"));
}

async fn nftables_marks_and_clears_and_is_removed() {
    let taps = "A: {switch: h, interface: near, direction: egress}, \
                B: {switch: h, interface: far, direction: ingress, clear_colour: true}";
    // A bridge after `far` shows the packets once they have been cleared.
    run("ip link add name out type veth peer name end");
    run("ip link add name bridge0 type bridge mcast_snooping 0 nf_call_iptables 0");
    for line in ["far master bridge0", "out master bridge0"] {
        run(&format!("ip link set {line}"));
    }
    for name in ["out", "end", "bridge0"] {
        run(&format!("ip link set {name} addrgenmode none up"));
    }
    let tap = Tap::start(taps, &["--nftables"]);
    let client = tap.connect().await;
    let (near, far, end) = (wire("near"), wire("far"), wire("end"));
    let receive = |mut socket: &socket2::Socket| {
        let mut bytes = vec![0; 2000];
        let length = socket.read(&mut bytes).unwrap();
        bytes[..length].to_vec()
    };
    let with_tos = |number: u16, tos: u8| {
        // Long enough to need no padding, which a bridge may trim.
        let mut bytes = frame::build(&flow(number), &[7; 40]);
        let mut packet = frame::parse(&bytes, ParseLimits::SOFTWARE).unwrap();
        for mask in (0..8).map(|bit| 1 << bit) {
            packet.set_colour(&mut bytes, mask, tos & mask != 0);
        }
        bytes
    };
    let mask = tap.config.colour.mask();
    let mut expected = [tap.empty(), tap.empty()];
    for (round, bank) in [Bank::One, Bank::Zero, Bank::One].into_iter().enumerate() {
        if round == 2 {
            run("nft flush ruleset");
        }
        client
            .write(&[
                tap.entry("A", Mode::Mark(bank)),
                tap.entry("B", Mode::Follow),
            ])
            .await
            .unwrap();
        for (number, tos) in (0..512).map(|number| (number, (number / 2) as u8)) {
            near.send(&with_tos(number, tos)).unwrap();
            let marked = if bank == Bank::One {
                tos | mask
            } else {
                tos & !mask
            };
            assert_eq!(receive(&far), with_tos(number, marked));
            assert_eq!(receive(&end), with_tos(number, tos & !mask));
            expected[bank.index()].add(&flow(number), 1);
        }
    }
    for (name, bank) in [
        ("A", Bank::Zero),
        ("A", Bank::One),
        ("B", Bank::Zero),
        ("B", Bank::One),
    ] {
        assert!(
            tap.read(&client, name, bank).await.0 == expected[bank.index()],
            "{name} {bank:?}"
        );
    }

    // With its rules gone, a packet is counted by the colour that it has and not the one it should have.
    run("nft flush ruleset");
    near.send(&with_tos(0, 0)).unwrap();
    expected[0].add(&flow(0), 1);
    assert!(tap.read(&client, "A", Bank::Zero).await.0 == expected[0]);

    client
        .modify(&[tap.entry("A", Mode::Mark(Bank::Zero))])
        .await
        .unwrap();
    assert!(run("nft list ruleset").contains("dscp set"));
    tap.signal(libc::SIGTERM);
    assert_eq!(tap.finish().0, Some(0));
    assert_eq!(run("nft list ruleset"), "");
}

async fn what_a_host_cannot_do_is_refused() {
    let (tap, client) = plain_pair().await;
    let mut clearing = TapState::default();
    clearing.clear = true;
    let clear =
        |name: &str| clearing.to_entry(tap.config.taps[name].direction, tap.config.taps[name].port);
    let before = client.read_table("ds_egress_taps").await.unwrap();
    for (entry, words) in [
        (tap.entry("A", Mode::Mark(Bank::One)), "with --nftables"),
        (
            tap.entry("B", Mode::Mark(Bank::One)),
            "make an egress tap the first",
        ),
        (clear("A"), "after the last point"),
        (clear("B"), "only with --nftables"),
        (
            TapState::default().to_entry(Direction::Egress, 1),
            "captures no egress on port 1",
        ),
    ] {
        let error = client.write(&[entry]).await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    assert_eq!(client.read_table("ds_egress_taps").await.unwrap(), before);
}

async fn a_vanished_interface_is_an_error_and_a_flap_is_not() {
    let (tap, client) = plain_pair().await;
    run("ip link set near down");
    assert!(tap.read(&client, "A", Bank::Zero).await.0.is_zero());
    run("ip link set near up");
    wire("near").send(&frame::build(&flow(0), b"data")).unwrap();
    assert_eq!(tap.read(&client, "A", Bank::Zero).await.0.total(), 1);

    run("ip link delete near");
    assert!(client.read_table("ds_egress_taps").await.is_err());
    let (code, log) = tap.finish();
    assert_eq!(code, Some(1));
    assert!(log.contains("the interface is gone"), "{log}");
}

async fn an_open_address_needs_tls_or_a_flag() {
    let (code, log) = Tap::start(PAIR, &["--listen", "0.0.0.0:9559"]).finish();
    assert_eq!(code, Some(1));
    assert!(
        log.contains("not loopback") && log.contains("--insecure"),
        "{log}"
    );

    let by_default = Tap::start(PAIR, &[]);
    assert!(
        by_default
            .log
            .contains("serving p4runtime://127.0.0.1:9559")
    );
    drop(by_default);
    let open = Tap::start(PAIR, &["--listen", "0.0.0.0:9559", "--insecure"]);
    assert!(open.log.contains("anyone who reaches"), "{}", open.log);
    open.connect().await.signature().await.unwrap();
}

async fn a_bad_start_names_its_cause() {
    let one = |rest: &str| format!("A: {{switch: h, direction: egress, {rest}}}");
    for (taps, flags, words) in [
        (one("interface: eth9"), &[][..], "no interface \"eth9\""),
        (one("port: 1"), &[], "no tap on an interface"),
        (one("interface: near"), &["--switch", "g"], "no host \"g\""),
        (
            one("interface: near"),
            &["--listen", "9559"],
            "an address and a port",
        ),
        (
            one("interface: near"),
            &["--cert", "/dev/null", "--key", "/dev/null"],
            "holds no certificate",
        ),
        (
            one("interface: near, clear_colour: true"),
            &["--nftables"],
            "cannot clear the colour",
        ),
    ] {
        let (code, log) = Tap::start(&taps, flags).finish();
        assert!(code == Some(1) && log.contains(words), "{log}");
    }
}

async fn offload_gets_a_warning() {
    run("ethtool -K near tso off gro off");
    run("ethtool -K far gro off");
    assert!(!Tap::start(PAIR, &[]).log.contains("offload"));

    run("ethtool -K near tso on");
    run("ethtool -K far gro on");
    let (tap, client) = plain_pair().await;
    assert!(tap.log.contains("`ethtool -K near tso off`"), "{}", tap.log);
    assert!(tap.log.contains("`ethtool -K far gro off`"), "{}", tap.log);

    run("ip address add 192.0.2.1/24 dev near");
    run("ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev near");
    run("ethtool -K near tx-udp-segmentation on");
    let socket = UdpSocket::bind("192.0.2.1:0").unwrap();
    let (fd, segment) = (std::os::fd::AsRawFd::as_raw_fd(&socket), 1000_i32);
    // SAFETY: the value has the size that is given.
    let set = unsafe {
        libc::setsockopt(
            fd,
            libc::SOL_UDP,
            libc::UDP_SEGMENT,
            (&raw const segment).cast(),
            4,
        )
    };
    assert_eq!(set, 0);
    socket.send_to(&[0; 5000], "192.0.2.2:9").unwrap();
    tap.read(&client, "A", Bank::Zero).await;
    tap.signal(libc::SIGTERM);
    let (_, log) = tap.finish();
    assert!(
        log.contains("a packet of 5028 bytes is over the MTU"),
        "{log}"
    );
}
