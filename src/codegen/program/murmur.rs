//! What the templates read for a tap with MurmurHash3, which is written for BMv2's speed.
//!
//! All of a flow's hashes lie side by side in one wide number. The lowest lane is the check hash.

use super::{LANE_BITS, Program};
use crate::codegen::key::{FamilyView, Limb};
use crate::codegen::tables::entries;
use crate::sketch::{Columns, Lane, coefficients};

/// The packets that are counted at once, in a program with a flow cache.
const PACKETS: &str = "(bit<96>) work.count";

impl Program {
    /// Whether a packet of this IP version has the colour. A mask takes BMv2 less time than a slice.
    pub(super) fn is_coloured(&self, version: u8) -> String {
        match self.colour_of(version).strip_suffix("[DS_COLOUR]") {
            Some(field) => format!("({field} & {:#x} != 0)", 1 << self.colour_bit),
            None => format!("({} == 1)", self.colour_of(version)),
        }
    }

    /// Whether the packet came with the colour.
    pub(super) fn seen(&self) -> String {
        match &self.families[..] {
            [only] => self.is_coloured(only.version),
            _ => "work.is_coloured".into(),
        }
    }

    /// A limb times the packets. It is reduced if a coefficient is still to come.
    pub(super) fn limb_term(&self, limb: &Limb) -> String {
        let pieces = || limb.pieces.join("\n            ++ ");
        let limb = format!("(bit<96>) ({})", limb.masked.clone().unwrap_or_else(pieces));
        match (self.has_cache(), self.products.is_empty()) {
            (false, _) => limb,
            (true, true) => format!("{PACKETS} * {limb}"),
            (true, false) => format!("(bit<96>) DS_MODULO_P({PACKETS} * {limb})"),
        }
    }

    pub(super) fn lanes_bits(&self) -> usize {
        LANE_BITS * (1 + self.lanes.len())
    }

    /// A number with these values in its lanes, the lowest first.
    fn side_by_side(&self, values: impl DoubleEndedIterator<Item = u32>) -> String {
        let lanes = Vec::from_iter(values.rev().map(|value| format!("{value:016x}")));
        format!("{}w0x{}", self.lanes_bits(), lanes.join("_"))
    }

    pub(super) fn ones(&self) -> String {
        self.side_by_side((0..=self.lanes.len()).map(|_| 1))
    }

    pub(super) fn seeds(&self, family: &FamilyView) -> String {
        let check = family.lanes.iter().find(|view| view.lane == Lane::Check);
        let others = self.lanes.iter().map(|view| view.seed);
        self.side_by_side(
            [check.map_or(0, |view| view.seed)]
                .into_iter()
                .chain(others),
        )
    }

    /// The slice of `bits` bits that starts at bit `from` of the lane called `name`.
    pub(super) fn slice(&self, name: &str, from: usize, bits: usize) -> String {
        let before = self.lanes.iter().take_while(|view| view.name != name);
        let low = LANE_BITS * (1 + before.count()) + from;
        format!("[{}:{low}]", low + bits - 1)
    }

    /// 2^96 / p, rounded up.
    pub(super) fn reciprocal(&self) -> String {
        format!("{:#x}", (1_u128 << 96).div_ceil(self.params.p.into()))
    }

    /// What a packet adds to each cell of its bucket of `array`, before it is reduced.
    pub(super) fn terms(&self, array: usize, family: &FamilyView) -> Vec<String> {
        let is_shared = self.params.columns != Columns::PerArray;
        let mut terms = Vec::new();
        for slot in 0..self.params.k {
            let mut products = self.products.iter();
            let product = products.find(|p| p.slot == slot && (is_shared || p.array == array));
            let coefficient = product.map(|product| format!("work.{}", product.name));
            terms.push(match (&coefficient, self.has_cache()) {
                (Some(coefficient), true) => format!("{coefficient} * {PACKETS}"),
                (Some(coefficient), false) => coefficient.clone(),
                (None, true) => PACKETS.into(),
                (None, false) => "1".into(),
            });
            terms.extend((0..family.limbs.len()).map(|limb| match &coefficient {
                Some(coefficient) => format!("{coefficient} * work.id{limb}"),
                None => format!("work.id{limb}"),
            }));
        }
        terms
    }

    /// Each slot whose coefficient varies, and the entries of its table.
    pub(super) fn coefficient_tables(&self) -> Vec<(usize, Vec<String>)> {
        let sets = coefficients::sets(&self.params).into_iter().enumerate();
        let varying = sets.filter(|&(slot, _)| self.products.iter().any(|p| p.slot == slot));
        let rows = |set: Vec<u32>| entries(set.iter().map(|value| format!("ds_is({value})")));
        varying.map(|(slot, set)| (slot, rows(set))).collect()
    }
}
