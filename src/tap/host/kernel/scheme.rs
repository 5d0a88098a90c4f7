//! A config's sketch, as the constants and tables that `bpf/sketch.h` and `bpf/frame.h` read.

use crate::config::Colour;
use crate::flow::{Family, FlowSketch, ParseLimits};
use crate::sketch::crc::CrcLane;
use crate::sketch::limbs::Source;
use crate::sketch::{Columns, Hashes, Key, Lane, Params, Scheme};

const MAX_LANES: usize = 32;
const MAX_PIECES: usize = 384;
const MAX_DERIVED: usize = 4;
const LANE_WORDS: usize = 5;
/// The size of `struct scheme`, in 32-bit words.
const SCHEME_WORDS: usize = 7 + LANE_WORDS * MAX_LANES + 2 * MAX_PIECES;

/// The value of the global `limits`.
pub(super) fn limits(limits: ParseLimits) -> [u32; 4] {
    [
        limits.vlan_tags.into(),
        limits.mpls_labels.into(),
        limits.ipv6_extensions.into(),
        limits.extension_bytes.into(),
    ]
}

/// For each family, the bit of `flow.rest` that has the colour.
pub(super) fn colour_bits(colour: Colour) -> [u32; 2] {
    [Family::Ipv4, Family::Ipv6].map(|family| match colour.is_in_flag(family) {
        true => 48,
        false => 40 + colour.mask().ilog2(),
    })
}

/// What the program is told of a sketch.
pub(super) struct Described {
    /// The global `sketch`.
    pub sketch: Vec<u32>,
    /// The array `numbers`.
    pub numbers: Vec<u32>,
    /// For each family, where its cells start and how many a bank has.
    pub cells: [(usize, usize); 2],
    /// The size of the array `cells`.
    pub cell_count: usize,
}

impl Described {
    /// The description of `blocks` banks like `empty`.
    pub fn new(empty: &FlowSketch, blocks: usize) -> Self {
        let (_, any) = empty.families().next().expect("a sketch has a family");
        let (any, key) = (any.scheme(), empty.profile().key);
        let Params { d, m, k, .. } = *any.params();
        let modulus = any.modulus().size();
        let wrap = (u64::MAX % modulus + 1) % modulus;
        let halves = [modulus, modulus >> 32, wrap, wrap >> 32].map(|half| half as u32);
        let sizes = [d, m, k, column_lanes(any)].map(|size| size as u32);
        let is_crc = matches!(any.hashes(), Hashes::Crc(_));
        let flags = [
            is_crc,
            key.has_source(),
            key.has_destination(),
            key.has_ports(),
        ];
        let columns = any.columns().iter().flat_map(|column| &column[..k]);
        let mut described = Self {
            sketch: [halves, sizes, flags.map(u32::from)].concat(),
            numbers: columns.copied().collect(),
            cells: [(0, 0); 2],
            cell_count: 0,
        };
        for &family in Family::ALL {
            let end = described.sketch.len() + SCHEME_WORDS;
            if let Some(scheme) = empty.family(family).map(|sketch| sketch.scheme()) {
                described.cells[family as usize] = (described.cell_count, scheme.cell_count());
                described.add_scheme(scheme);
                described.cell_count += blocks * scheme.cell_count();
            }
            described.sketch.resize(end, 0);
        }
        described
    }

    fn add_scheme(&mut self, scheme: &Scheme) {
        let Params { d, m, .. } = *scheme.params();
        let (derived, pieces) = (self.derived(scheme), pieces(scheme));
        let bits = scheme.key_bits() as usize;
        let sizes = [
            self.cell_count,
            scheme.cell_count(),
            scheme.fields(),
            bits.div_ceil(32),
            bits.div_ceil(8),
            derived.len(),
            pieces.len(),
        ];
        let mut lanes = vec![self.lane(scheme, Lane::Sample, 0)];
        lanes.extend(derived);
        lanes.resize(1 + MAX_DERIVED, [0; LANE_WORDS]);
        lanes.extend((0..d).map(|array| self.lane(scheme, Lane::Bucket(array), m)));
        lanes.resize(1 + MAX_DERIVED + Params::MAX_D, [0; LANE_WORDS]);
        for array in 0..column_lanes(scheme) {
            lanes.push(self.lane(scheme, Lane::Column(array), scheme.columns().len()));
        }
        lanes.resize(MAX_LANES, [0; LANE_WORDS]);
        self.sketch.extend(sizes.map(|size| size as u32));
        self.sketch.extend(lanes.concat());
        self.sketch.extend(pieces.concat());
    }

    /// The lanes of the hashes that go into the cells beside the key.
    fn derived(&mut self, scheme: &Scheme) -> Vec<[u32; LANE_WORDS]> {
        match scheme.compact() {
            Some(words) => Vec::from_iter(words.parities().iter().map(|crc| self.crc(scheme, crc))),
            None => vec![self.lane(scheme, Lane::Check, 0)],
        }
    }

    fn lane(&mut self, scheme: &Scheme, lane: Lane, range: usize) -> [u32; LANE_WORDS] {
        let index = scheme.lane_index(lane);
        match scheme.hashes() {
            Hashes::Murmur3(seeds) => [seeds[index], range as u32, 0, 0, 0],
            Hashes::Crc(lanes) => self.crc(scheme, &lanes[index]),
        }
    }

    fn crc(&mut self, scheme: &Scheme, lane: &CrcLane) -> [u32; LANE_WORDS] {
        let (start, size) = (self.numbers.len() as u32, lane.table().len() as u32);
        // The CRC of a byte is that of a key which is all zeros before it.
        let mut key = Key::default();
        for byte in 0..256 {
            key.0[scheme.key_bits().div_ceil(32) as usize - 1] = byte;
            self.numbers.push(lane.crc(&key));
        }
        self.numbers.extend(lane.table());
        let table_bits = size.checked_ilog2().unwrap_or(0);
        [start, size, start + 256, table_bits, lane.added_bits()]
    }
}

/// How many arrays pick a column of their own. The rest keep the last one's.
fn column_lanes(scheme: &Scheme) -> usize {
    match scheme.params().columns {
        _ if scheme.columns().len() == 1 => 0,
        Columns::PerArray => scheme.params().d,
        _ => 1,
    }
}

/// The pieces of every field but the count, in order.
fn pieces(scheme: &Scheme) -> Vec<[u32; 2]> {
    let piece = |word: usize, from: u32, bits: u32, to: u32, ends_field: bool| {
        let bytes = [word as u8, from as u8, to as u8, ends_field.into()];
        [u32::MAX >> (32 - bits), u32::from_le_bytes(bytes)]
    };
    if let Some(words) = scheme.compact() {
        let parities = Key::WORDS..Key::WORDS + words.parities().len();
        let all = (0..words.key_words()).chain(parities);
        return all.map(|word| piece(word, 0, 32, 0, true)).collect();
    }
    let mut pieces = Vec::new();
    for limb in scheme.limbs().pieces().chunk_by(|a, b| a.limb == b.limb) {
        for (number, part) in (1..).zip(limb) {
            let word = match part.source {
                Source::Word(word) => word,
                Source::Check => Key::WORDS,
            };
            let is_last = number == limb.len();
            pieces.push(piece(word, part.from, part.bits, part.to, is_last));
        }
    }
    pieces
}
