//! Where each tap's cells and totals lie in a switch's registers.

use super::colour::Colour;
use super::entry::Bank;
use super::flow_cache;
use super::spec::{Direction, ProgramSpec, Target};
use crate::flow::{Family, FlowSketch, ParseLimits, Profile};
use crate::sketch::{CellsError, HashKind, ParamsError, Scheme, Sketch};

/// The packet totals: for each tap and bank, IPv4 and then IPv6. In a program with scope tables,
/// a cell for each tap follows, with the packets that came to be marked with the bit already set.
pub const TOTALS: &str = "ds_totals";
/// For each tap of a host, the packets that it failed to see. In a program with scope tables, a
/// cell for each tap follows, which grows while offloads make it count several packets as one.
pub const MISSED: &str = "ds_missed";
/// For each tap and bank of a host with scope tables, a sum over its packets of a hash of their flow.
pub(crate) const CHECKSUMS: &str = "ds_checksums";

/// The register of a family's cells, on BMv2 and hosts.
pub fn cells_register(family: Family) -> String {
    format!("ds_{family}_cells")
}

/// Tofino's packet totals. Ingress and egress cannot share a register there.
pub(crate) fn tna_totals(direction: Direction) -> String {
    format!("ds_{direction}_totals")
}

/// Tofino's counts of the packets that came to be marked with the bit already set.
pub(crate) fn tna_premarked(direction: Direction) -> String {
    format!("ds_{direction}_premarked")
}

/// Tofino's register for one cell of every bucket of an array. The families share it.
pub(crate) fn tna_cells(direction: Direction, array: usize, slot: usize, field: usize) -> String {
    format!("ds_{direction}_a{array}_s{slot}_f{field}")
}

/// Tofino's register for two cells of every bucket of an array, in the compact layout. It has a
/// `bank` in its name if it holds only that one.
pub(crate) fn tna_pairs(
    direction: Direction,
    array: usize,
    pair: usize,
    bank: Option<Bank>,
) -> String {
    let bank = bank.map_or(String::new(), |bank| format!("_b{}", bank.index()));
    format!("ds_{direction}_a{array}_p{pair}{bank}")
}

/// How a [`Span`] names each cell of a pair, after the name of their register.
const PAIR_HALVES: [&str; 2] = [".lo", ".hi"];

/// The most pairs in a register, which fill all the blocks of SRAM that one stateful ALU reaches.
pub(super) fn most_pairs(target: Target) -> usize {
    2048 * if target == Target::Tofino2 { 23 } else { 35 }
}

/// Whether each bank gets registers of its own, since both would not fit one of Tofino 2.
/// Tofino does the same, so that the chips have one layout.
pub(super) fn are_banks_apart(profile: &Profile, max_taps: usize) -> bool {
    let pairs = 2 * buckets_of_a_bank(profile, max_taps);
    profile.params.is_compact() && pairs > most_pairs(Target::Tofino2)
}

fn buckets_of_a_bank(profile: &Profile, max_taps: usize) -> usize {
    max_taps * profile.families.len() * profile.params.m
}

/// The size of each register of cells on Tofino.
pub(crate) fn tna_register_cells(profile: &Profile, max_taps: usize) -> usize {
    let banks = if are_banks_apart(profile, max_taps) {
        1
    } else {
        2
    };
    banks * buckets_of_a_bank(profile, max_taps)
}

/// How far the parser of `target` looks into a frame when it counts `families`.
pub fn parse_limits(target: Target, families: &[Family]) -> ParseLimits {
    // Tofino's egress parser reaches 160 bytes, of which 27 are metadata. Only IPv6 goes that deep.
    let is_cramped = target == Target::Tofino && families.contains(&Family::Ipv6);
    match target {
        Target::Bmv2 => ParseLimits::SOFTWARE,
        Target::Tofino | Target::Tofino2 => ParseLimits {
            vlan_tags: 2,
            mpls_labels: 4,
            ipv6_extensions: 2,
            extension_bytes: if is_cramped { 24 } else { 32 },
        },
    }
}

choice! {
    /// How a device arranges its registers.
    Arch {
        /// BMv2: one register a family.
        V1model = "v1model",
        /// Tofino: one register for each direction, array, slot and field.
        Tna = "tna",
        /// A software tap: as BMv2, and a count of missed packets.
        Host = "host",
    }
}

impl Arch {
    /// The arrangement in the P4 for `target`.
    pub fn of(target: Target) -> Self {
        if target == Target::Bmv2 {
            Self::V1model
        } else {
            Self::Tna
        }
    }

    /// The width of a packet total.
    pub fn total_bits(self) -> u32 {
        if self == Self::Tna { 32 } else { 48 }
    }
}

