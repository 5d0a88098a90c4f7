//! What `dropsketch tap` counts and colours on real interfaces.

use std::io::{Read, Write};
use std::net::UdpSocket;

use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::switch::{Device, Switch};
use dropsketch::target::{Bank, Mode, TapState};

use crate::flow;
use crate::rig::{Tap, one_host, plain_pair, run, wire};

pub async fn a_read_has_every_packet_sent_before_it() {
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

pub async fn a_stripped_tag_still_counts_towards_the_limit() {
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

pub async fn a_loopback_packet_counts_once_each_way() {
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
        let flows =
            flows.map(|(key, count)| (Flow::from_key(&key, sketch.profile().key, family), count));
        let udp: Vec<_> = flows
            .filter(|(flow, _)| flow.proto == 17)
            .map(|(_, count)| count)
            .collect();
        assert_eq!(udp, [7], "{name}");
    }
}

pub async fn a_link_without_ethernet_headers_counts() {
    let mut tun = crate::links::virtual_link(libc::IFF_TUN);
    let tap = Tap::start("A: {switch: h, interface: tun0, direction: ingress}", &[]);
    let (client, mut expected) = (tap.connect().await, tap.empty());
    client.write(&[tap.entry("A", Mode::Plain)]).await.unwrap();
    for flow in [flow(0), flow(1)] {
        tun.write_all(&frame::build(&flow, b"data")[14..]).unwrap();
        expected.add(&flow, 1);
    }
    assert!(tap.read(&client, "A", Bank::Zero).await.0 == expected);
}

pub async fn kernel_drops_are_missed_and_not_lost() {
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

pub async fn nftables_marks_and_clears_and_is_removed() {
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

/// Whether this kernel lets an nftables rule change the IP header behind a tag in the frame.
pub fn can_nftables_write_behind_a_tag() -> bool {
    let (sender, receiver) = std::sync::mpsc::channel();
    crate::rig::isolated(true, async move || {
        let (near, far) = (wire("near"), wire("far"));
        let table = "table netdev t { chain c { type filter hook egress device near priority 0; \
                     ether type 8021q vlan type ip ip dscp set 1; }; }";
        crate::support::commands::succeed(std::process::Command::new("nft").arg(table));
        let mut bytes = frame::build(&flow(0), b"data");
        near.send(&[&bytes[..12], &[0x81, 0, 0, 5], &bytes[12..]].concat())
            .unwrap();
        (&far).read_exact(&mut bytes).unwrap();
        sender.send(bytes[15] == 4).unwrap();
    });
    receiver.recv().unwrap()
}

pub async fn a_tag_in_the_frame_does_not_hide_it_from_colouring() {
    let taps = "A: {switch: h, interface: near, direction: egress}, B: {switch: h, interface: far, direction: ingress}";
    let (near, far) = (wire("near"), wire("far"));
    for colour in ["dscp", "reserved_flag"] {
        let settings = format!(
            "sketch: {{d: 3, m: 26, k: 2}}\ncolour: {{ipv4: {colour}}}\n\
             segments: {{s: {{upstream: A, downstream: B, match: {{proto: udp, sport: 1000-1005}}}}}}"
        );
        let tap = Tap::of(&one_host(&settings, taps), &["--nftables"]);
        let device = Device::open(Box::new(tap.connect().await), &tap.config, "h");
        let (device, mut state) = (device.await.unwrap(), TapState::default());
        state.mode = Mode::Mark(Bank::One);
        let mut states = [("A".to_owned(), state)];
        device.install(&mut states).await.unwrap();
        for tag in [&[][..], &[0x81, 0, 0, 5], &[0x88, 0xa8, 0, 5]] {
            for number in 0..8 {
                let mut wanted = frame::build(&flow(number), b"data");
                near.send(&[&wanted[..12], tag, &wanted[12..]].concat())
                    .unwrap();
                let mut packet = frame::parse(&wanted, ParseLimits::SOFTWARE).unwrap();
                tap.config.colour.set(&mut packet, &mut wanted, number < 6);
                // The kernel takes the tag off as the frame arrives.
                let mut found = vec![0; wanted.len()];
                (&far).read_exact(&mut found).unwrap();
                assert_eq!(found, wanted, "{colour}, {tag:?}, {number}");
            }
        }
        let totals = device.totals("A", &states[0].1).await.unwrap();
        assert_eq!(totals.packets, [[0, 0], [9, 9]]);
    }
}
