//! Where each tap's cells and totals lie in a switch's registers.

use super::{Bank, Entry};
use crate::config::{Colour, Config, Direction, Target};
use crate::flow::{Family, FlowSketch, ParseLimits};
use crate::sketch::{CellsError, ParamsError, Sketch};

/// The packet totals: for each tap and bank, IPv4 and then IPv6.
pub const TOTALS: &str = "ds_totals";
/// For each tap of a host, the packets that it failed to see.
pub const MISSED: &str = "ds_missed";

/// The register of a family's cells. On Tofino it is the stem of one register a cell of a bucket.
pub fn cells_register(family: Family) -> String {
    format!("ds_{family}_cells")
}

/// How far the parser of `target` looks into a frame.
pub fn parse_limits(target: Target) -> ParseLimits {
    match target {
        Target::Bmv2 => ParseLimits::SOFTWARE,
        Target::Tofino | Target::Tofino2 => ParseLimits {
            vlan_tags: 2,
            mpls_labels: 4,
            ipv6_extensions: 2,
            extension_bytes: 32,
        },
    }
}

choice! {
    /// How a device arranges its registers.
    Arch {
        /// BMv2: one register a family.
        V1model = "v1model",
        /// Tofino: one register for each array, slot and field.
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
    /// The register's name in the P4 source.
    pub register: String,
    /// The first index.
    pub start: usize,
    /// The number of cells.
    pub len: usize,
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
    pub(super) colour: Colour,
    empty: FlowSketch,
}

impl Layout {
    /// The layout of `config` on a device of `arch`.
    pub fn new(config: &Config, arch: Arch) -> Result<Self, ParamsError> {
        let empty = FlowSketch::new(config.profile.clone())?;
        Ok(Self {
            arch,
            max_taps: config.max_taps,
            colour: config.colour,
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

    /// The entries that the program needs before any tap counts.
    pub fn fixed_entries(&self) -> Vec<Entry> {
        Vec::new()
    }

    /// Where a bank's totals are.
    pub fn total_span(&self, site: Site, bank: Bank) -> Span {
        Span {
            register: TOTALS.to_owned(),
            start: 2 * block(site, bank),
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

    /// All of a bank: its totals, then its cells.
    pub fn bank_spans(&self, site: Site, bank: Bank) -> Vec<Span> {
        let mut spans = vec![self.total_span(site, bank)];
        let mut push = |register, len| {
            spans.push(Span {
                register,
                start: len * block(site, bank),
                len,
            })
        };
        for (family, sketch) in self.empty.families() {
            let stem = cells_register(family);
            if self.arch == Arch::Tna {
                for (array, slot, field) in parts(sketch) {
                    push(
                        format!("{stem}_a{array}_s{slot}_f{field}"),
                        sketch.scheme().params().m,
                    );
                }
            } else {
                push(stem, sketch.cells().len());
            }
        }
        spans
    }

    /// The sketch in `values`, which were read from [`bank_spans`](Self::bank_spans).
    ///
    /// On Tofino each value is a sum over the pipes, and is reduced here.
    pub fn assemble(&self, values: &[Vec<u64>]) -> Result<FlowSketch, CellsError> {
        let expected = 2 + self.empty.bytes() / 4;
        let values = values.concat();
        if values.len() != expected {
            return Err(CellsError::Count {
                found: values.len(),
                expected,
            });
        }
        let (totals, mut rest) = values.split_at(2);
        self.empty.refilled(|family, scheme| {
            let ours;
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
                            scheme.field().reduce(sum);
                    }
                }
            }
            Sketch::from_cells(
                scheme.clone(),
                cells,
                totals[family as usize] as i64,
                self.arch.total_bits(),
            )
        })
    }
}

fn block(site: Site, bank: Bank) -> usize {
    2 * usize::from(site.index) + bank.index()
}

/// Each (array, slot, field).
fn parts(sketch: &Sketch) -> impl Iterator<Item = (usize, usize, usize)> {
    let (params, fields) = (*sketch.scheme().params(), sketch.scheme().fields());
    (0..params.d * params.k * fields)
        .map(move |n| (n / fields / params.k, n / fields % params.k, n % fields))
}
