//! Finding the two candidates of a bucket that guessed each other.

/// Matches each candidate with its partner, through a small hash table.
#[derive(Default)]
pub(super) struct Pairing {
    /// Each candidate's lane, its own slope and the guessed one.
    entries: Vec<[u32; 3]>,
    table: Vec<u32>,
}

impl Pairing {
    #[inline]
    pub fn start(&mut self, candidates: usize) {
        self.entries.clear();
        self.entries.reserve(candidates);
        self.table.clear();
        self.table
            .resize((8 * candidates).next_power_of_two(), u32::MAX);
    }

    /// Adds the next candidate, and gives the index of an earlier one with the slopes swapped.
    #[inline]
    pub fn add(&mut self, lane: u32, own: u32, guessed: u32) -> Option<usize> {
        let (index, mask) = (self.entries.len() as u32, self.table.len() - 1);
        self.entries.push([lane, own, guessed]);
        let mixed = u64::from(own ^ guessed ^ lane).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut at = (mixed >> 32) as usize & mask;
        while let Some(other) = self.entries.get(self.table[at] as usize) {
            if *other == [lane, guessed, own] && own != guessed {
                return Some(self.table[at] as usize);
            }
            at = (at + 1) & mask;
        }
        self.table[at] = index;
        None
    }
}