/// Consecutive cells of one register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The register's name in the P4 source. If it holds pairs, `.lo` or `.hi` follows.
    pub register: String,
    /// The first index.
    pub start: usize,
    /// The number of cells.
    pub len: usize,
}

impl Span {
    /// The name of its register, and which cell of a pair it takes if that holds pairs.
    #[cfg(feature = "network")]
    pub(crate) fn register_and_half(&self) -> (&str, Option<usize>) {
        let split = |(half, end)| Some((self.register.strip_suffix(end)?, Some(half)));
        let mut halves = PAIR_HALVES.into_iter().enumerate();
        halves.find_map(split).unwrap_or((&self.register, None))
    }
}

/// A tap's place on its switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// The direction that it counts.
    pub direction: Direction,
    /// Its register block, as in [`TapState::index`](super::TapState::index).
    pub index: u16,
}

/// The registers of one kind of device, for one config.
#[derive(Clone, Debug)]
pub struct Layout {
    pub(super) arch: Arch,
    pub(super) max_taps: usize,
    pub(crate) max_rules: usize,
    /// The lines of each bank's flow cache.
    pub(crate) flow_cache: usize,
    pub(super) colour: Colour,
    directions: Vec<Direction>,
    empty: FlowSketch,
}

impl Layout {
    /// The layout of `spec` on a device of `arch`.
    pub(crate) fn of_spec(spec: &ProgramSpec, arch: Arch) -> Result<Self, ParamsError> {
        let empty = FlowSketch::new(spec.profile.clone())?;
        let can_cache = arch == Arch::V1model && spec.profile.params.hash == HashKind::Murmur3;
        flow_cache::check(spec.flow_cache)?;
        Ok(Self {
            arch,
            max_taps: spec.max_taps,
            max_rules: spec.max_rules,
            flow_cache: if can_cache { spec.flow_cache } else { 0 },
            colour: spec.colour,
            directions: match arch {
                Arch::Tna => spec.directions.clone(),
                Arch::V1model | Arch::Host => Direction::ALL.to_vec(),
            },
            empty,
        })
    }

    /// The kind of device.
    pub fn arch(&self) -> Arch {
        self.arch
    }

    /// An empty bank.
    pub fn empty(&self) -> &FlowSketch {
        &self.empty
    }

    /// The directions that the program counts. On Tofino they are only those of the config's taps.
    pub fn directions(&self) -> &[Direction] {
        &self.directions
    }

    fn has_pairs(&self) -> bool {
        self.arch == Arch::Tna && self.empty.profile().params.is_compact()
    }

    /// Whether each bank has registers of its own.
    pub(crate) fn has_banks_apart(&self) -> bool {
        self.arch == Arch::Tna && are_banks_apart(self.empty.profile(), self.max_taps)
    }

    /// The index of a family's packet total.
    pub(crate) fn total_index(tap: u16, bank: Bank, family: Family) -> usize {
        2 * block(tap, bank) + family as usize
    }

    /// The number of buckets before those of a family's sketch in its registers.
    pub(crate) fn first_bucket(&self, tap: u16, bank: Bank, family: Family) -> usize {
        let Profile {
            params, families, ..
        } = self.empty.profile();
        let before = families.iter().filter(|&&other| other < family).count();
        match self.arch {
            Arch::Tna if self.has_banks_apart() => {
                (usize::from(tap) * families.len() + before) * params.m
            }
            Arch::Tna => (block(tap, bank) * families.len() + before) * params.m,
            Arch::V1model | Arch::Host => block(tap, bank) * params.d * params.m,
        }
    }

    /// Where a bank's totals are.
    pub fn total_span(&self, site: Site, bank: Bank) -> Span {
        Span {
            register: match self.arch {
                Arch::Tna if self.has_pairs() => tna_totals(site.direction) + PAIR_HALVES[0],
                Arch::Tna => tna_totals(site.direction),
                Arch::V1model | Arch::Host => TOTALS.to_owned(),
            },
            start: Self::total_index(site.index, bank, Family::Ipv4),
            len: 2,
        }
    }

    /// Where a tap's missed packets are counted, on a device that can miss any.
    pub fn missed_span(&self, site: Site) -> Option<Span> {
        (self.arch == Arch::Host).then(|| Span {
            register: MISSED.to_owned(),
            start: site.index.into(),
            len: 1,
        })
    }

    /// Where a tap counts the packets that came to be marked with the bit already set. Their number
    /// is the sum of these cells.
    pub(crate) fn premarked_span(&self, site: Site) -> Option<Span> {
        if self.has_pairs() {
            return Some(Span {
                register: tna_totals(site.direction) + PAIR_HALVES[1],
                start: Self::total_index(site.index, Bank::Zero, Family::Ipv4),
                len: 4,
            });
        }
        let (register, first) = match self.arch {
            Arch::Tna => (tna_premarked(site.direction), 0),
            Arch::V1model | Arch::Host => (TOTALS.to_owned(), 4 * self.max_taps),
        };
        let start = first + usize::from(site.index);
        (self.max_rules > 0).then_some(Span {
            register,
            start,
            len: 1,
        })
    }

