//! Tofino's CRCs against MurmurHash3, on the keys that are hardest for a linear hash.
//!
//! `cargo test --test tofino hashes -- --nocapture` prints the table in `docs/tofino.md`.
//! `DROPSKETCH_SEEDS` sets the number of seeds.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use dropsketch::capture::Reader;
use dropsketch::flow::{Flow, KeyKind, ParseLimits, frame};
use dropsketch::sketch::{ExtractOptions, Params, Random, Scheme, Sketch};

use crate::support;

const VICTIMS: u32 = 100;
const TRIALS_A_SEED: usize = 10;

/// What the n-th victim adds to the source, the destination, the source port and the destination port.
type Shape = fn(u32) -> [u32; 4];

/// The polynomials are chosen with the first six in mind, and without regard to the rest.
pub const SHAPES: [(&str, Shape); 9] = [
    ("source_ports", |n| [0, 0, n, 0]),
    ("destination_ports", |n| [0, 0, 0, n]),
    ("subnet", |n| [n, 0, 0, 0]),
    ("one_host_a_subnet", |n| [0, n << 8, 0, 0]),
    ("host_grid", |n| [n / 10, n % 10, 0, 0]),
    ("hosts_by_ports", |n| [n / 10, 0, n % 10, 0]),
    ("every_16th_port", |n| [0, 0, n << 4, 0]),
    ("subnet_grid", |n| [(n / 10) << 8, (n % 10) << 16, 0, 0]),
    ("hosts_by_hosts_by_ports", |n| [n / 20, n / 4 % 5, 0, n % 4]),
];

pub fn shape(name: &str, shape: Shape) {
    compare(name, |random| {
        let start = [(); 4].map(|()| random.next_u32());
        let flow = |n| {
            let [src, dst, sport, dport] =
                std::array::from_fn(|i| start[i].wrapping_add(shape(n)[i]));
            Flow {
                src: Ipv4Addr::from(src).into(),
                dst: Ipv4Addr::from(dst).into(),
                proto: 6,
                sport: sport as u16,
                dport: dport as u16,
            }
        };
        (0..VICTIMS).map(flow).collect()
    });
}

pub fn dns_capture() {
    let mut reader =
        Reader::open(support::shared().join("captures/many_dns_udp_tcp.pcap")).unwrap();
    let mut flows = BTreeSet::new();
    while let Some(record) = reader.next_record().unwrap() {
        flows.insert(
            frame::parse(record.data, ParseLimits::SOFTWARE)
                .unwrap()
                .flow,
        );
    }
    let mut flows: Vec<Flow> = flows.into_iter().collect();
    compare("dns_capture", |random| {
        random.shuffle(&mut flows);
        flows[..VICTIMS as usize].to_vec()
    });
}

/// Decodes the same victims in 168 slots with both kinds of hash, by plain peeling.
fn compare(name: &str, mut victims: impl FnMut(&mut Random) -> Vec<Flow>) {
    let seeds = std::env::var("DROPSKETCH_SEEDS").map_or(20, |seeds| seeds.parse().unwrap());
    let mut options = ExtractOptions::default();
    options.differences = false;
    let (mut random, mut decoded) = (Random::new(1), [0; 2]);
    for seed in 1..=seeds {
        let empties = [Params::new(3, 28, 2), Params::tofino(3, 28, 2)].map(|mut params| {
            params.seed = seed;
            Sketch::new(Scheme::new(params, 104).unwrap())
        });
        for _ in 0..TRIALS_A_SEED {
            let count = |flow: Flow| {
                (
                    flow.to_key(KeyKind::FiveTuple),
                    1 + i64::from(flow.sport % 10),
                )
            };
            let truth: BTreeSet<_> = victims(&mut random).into_iter().map(count).collect();
            for (mut sketch, decoded) in empties.clone().into_iter().zip(&mut decoded) {
                truth
                    .iter()
                    .for_each(|&(key, count)| sketch.add(key, count));
                let extraction = sketch.extract_with(&options);
                assert!(extraction.flows.iter().all(|flow| truth.contains(flow)));
                *decoded += usize::from(extraction.complete);
            }
        }
    }
    let trials = seeds as usize * TRIALS_A_SEED;
    let [murmur, crc] = decoded.map(|count| 100.0 * count as f64 / trials as f64);
    println!("{name}: MurmurHash3 {murmur:.1}%, CRC {crc:.1}% of {trials}");
    assert!(murmur > 97.0 && crc >= murmur - 1.0);
}
