//! The include inside `router.p4`, which loses the flows that it has no route for.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;

use dropsketch::config::registers::{Arch, Bank, Layout, Mode, Site, TapState};
use dropsketch::config::{Config, Direction};
use dropsketch::flow::{Family, Flow, KeyKind, frame};
use dropsketch::switch::Switch;

use crate::bench::{Real, block_on};
use crate::traffic;

pub fn test() {
    let config = Config::parse("router", "families: [ipv4]\nsketch: {d: 3, m: 26, k: 1}").unwrap();
    let program = Path::new(env!("CARGO_MANIFEST_DIR")).join("bmv2-tests/generated/router.p4");
    let mut real = Real::start(&config, Some(&program));
    let taps = [
        (Direction::Ingress, 1, Mode::Mark(Bank::One)),
        (Direction::Egress, 2, Mode::Follow),
        (Direction::Egress, 3, Mode::Follow),
    ];
    let sites = taps.map(|(direction, port, mode)| {
        let mut tap = TapState::default();
        (tap.index, tap.mode) = (port as u16, mode);
        block_on(real.client.write(&[tap.to_entry(direction, port)])).unwrap();
        Site {
            direction,
            index: tap.index,
        }
    });

    let layout = Layout::new(&config, Arch::V1model).unwrap();
    let (mut sent, mut unrouted) = (layout.empty().clone(), BTreeMap::new());
    let frames: Vec<_> = traffic::flows()
        .into_iter()
        .map(|frame| (1, frame))
        .collect();
    for (_, bytes) in &frames {
        let flow = frame::parse(bytes, config.profile.limits).unwrap().flow;
        sent.add(&flow, 1);
        if matches!(flow.dst, IpAddr::V4(dst) if dst.octets()[0] >= 192) {
            *unrouted.entry(flow).or_insert(0) += 1;
        }
    }
    let left = real.bmv2.send(&frames).unwrap();
    assert_eq!(
        left.len() as i64,
        sent.total() - unrouted.values().sum::<i64>()
    );
    for (_, bytes) in &left {
        assert!(
            frame::parse(bytes, config.profile.limits)
                .unwrap()
                .colour(config.colour.mask())
        );
        let words = bytes[14..34]
            .as_chunks()
            .0
            .iter()
            .map(|&word| u16::from_be_bytes(word));
        assert_eq!(
            words.map(u32::from).sum::<u32>() % 0xffff,
            0,
            "the checksum is right"
        );
    }

    let [mut lost, by_2, by_3] = sites.map(|site| {
        let values = block_on(
            real.client
                .read_registers(&layout.bank_spans(site, Bank::One)),
        );
        layout.assemble(&values.unwrap()).unwrap()
    });
    assert_eq!(lost, sent);
    lost.subtract(&by_2).unwrap();
    lost.subtract(&by_3).unwrap();
    let extraction = lost.family(Family::Ipv4).unwrap().extract();
    assert!(extraction.complete && unrouted.len() > 5);
    let victim = |&(key, count)| {
        (
            Flow::from_key(&key, KeyKind::FiveTuple, Family::Ipv4),
            count,
        )
    };
    assert_eq!(
        extraction
            .flows
            .iter()
            .map(victim)
            .collect::<BTreeMap<_, _>>(),
        unrouted
    );
}