    /// Where a host notes that offloads make a tap count several packets as one.
    pub(crate) fn offload_span(&self, site: Site) -> Option<Span> {
        let span = self.missed_span(site).filter(|_| self.max_rules > 0)?;
        let start = self.max_taps + span.start;
        Some(Span { start, ..span })
    }

    /// Where a host keeps a checksum of each of a tap's banks. They wrap as the totals do.
    ///
    /// A checksum covers every packet, whatever the sample. So if the totals and the checksums of a
    /// segment both cancel, it has no victim, and its cells need not be read.
    #[doc(hidden)]
    pub fn checksum_span(&self, site: Site) -> Option<Span> {
        (self.arch == Arch::Host && self.max_rules > 0).then(|| Span {
            register: CHECKSUMS.to_owned(),
            start: block(site.index, Bank::Zero),
            len: 2,
        })
    }

    /// All of a bank: its totals, then the cells of each family, after those of any flow cache.
    pub fn bank_spans(&self, site: Site, bank: Bank) -> Vec<Span> {
        let mut spans = vec![self.total_span(site, bank)];
        let apart = self.has_banks_apart().then_some(bank);
        for (family, sketch) in self.empty.families() {
            if self.arch == Arch::Tna {
                spans.extend(parts(sketch).map(|(array, slot, field)| Span {
                    register: match self.has_pairs() {
                        true => {
                            tna_pairs(site.direction, array, field / 2, apart)
                                + PAIR_HALVES[field % 2]
                        }
                        false => tna_cells(site.direction, array, slot, field),
                    },
                    start: self.first_bucket(site.index, bank, family),
                    len: sketch.scheme().params().m,
                }));
            } else {
                let (len, block) = (sketch.cells().len(), block(site.index, bank));
                let (lines, key_bits) = (self.flow_cache, sketch.scheme().key_bits());
                let all = flow_cache::lines(lines, self.max_taps);
                if lines > 0 {
                    spans.extend(flow_cache::spans(
                        family,
                        key_bits,
                        block * lines,
                        lines,
                        all,
                    ));
                }
                spans.push(Span {
                    register: cells_register(family),
                    start: all * flow_cache::cells_a_line(key_bits) + len * block,
                    len,
                });
            }
        }
        spans
    }

    /// The sketch in `values`, which were read from [`bank_spans`](Self::bank_spans).
    ///
    /// On Tofino each value is a sum over the pipes, and is reduced here.
    pub fn assemble(&self, values: &[Vec<u64>]) -> Result<FlowSketch, CellsError> {
        let cached =
            |scheme: &Scheme| self.flow_cache * flow_cache::cells_a_line(scheme.key_bits());
        let schemes = self.empty.families().map(|(_, sketch)| sketch.scheme());
        let expected = 2 + schemes.map(|s| cached(s) + s.cell_count()).sum::<usize>();
        let values = values.concat();
        if values.len() != expected {
            return Err(CellsError::Count {
                found: values.len(),
                expected,
            });
        }
        let (totals, mut rest) = values.split_at(2);
        self.empty.refilled(|family, scheme| {
            let (cache, ours);
            (cache, rest) = rest.split_at(cached(scheme));
            (ours, rest) = rest.split_at(scheme.cell_count());
            let mut cells: Vec<u32> = ours
                .iter()
                .map(|&value| value.try_into().unwrap_or(u32::MAX))
                .collect();
            if let (Arch::Tna, Some(sketch)) = (self.arch, self.empty.family(family)) {
                for ((array, slot, field), register) in
                    parts(sketch).zip(ours.chunks(scheme.params().m))
                {
                    for (bucket, &sum) in register.iter().enumerate() {
                        cells[scheme.cell_index(array, bucket, slot, field)] =
                            scheme.modulus().reduce(sum);
                    }
                }
            }
            let mut sketch = Sketch::from_cells(
                scheme.clone(),
                cells,
                totals[family as usize] as i64,
                self.arch.total_bits(),
            )?;
            flow_cache::add_to(&mut sketch, cache)?;
            Ok(sketch)
        })
    }
}

fn block(tap: u16, bank: Bank) -> usize {
    2 * usize::from(tap) + bank.index()
}

/// Each (array, slot, field).
fn parts(sketch: &Sketch) -> impl Iterator<Item = (usize, usize, usize)> {
    let (params, fields) = (*sketch.scheme().params(), sketch.scheme().fields());
    (0..params.d * params.k * fields)
        .map(move |n| (n / fields / params.k, n / fields % params.k, n % fields))
}
