//! What `dropsketch tap` refuses, warns of, or stops for.

use std::net::UdpSocket;

use dropsketch::config::Direction;
use dropsketch::flow::frame;
use dropsketch::switch::Switch;
use dropsketch::target::{Bank, Mode, TapState};

use crate::flow;
use crate::rig::{PAIR, Tap, plain_pair, run, set_option, wire};

pub async fn what_a_host_cannot_do_is_refused() {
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

pub async fn a_vanished_interface_is_an_error_and_a_flap_is_not() {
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

pub async fn a_new_interface_under_the_old_name_is_an_error_and_a_renaming_is_not() {
    let (tap, client) = plain_pair().await;
    for line in ["near down", "near name old", "old up"] {
        run(&format!("ip link set {line}"));
    }
    wire("old").send(&frame::build(&flow(0), b"data")).unwrap();
    assert_eq!(tap.read(&client, "A", Bank::Zero).await.0.total(), 1);

    // No read may succeed from now on: it would lack the packets of the new interface.
    run("ip link add name near type veth peer name other");
    assert!(client.read_table("ds_egress_taps").await.is_err());
    let (code, log) = tap.finish();
    assert_eq!(code, Some(1));
    assert!(
        log.contains("another interface has taken its name"),
        "{log}"
    );
}

pub async fn an_open_address_needs_tls_or_a_flag() {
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

pub async fn a_bad_start_names_its_cause() {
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

pub async fn offload_gets_a_warning() {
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
    set_option(&socket, libc::SOL_UDP, libc::UDP_SEGMENT, 1000);
    socket.send_to(&[0; 5000], "192.0.2.2:9").unwrap();
    tap.read(&client, "A", Bank::Zero).await;
    tap.signal(libc::SIGTERM);
    let (_, log) = tap.finish();
    assert!(
        log.contains("a packet of 5028 bytes is over the MTU"),
        "{log}"
    );
}

pub async fn frames_that_bypass_the_tap_get_a_warning() {
    const PACKET_QDISC_BYPASS: i32 = 20;
    let (mut tap, client) = plain_pair().await;
    let near = wire("near");
    set_option(&near, libc::SOL_PACKET, PACKET_QDISC_BYPASS, 1);
    for _ in 0..70 {
        for _ in 0..100 {
            near.send(&frame::build(&flow(0), b"data")).unwrap();
        }
        tokio::time::sleep(std::time::Duration::from_millis(120)).await;
    }
    assert!(tap.read(&client, "A", Bank::Zero).await.0.is_zero());
    assert_eq!(tap.read(&client, "B", Bank::Zero).await.0.total(), 7000);
    tap.signal(libc::SIGTERM);
    tap.wait_for("PACKET_QDISC_BYPASS");
    assert!(tap.log.contains("left near without passing"), "{}", tap.log);
}
