//! MurmurHash3 (x86, 32 bits) over whole words, split so that lanes share the seedless half.

/// The two factors in [`scramble`].
pub(super) const SCRAMBLE: [u32; 2] = [0xcc9e_2d51, 0x1b87_3593];
/// What each round adds.
pub(super) const ROUND_OFFSET: u32 = 0xe654_6b64;
/// The two factors that end the hash.
pub(super) const FINISH: [u32; 2] = [0x85eb_ca6b, 0xc2b2_ae35];

/// The half of a round that does not depend on the seed.
#[inline]
pub fn scramble(word: u32) -> u32 {
    word.wrapping_mul(SCRAMBLE[0])
        .rotate_left(15)
        .wrapping_mul(SCRAMBLE[1])
}

/// The hash of words that have been through [`scramble`].
#[inline]
pub fn finish(seed: u32, scrambled: &[u32]) -> u32 {
    let round = |h: u32, word: &u32| {
        (h ^ word)
            .rotate_left(13)
            .wrapping_mul(5)
            .wrapping_add(ROUND_OFFSET)
    };
    let h = scrambled.iter().fold(seed, round) ^ (4 * scrambled.len() as u32);
    let h = (h ^ h >> 16).wrapping_mul(FINISH[0]);
    let h = (h ^ h >> 13).wrapping_mul(FINISH[1]);
    h ^ h >> 16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_vectors() {
        assert_eq!(finish(1, &[]), 0x514e_28b7);
        assert_eq!(finish(0, &[scramble(0xffff_ffff)]), 0x7629_3b50);
        assert_eq!(finish(0x5082_edee, &[scramble(0x8765_4321)]), 0x2362_f9de);
    }
}
