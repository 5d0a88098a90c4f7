//! One family's key as P4 sees it: its words, its hashes and its limbs.

use super::lane::LaneView;
use crate::flow::{Family, KeyKind};
use crate::sketch::limbs::{Piece, Source};
use crate::sketch::{HashKind, Key, Scheme};
use crate::target::cells_register;

/// The bits that follow the key in an entry of the flow cache.
pub(super) const SAMPLE_BITS: u32 = 16;

/// Bits of a P4 field.
#[derive(Clone, Debug)]
pub(super) struct Bits {
    field: String,
    field_bits: u32,
    low: u32,
    bits: u32,
}

impl Bits {
    fn all(field: impl Into<String>, bits: u32) -> Self {
        Self {
            field: field.into(),
            field_bits: bits,
            low: 0,
            bits,
        }
    }

    fn slice(&self, from: u32, bits: u32) -> Self {
        Self {
            low: self.low + from,
            bits,
            ..self.clone()
        }
    }

    /// As a `bit<32>`.
    pub fn widened(&self) -> String {
        let cast = if self.bits == 32 { "" } else { "(bit<32>) " };
        format!("{cast}{self}")
    }
}

impl std::fmt::Display for Bits {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.field)?;
        if self.bits < self.field_bits {
            write!(f, "[{}:{}]", self.low + self.bits - 1, self.low)?;
        }
        Ok(())
    }
}

/// How one limb is formed.
#[derive(Debug)]
pub(super) struct Limb {
    /// The expression, if a mask of one word is enough.
    pub masked: Option<String>,
    /// The pieces that make its 32 bits, most significant first.
    pub pieces: Vec<String>,
}

#[derive(Debug)]
pub(super) struct FamilyView {
    pub name: &'static str,
    pub title: &'static str,
    pub camel: &'static str,
    pub version: u8,
    pub ether_type: &'static str,
    /// The parameter that holds the colour bit.
    pub class: &'static str,
    pub register: String,
    pub cells: usize,
    pub key_bits: u32,
    pub check_bits: u32,
    pub fields: Vec<Bits>,
    pub words: Vec<Bits>,
    /// The words that the sketch takes. With a flow cache they are those of an entry.
    pub counted_words: Vec<Bits>,
    pub lanes: Vec<LaneView>,
    /// The limbs that are cut from the key. In the compact layout, those of the parity follow.
    pub limbs: Vec<Limb>,
    /// The cells of a slot.
    pub slot_cells: usize,
    /// For each word, each bit and the CRCs of a key with only that bit. Empty for MurmurHash3.
    pub matrix: Vec<Vec<(Bits, String)>>,
}

impl FamilyView {
    pub fn new(family: Family, kind: KeyKind, scheme: &Scheme, is_cached: bool) -> Self {
        let address = |end| {
            Bits::all(
                format!("flow.{family}_{end}"),
                32 * family.address_words() as u32,
            )
        };
        let fields: Vec<Bits> = [
            (kind.has_source(), address("src")),
            (kind.has_destination(), address("dst")),
            (kind.has_ports(), Bits::all("flow.ports", 32)),
            (kind.has_ports(), Bits::all("flow.proto", 8)),
        ]
        .into_iter()
        .filter_map(|(wanted, field)| wanted.then_some(field))
        .collect();
        let words_of = |field: &Bits| -> Vec<Bits> {
            let word = |n| field.slice(32 * n, field.bits.min(32));
            (0..field.bits.div_ceil(32)).rev().map(word).collect()
        };
        let words: Vec<Bits> = fields.iter().flat_map(words_of).collect();
        let counted_words = match is_cached {
            true => in_entry(&words),
            false => words.clone(),
        };
        let lanes = LaneView::all(scheme);
        let (title, camel, version, ether_type, class) = match family {
            Family::Ipv4 => ("IPv4", "Ipv4", 4, "0x0800", "ipv4_tos"),
            Family::Ipv6 => ("IPv6", "Ipv6", 6, "0x86dd", "ipv6_class"),
        };
        let by_limb = scheme.limbs().pieces().chunk_by(|a, b| a.limb == b.limb);
        let check_bits = scheme.limbs().check_bits();
        let check = match scheme.params().hash {
            HashKind::Murmur3 => Bits::all("work.hashes", 64).slice(0, check_bits),
            _ => Bits::all("check", check_bits),
        };
        Self {
            name: family.name(),
            title,
            camel,
            version,
            ether_type,
            class,
            register: cells_register(family),
            cells: scheme.cell_count(),
            key_bits: scheme.key_bits(),
            check_bits,
            limbs: match scheme.compact() {
                Some(compact) => words[..compact.key_words()].iter().map(whole).collect(),
                None => by_limb
                    .map(|pieces| limb(pieces, &counted_words, &check))
                    .collect(),
            },
            slot_cells: scheme.fields(),
            matrix: matrix(scheme, &words, &lanes),
            fields,
            words,
            counted_words,
            lanes,
        }
    }

