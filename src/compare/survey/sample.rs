//! A sample of one side's packets, chosen by their hashes so that the other side picks the same.

use foldhash::HashMap;

use crate::compare::read::{Packet, address_hash, end_hashes, mix};
use crate::compare::time::{MILLISECOND, Nanos};

const MAX_KEYS: usize = 1 << 16;
const MAX_SIGHTINGS: usize = 1 << 19;
const MAX_SIGHTINGS_OF_A_KEY: usize = 1 << 12;

/// Copies of a packet from one place follow each other within this time.
pub(crate) const COPY_GAP: Nanos = MILLISECOND;
/// Copies from different places may have waited in a queue between them.
pub(crate) const QUEUE_GAP: Nanos = 100 * MILLISECOND;

pub(crate) struct Sample {
    /// The largest key that is kept.
    limit: u64,
    sightings: usize,
    pub keys: HashMap<u64, Seen>,
}

/// The packets that have one key.
pub(crate) struct Seen {
    /// Whether they agree in everything, and not only in what survives some middlebox.
    pub is_exact: bool,
    /// As the first has it.
    pub joined_copies: u8,
    /// A hash of the source address of the first.
    pub host: u64,
    /// The IPv4 identification of the first.
    pub id: u16,
    /// The time and the place of each.
    pub sightings: Vec<(Nanos, u32)>,
}

impl Default for Sample {
    fn default() -> Self {
        Self {
            limit: u64::MAX,
            sightings: 0,
            keys: HashMap::default(),
        }
    }
}

impl Sample {
    /// Offers the packet under one key for each thing that the path may do to it.
    #[inline]
    pub fn add(&mut self, packet: &Packet) {
        let print = &packet.print;
        let [src, dst] = end_hashes(&packet.flow);
        let (flow, detail, gist) = (mix(src, dst), print.detail(), print.gist());
        self.offer(mix(flow, detail), true, packet);
        // Offload, or a new identification.
        self.offer(mix(flow, gist), false, packet);
        if print.has_content {
            // Those, and NAT.
            self.offer(gist, false, packet);
        }
        if print.id != 0 {
            // NAT at either end.
            self.offer(mix(detail, src), false, packet);
            self.offer(mix(detail, !dst), false, packet);
            if packet.flow.proto == 6 && print.has_content {
                // New sequence numbers.
                self.offer(
                    mix(flow, u64::from(print.payload) << 16 | u64::from(print.id)),
                    false,
                    packet,
                );
            }
        }
    }

    /// Whether some packets have been left out.
    pub fn is_thinned(&self) -> bool {
        self.limit < u64::MAX
    }

    #[inline]
    fn offer(&mut self, key: u64, is_exact: bool, packet: &Packet) {
        if key <= self.limit {
            self.keep(key, is_exact, packet);
        }
    }

    #[cold]
    fn keep(&mut self, key: u64, is_exact: bool, packet: &Packet) {
        let seen = self.keys.entry(key).or_insert_with(|| Seen {
            is_exact,
            joined_copies: packet.print.joined_copies,
            host: address_hash(packet.flow.src),
            id: packet.print.id,
            sightings: Vec::new(),
        });
        if seen.sightings.len() < MAX_SIGHTINGS_OF_A_KEY {
            seen.sightings.push((packet.print.time, packet.print.place));
            self.sightings += 1;
        }
        if self.keys.len() > MAX_KEYS || self.sightings > MAX_SIGHTINGS {
            self.limit /= 2;
            self.keys.retain(|&key, _| key <= self.limit);
            self.sightings = self.keys.values().map(|seen| seen.sightings.len()).sum();
        }
    }
}

impl Seen {
    /// The times at the place of the first sighting, which leaves out the copies from elsewhere.
    pub fn times(&self) -> Vec<Nanos> {
        let place = self.sightings[0].1;
        let here = self.sightings.iter().filter(|sighting| sighting.1 == place);
        let mut times: Vec<_> = here.map(|sighting| sighting.0).collect();
        times.sort_unstable();
        times
    }

    /// The lengths of the runs of [`times`](Self::times) that are close enough to be copies.
    pub fn runs(&self) -> Vec<usize> {
        if self.joined_copies > 0 {
            return vec![self.joined_copies.into(); self.times().len()];
        }
        self.times()
            .chunk_by(|a, b| b - a <= COPY_GAP)
            .map(<[_]>::len)
            .collect()
    }

    /// The time, if these are one packet and its copies.
    pub fn only_time(&self) -> Option<Nanos> {
        let times = self.times();
        (times.len() <= 4 && times[times.len() - 1] - times[0] <= COPY_GAP).then_some(times[0])
    }
}
