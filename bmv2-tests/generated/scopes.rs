//! Random scopes on a running program, against the software tap.

use dropsketch::config::registers::{Bank, Mode, TapState};
use dropsketch::config::{Config, Direction, Protocol, TapConfig};
use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::lab::bmv2::Bmv2;
use dropsketch::sketch::Random;
use dropsketch::switch::{ByAddress, Connector, Device, Switch};
use dropsketch::tap::Counter;

use crate::bench::{Frames, block_on};
use crate::{p4c, traffic};

const PROGRAM: &str = "sketch: {d: 2, m: 3, k: 1}\nmax_rules: 2048\ncolour: {ipv4: reserved_flag, dscp_bit: 2}\ntimeout: 60s\n";
const ROUNDS: usize = 12;

/// A rule that has the packets of `flow`, and more.
fn rule(flow: &Flow, random: &mut Random) -> String {
    let prefix = |address: std::net::IpAddr, random: &mut Random| {
        let (width, bits) = match address {
            std::net::IpAddr::V4(address) => (32, address.to_bits().into()),
            std::net::IpAddr::V6(address) => (128, address.to_bits()),
        };
        let length = [1, 2, 3, 1 + random.below(width)][random.below(4) as usize];
        let first = bits >> (width - length) << (width - length);
        match width {
            32 => format!("{}/{length}", std::net::Ipv4Addr::from_bits(first as u32)),
            _ => format!("'{}/{length}'", std::net::Ipv6Addr::from_bits(first)),
        }
    };
    let around = |port: u16, random: &mut Random| {
        format!(
            "{}-{}",
            port.saturating_sub(random.below(3) as u16),
            port | 0x7fff
        )
    };
    let low = 4 * random.below(9);
    match random.below(5) {
        0 => format!("{{src: {}}}", prefix(flow.src, random)),
        1 => format!(
            "{{src: {}, dst: {}}}",
            prefix(flow.src, random),
            prefix(flow.dst, random)
        ),
        2 => format!(
            "{{proto: [tcp, udp], sport: {}}}",
            around(flow.sport, random)
        ),
        3 => format!("{{proto: [6, 132], dport: {}}}", around(flow.dport, random)),
        _ => format!("{{dscp: {low}-{}, proto: {}}}", low + 31, flow.proto),
    }
}

/// Two segments with disjoint scopes from port 1 in to port 2 out, so that each port has two taps.
fn random_config(flows: &[Flow], random: &mut Random) -> Config {
    loop {
        let [a, b, c, d, e] =
            [(); 5].map(|()| rule(&flows[random.below(flows.len() as u32) as usize], random));
        let text = format!(
            "{PROGRAM}switches: {{s: {{address: 'thrift://192.0.2.1'}}}}\n\
             taps: {{in: {{switch: s, port: 1, direction: ingress}}, out: {{switch: s, port: 2, direction: egress}}}}\n\
             segments:\n  x: {{upstream: in, downstream: out, match: [{a}, {b}], except: [{c}, link_local]}}\n  \
             y: {{upstream: in, downstream: out, match: [{c}, {d}], except: [{e}, {a}, {b}]}}"
        );
        // Some rules take all that another has.
        if let Ok(config) = Config::parse("random", &text) {
            return config;
        }
    }
}

/// Starts the taps of `config`: x marks with 1 and y with 0, and the egress tap of y clears.
async fn start(switch: Box<dyn Switch>, config: &Config) -> (Device, Vec<(String, TapState)>) {
    let device = Device::open(switch, config, "s").await.unwrap();
    let state = |(name, tap): (&String, &TapConfig)| {
        let mut state = TapState::default();
        state.mode = match tap.direction {
            Direction::Ingress => Mode::Mark(Bank::BOTH[usize::from(name.ends_with('x'))]),
            _ => Mode::Follow,
        };
        state.clear = name == "out@y";
        (name.clone(), state)
    };
    let mut taps: Vec<_> = config.taps.iter().map(state).collect();
    device.install(&mut taps).await.unwrap();
    (device, taps)
}

pub fn test(protocol: Protocol) {
    let program = Config::parse("program", PROGRAM).unwrap();
    let mut bmv2 = Bmv2::builder(protocol).files(&[1, 2]).start().unwrap();
    let connect = |bmv2: &Bmv2| {
        block_on(ByAddress.connect("s", &bmv2.config(), program.timing.timeout)).unwrap()
    };
    let client = connect(&bmv2);
    block_on(client.load(&p4c::pipeline(&program))).unwrap();
    block_on(client.write(&[dropsketch::config::registers::Entry::forward(1, 2)])).unwrap();
    drop(client);

    let frames = [traffic::flows(), traffic::awkward()].concat();
    let flows = frames
        .iter()
        .filter_map(|bytes| frame::parse(bytes, ParseLimits::SOFTWARE).ok());
    let flows: Vec<_> = flows.map(|packet| packet.flow).collect();
    let frames: Frames = frames.into_iter().map(|frame| (1, frame)).collect();
    let (counter, mut random) = (Counter::new(&program).unwrap(), Random::new(4));
    let mut counted = [0; 4];
    for _ in 0..ROUNDS {
        let config = random_config(&flows, &mut random);
        let (real, taps) = block_on(start(connect(&bmv2), &config));
        let (software, _) = block_on(start(Box::new(counter.clone()), &config));
        let pass = |(_, mut frame): (u32, Vec<u8>)| {
            counter.count(1, Direction::Ingress, &mut frame);
            counter.count(2, Direction::Egress, &mut frame);
            (2, frame)
        };
        let expected: Frames = frames.iter().cloned().map(pass).collect();
        assert!(
            bmv2.send(&frames).unwrap() == expected,
            "other frames left: {config:?}"
        );
        for ((name, state), counted) in taps.iter().zip(&mut counted) {
            for bank in Bank::BOTH {
                let [found, expected] = [&real, &software]
                    .map(|device| block_on(device.bank(name, state, bank)).unwrap());
                assert!(found == expected, "{name} {bank:?}: {config:?}");
            }
            let [found, expected] =
                [&real, &software].map(|device| block_on(device.totals(name, state)).unwrap());
            assert_eq!(found.premarked, expected.premarked);
            *counted = found.packets.as_flattened().iter().sum();
        }
    }
    let all = (ROUNDS * flows.len()) as u64;
    assert!(
        counted.iter().all(|&packets| packets > all / 50) && counted[0] + counted[1] < all,
        "{counted:?} of {all}"
    );
}