    pub fn size_macro(&self) -> String {
        self.register.to_uppercase()
    }

    pub fn matrix_width(&self) -> u32 {
        4 * self
            .lanes
            .iter()
            .map(|lane| lane.bits.div_ceil(4))
            .sum::<u32>()
    }

    /// Where each lane is in a row of the matrix. Each has whole hexadecimal digits.
    pub fn matrix_slices(&self) -> Vec<(&LaneView, String)> {
        let mut low = self.matrix_width();
        let mut slice = |bits: u32| {
            low -= bits.next_multiple_of(4);
            format!("[{}:{low}]", low + bits - 1)
        };
        self.lanes
            .iter()
            .map(|lane| (lane, slice(lane.bits)))
            .collect()
    }
}

/// Where `words` are in an entry of the flow cache, whose top they fill from the first to the last.
fn in_entry(words: &[Bits]) -> Vec<Bits> {
    let mut low = SAMPLE_BITS + words.iter().map(|word| word.bits).sum::<u32>();
    let entry = Bits::all("work.entry", low);
    let place = |word: &Bits| {
        low -= word.bits;
        entry.slice(low, word.bits)
    };
    words.iter().map(place).collect()
}

/// A word of the key as it is.
fn whole(word: &Bits) -> Limb {
    Limb {
        masked: Some(word.to_string()),
        pieces: Vec::new(),
    }
}

fn limb(pieces: &[Piece], words: &[Bits], check: &Bits) -> Limb {
    let source = |piece: &Piece| match piece.source {
        Source::Word(word) => &words[word],
        Source::Check => check,
    };
    let masked = match pieces {
        [only] if only.from == 0 && source(only).bits == 32 => Some(format!(
            "{} & {:#x}",
            source(only),
            (1_u32 << only.bits) - 1
        )),
        _ => None,
    };
    let used: u32 = pieces.iter().map(|piece| piece.bits).sum();
    let slice = |piece| source(piece).slice(piece.from, piece.bits).to_string();
    let padding = std::iter::once(format!("{}w0", 32 - used));
    Limb {
        masked,
        pieces: padding.chain(pieces.iter().rev().map(slice)).collect(),
    }
}

fn matrix(scheme: &Scheme, words: &[Bits], lanes: &[LaneView]) -> Vec<Vec<(Bits, String)>> {
    if scheme.params().hash != HashKind::Crc {
        return Vec::new();
    }
    let row = |word: usize, bit: u32| {
        let mut key = Key::default();
        key.0[word] = 1 << bit;
        let digits = |view: &LaneView| {
            let width = view.bits.div_ceil(4) as usize;
            format!("{:0width$x}", view.crc_of(&key).unwrap_or(0))
        };
        let lanes: Vec<_> = lanes.iter().map(digits).collect();
        (words[word].slice(bit, 1), format!("0x{}", lanes.join("_")))
    };
    let rows = |word: usize| {
        (0..words[word].bits)
            .rev()
            .map(|bit| row(word, bit))
            .collect()
    };
    (0..words.len()).map(rows).collect()
}
