//! Starting and ending BMv2, and its file and interface ports.

use std::path::Path;

use dropsketch::config::Protocol;
use dropsketch::flow::frame;
use dropsketch::lab::bmv2::{Bmv2, Bmv2Error};

use crate::rig::{bank, builder, deploy, flow};
use crate::support::namespaces::Namespace;

pub async fn frames_come_out_in_order_and_nothing_is_left_behind(protocol: Protocol) {
    let mut bmv2 = builder(protocol).start().unwrap();
    let _client = deploy(&bmv2.config()).await;
    // Some are larger than a FIFO, and all together overflow the switch's queues.
    let frame = |number: u16| {
        frame::build(
            &flow(number),
            &vec![1; if number % 50 == 7 { 65_500 } else { 9 }],
        )
    };
    for (count, port_of) in [
        (1, [2, 2, 2]),
        (150, [1, 2, 1]),
        (70, [1, 1, 1]),
        (0, [1, 1, 1]),
    ] {
        let frames: Vec<_> = (0..count)
            .map(|n| (port_of[usize::from(n % 3)], frame(n)))
            .collect();
        let mut expected: Vec<_> = frames
            .iter()
            .map(|(port, bytes)| (3 - port, bytes.clone()))
            .collect();
        expected.sort_by_key(|(port, _)| *port);
        assert!(bmv2.send(&frames).unwrap() == expected);
    }
    assert!(matches!(
        bmv2.send(&[(3, frame(0))]),
        Err(Bmv2Error::Usage(_))
    ));

    let process = format!("/proc/{}", bmv2.id());
    let folder = std::fs::read_link(format!("{process}/cwd")).unwrap();
    drop(bmv2);
    assert!(!Path::new(&process).exists() && !folder.exists());
}

pub async fn a_bad_start_shows_the_switchs_own_words(protocol: Protocol) {
    let error = builder(protocol)
        .program("absent.json")
        .start()
        .err()
        .unwrap();
    assert!(
        matches!(&error, Bmv2Error::Stopped(words) if words.contains("absent.json")),
        "{error}"
    );
}

pub async fn a_switch_in_a_namespace_is_reached_only_through_loopback(protocol: Protocol) {
    let place = Namespace::new().unwrap();
    (place.cable("host", &place, "port1", "addrgenmode none")).unwrap();
    let succeeds = |script: &str| place.run("bash -e", script).is_ok();
    assert!(succeeds(
        "ip address add 192.0.2.1/24 dev host
         ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev host"
    ));
    let bmv2 = Bmv2::builder(protocol)
        .namespace(place.path())
        .interface(1, "port1")
        .start()
        .unwrap();
    let client = deploy(&bmv2.config()).await;
    let patience = std::time::Instant::now() + crate::rig::PATIENT;
    while bank(&*client).await.unwrap().is_zero() {
        assert!(succeeds("echo data > /dev/udp/192.0.2.2/9"));
        assert!(std::time::Instant::now() < patience);
    }

    assert!(!bmv2.is_exposed());
    for switch in [Some(bmv2.config()), bmv2.thrift_config()]
        .into_iter()
        .flatten()
    {
        let opens = |host| succeeds(&format!(": > /dev/tcp/{host}/{}", switch.address.port));
        assert!(opens("127.0.0.1") && !opens("192.0.2.1"));
    }
}
