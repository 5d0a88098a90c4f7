//! Known packets, and whether a tap has counted them as the software does.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::flow::{Family, Flow, FlowSketch, Report, SampleLevel, frame};
use crate::sketch::Random;

/// Flows in each family. They take most columns and buckets of a small sketch.
const FLOWS: u32 = 200;
/// Ranges that the Internet does not route, with their prefix lengths. Together they vary every bit.
const IPV4_RANGES: [([u8; 4], u32); 4] = [
    ([192, 0, 2, 0], 24),
    ([198, 18, 0, 0], 15),
    ([10, 0, 0, 0], 8),
    ([240, 0, 0, 0], 4),
];
const IPV6_RANGES: [(u128, u32); 2] = [(0x2001_0db8 << 96, 32), (0xfd << 120, 8)];
const ADDRESS_BYTES: usize = 12;
const VLAN_TAG: [u8; 4] = [0x81, 0, 0, 7];

/// Packets to send through a tap, and what the software makes of them.
#[derive(Clone, Debug)]
pub struct Selftest {
    frames: Vec<Vec<u8>>,
    flows: BTreeSet<Flow>,
    expected: FlowSketch,
}

/// How the registers of a tap compare with the software.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Comparison {
    /// Every cell is right, once this many flows of other traffic are taken out.
    Exact {
        /// Flows that are not the test's.
        other_flows: usize,
    },
    /// The cells decode, but this many of the test's flows have another count than was sent.
    Miscounted {
        /// How many do.
        flows: usize,
        /// One of them, and the packets counted less those sent.
        example: (Flow, i64),
    },
    /// Cells differ, and no list of flows explains that.
    Different {
        /// How many cells differ.
        cells: usize,
        /// The first of them, in words.
        first: String,
    },
}

impl Selftest {
    /// The test for sketches like `empty`. It is the same every time.
    pub fn new(empty: &FlowSketch) -> Self {
        let mut test = Self {
            frames: Vec::new(),
            flows: BTreeSet::new(),
            expected: empty.clone(),
        };
        let mut random = Random::new(1);
        for &family in &empty.profile().families {
            for number in 0..FLOWS {
                let [src, dst] = [(); 2].map(|()| address(family, &mut random));
                let proto = [6, 17, 132, 253][number as usize % 4];
                let ports = if proto == 253 { 0 } else { random.next_u32() };
                let flow = Flow {
                    src,
                    dst,
                    proto,
                    sport: (ports >> 16) as u16,
                    dport: ports as u16,
                };
                let mut bytes = frame::build(&flow, b"dropsketch selftest");
                if number % 5 == 0 {
                    bytes.splice(ADDRESS_BYTES..ADDRESS_BYTES, VLAN_TAG);
                }
                let packets = 1 + usize::from(number % 7 == 0);
                test.expected.add(&flow, packets as i64);
                test.flows.insert(flow.coarsened(empty.profile().key));
                test.frames.extend(vec![bytes; packets]);
            }
        }
        test
    }

    /// The Ethernet frames, to be sent once.
    pub fn frames(&self) -> &[Vec<u8>] {
        &self.frames
    }

    /// Compares `counted`, which a tap gained while the frames were sent, with the software.
    pub fn compare(&self, counted: &FlowSketch) -> Result<Comparison, crate::sketch::Mismatch> {
        let mut rest = counted.clone();
        rest.subtract(&self.expected)?;
        let report = Report::new(&rest, SampleLevel::ALL_FLOWS);
        if !report.complete {
            return Ok(self.differences(counted));
        }
        // Other traffic can only add packets.
        let wrong: Vec<_> = report
            .victims
            .iter()
            .filter(|(flow, count)| *count < 0 || self.flows.contains(flow))
            .collect();
        Ok(match wrong.first() {
            None => Comparison::Exact {
                other_flows: report.victims.len(),
            },
            Some(&&example) => Comparison::Miscounted {
                flows: wrong.len(),
                example,
            },
        })
    }

    fn differences(&self, counted: &FlowSketch) -> Comparison {
        let (mut cells, mut first) = (0, None);
        for ((family, theirs), (_, ours)) in counted.families().zip(self.expected.families()) {
            let (params, fields) = (ours.scheme().params(), ours.scheme().fields());
            for (index, (found, wanted)) in theirs
                .cells()
                .iter()
                .zip(ours.cells())
                .enumerate()
                .filter(|(_, (a, b))| a != b)
            {
                cells += 1;
                let (slot, bucket) = (index / fields, index / fields / params.k);
                first.get_or_insert_with(|| {
                    let place = format!(
                        "array {}, bucket {}, slot {}, field {}",
                        bucket / params.m,
                        bucket % params.m,
                        slot % params.k,
                        index % fields
                    );
                    format!("{family} {place} is {found}, not {wanted}")
                });
            }
        }
        let total = || {
            format!(
                "the packet total is {}, not {}",
                counted.total(),
                self.expected.total()
            )
        };
        Comparison::Different {
            cells,
            first: first.unwrap_or_else(total),
        }
    }
}

fn address(family: Family, random: &mut Random) -> IpAddr {
    if family == Family::Ipv4 {
        let (start, length) = IPV4_RANGES[random.below(4) as usize];
        Ipv4Addr::from_bits(u32::from_be_bytes(start) | random.next_u32() >> length).into()
    } else {
        let (start, length) = IPV6_RANGES[random.below(2) as usize];
        let bits = u128::from(random.next_u64()) << 64 | u128::from(random.next_u64());
        Ipv6Addr::from_bits(start | bits >> length).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flow::{ParseLimits, Profile};
    use crate::sketch::{Params, Sketch};

    #[test]
    fn tells_other_traffic_from_a_lost_packet_and_from_a_wrong_cell() {
        let mut counted = FlowSketch::new(Profile::new(Params::tofino(3, 26, 2))).unwrap();
        let test = Selftest::new(&counted);
        let flows: Vec<_> = test
            .frames()
            .iter()
            .map(|bytes| frame::parse(bytes, ParseLimits::SOFTWARE).unwrap().flow)
            .collect();
        flows.iter().for_each(|flow| assert!(counted.add(flow, 1)));
        assert_eq!(
            test.compare(&counted),
            Ok(Comparison::Exact { other_flows: 0 })
        );

        counted.add(
            &Flow {
                proto: 1,
                ..flows[3]
            },
            4,
        );
        assert_eq!(
            test.compare(&counted),
            Ok(Comparison::Exact { other_flows: 1 })
        );
        counted.add(
            &Flow {
                proto: 1,
                ..flows[3]
            },
            -4,
        );

        let flipped = counted.refilled(|family, scheme| {
            let sketch = counted.family(family).unwrap();
            let mut cells = sketch.cells().to_vec();
            cells[scheme.cell_index(2, 5, 1, 3)] ^= u32::from(family == Family::Ipv6);
            Sketch::from_cells(scheme.clone(), cells, sketch.total(), 32)
        });
        let Ok(Comparison::Different { cells: 1, first }) = test.compare(&flipped.unwrap()) else {
            panic!()
        };
        assert!(
            first.starts_with("ipv6 array 2, bucket 5, slot 1, field 3 is"),
            "{first}"
        );

        counted.add(&flows[9], -1);
        assert_eq!(
            test.compare(&counted),
            Ok(Comparison::Miscounted {
                flows: 1,
                example: (flows[9], -1)
            })
        );
    }
}
