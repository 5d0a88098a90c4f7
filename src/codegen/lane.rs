//! The hashes of a key, as P4 computes them.

use crate::sketch::crc::CrcLane;
use crate::sketch::{Hashes, Key, Lane, Scheme};
use crate::target::ranged_lanes;

/// One hash of the key, before it becomes a bucket or a column.
#[derive(Clone, Debug)]
pub(super) struct LaneView {
    /// What it is for. The hashes that only the compact layout has count as [`Lane::Check`].
    pub lane: Lane,
    pub name: String,
    pub bits: u32,
    /// The bits of the CRC below those that are used.
    pub skipped: u32,
    /// The MurmurHash3 seed, or the CRC polynomial.
    pub seed: u32,
    /// The field that takes the hash.
    destination: String,
    crc: Option<CrcLane>,
}

impl LaneView {
    /// The hashes that P4 needs for `scheme`. In the standard layout the check hash is first.
    pub fn all(scheme: &Scheme) -> Vec<Self> {
        let unranged = [
            (Lane::Check, "check".into()),
            (Lane::Sample, "sample".into()),
        ];
        let mut all: Vec<_> = (unranged.into_iter().chain(ranged_lanes(scheme.params())))
            .map(|(lane, name)| Self::new(scheme, lane, name))
            .filter(|lane| lane.bits > 0)
            .collect();
        if let Some(words) = scheme.compact() {
            let added: Vec<_> = all.iter().filter_map(Self::added).collect();
            all.extend(added);
            all.extend(words.parities().iter().enumerate().map(|(n, crc)| Self {
                lane: Lane::Check,
                name: format!("parity{n}"),
                bits: 32,
                skipped: 0,
                seed: crc.polynomial(),
                destination: format!("key.limbs.id{}", words.key_words() + n),
                crc: Some(crc.clone()),
            }));
        }
        all
    }

    fn new(scheme: &Scheme, lane: Lane, name: String) -> Self {
        let index = scheme.lane_index(lane);
        let (seed, crc) = match scheme.hashes() {
            Hashes::Murmur3(seeds) => (seeds[index], None),
            Hashes::Crc(lanes) => (lanes[index].polynomial(), Some(lanes[index].clone())),
        };
        let (bits, holder) = match (lane, &crc) {
            (Lane::Check, _) => (scheme.limbs().check_bits(), ""),
            (Lane::Sample, _) => (16, "key."),
            (_, Some(crc)) => (crc.table().len().max(1).ilog2(), "key."),
            (_, None) => (32, "key."),
        };
        Self {
            lane,
            destination: format!("{holder}{name}"),
            name,
            bits,
            skipped: 0,
            seed,
            crc,
        }
    }

    /// The further bits of this CRC that are added to the value of its table, if there are any.
    fn added(&self) -> Option<Self> {
        let (bits, name) = (self.added_bits(), format!("{}_added", self.name));
        (bits > 0).then(|| Self {
            lane: Lane::Check,
            destination: format!("key.{name}"),
            name,
            bits,
            skipped: self.bits,
            ..self.clone()
        })
    }

    pub fn added_bits(&self) -> u32 {
        self.crc.as_ref().map_or(0, CrcLane::added_bits)
    }

    /// The used bits of the CRC of `key`. MurmurHash3 has none.
    pub fn crc_of(&self, key: &Key) -> Option<u64> {
        let crc = u64::from(self.crc.as_ref()?.crc(key));
        Some(crc >> self.skipped & ((1 << self.bits) - 1))
    }

    pub fn kind(&self) -> String {
        format!("bit<{}>", self.bits)
    }

    pub fn destination(&self) -> &str {
        &self.destination
    }

    /// What makes the hash as wide as its destination.
    pub fn cast(&self) -> &'static str {
        if self.skipped > 0 {
            "(ds_index_t) "
        } else {
            ""
        }
    }
}
