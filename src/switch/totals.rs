//! The plain packet counters that a tap keeps beside its cells.

use crate::target::Bank;

/// The plain counters of a tap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// Packets by bank, and then by family.
    pub packets: [[u64; 2]; 2],
    /// The width at which `packets` wrap.
    pub bits: u32,
    /// Packets that the tap failed to see.
    pub missed: u64,
    /// Packets that came to be marked with the colour bit already set.
    #[serde(default)]
    pub premarked: u64,
    /// A number that grows while offloads make a host count several packets as one.
    #[serde(default)]
    pub(crate) offloaded: u64,
    /// On a host, the sum over each bank's packets of a hash of their flow.
    #[serde(default)]
    pub(crate) checksums: Option<[u64; 2]>,
}

impl Totals {
    /// Whether the tap has neither counted nor missed a packet.
    pub fn is_zero(&self) -> bool {
        self.packets == [[0; 2]; 2] && self.missed == 0
    }

    /// The packets that `bank` has gained since `earlier`, unless a counter has gone back.
    pub fn since(&self, earlier: &Self, bank: Bank) -> Option<u64> {
        let unused = 64 - self.bits.clamp(1, 64);
        let pairs = self.packets[bank.index()]
            .into_iter()
            .zip(earlier.packets[bank.index()]);
        pairs
            .map(|(now, then)| {
                u64::try_from((now.wrapping_sub(then) << unused) as i64 >> unused).ok()
            })
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_that_wraps_has_grown_and_one_that_was_zeroed_has_not() {
        let totals = |packets| Totals {
            packets: [[packets, 7], [0, 0]],
            bits: 32,
            ..Totals::default()
        };
        assert_eq!(totals(2).since(&totals((1 << 32) - 3), Bank::Zero), Some(5));
        assert_eq!(totals(2).since(&totals(900), Bank::Zero), None);
        assert_eq!(totals(2).since(&totals(900), Bank::One), Some(0));
    }
}
