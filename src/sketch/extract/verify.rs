//! Verifying what peeling found: whether it is all, and if not, which flows are sure enough to list.
//!
//! A false solution is an accident of the hashes. It empties the bucket that gave it, but each
//! further empty bucket of a false flow takes another accident. `docs/math.md` derives the odds.

use super::estimate;
use super::outcome::{Extraction, Shortfall};
use super::peel_compact::CompactPeeler;
use super::residue::Residue;
use super::work::Work;
use crate::sketch::{HashKind, Params, Scheme, Sketch};

/// A flow is listed when the odds against a false one, over a whole extraction, reach 2^this.
const REQUIRED_BITS: f64 = 24.0;

/// The result for `sketch`, of which peeling has left `residue`.
///
/// It is complete if every cell is zero and the counts add up to the total. A `sampled` sketch has
/// only part of the total in its cells, so there the total is not checked.
pub(super) fn conclude(
    sketch: &Sketch,
    mut residue: Residue,
    work: &Work,
    sampled: bool,
) -> Extraction {
    let scheme = &**sketch.scheme();
    let compact = CompactPeeler::of(scheme);
    residue.merge_repeats();
    let found: i64 = residue.flows.iter().map(|flow| flow.1).sum();
    let left = sketch.wrap(sketch.total().wrapping_sub(found));
    let shortfall = match residue.is_empty() {
        true if sampled || left == 0 => None,
        true => Some(Shortfall::TotalMismatch),
        false if work.exhausted => Some(Shortfall::WorkLimit),
        false if compact.is_some_and(|peeler| peeler.meets_round_count(&residue)) => {
            Some(Shortfall::RoundCount)
        }
        false => Some(Shortfall::Overloaded),
    };
    let estimate = shortfall.map(|shortfall| {
        let stalled = shortfall == Shortfall::Overloaded;
        estimate::victims(scheme, &residue, left, sampled, stalled)
    });
    // A count that has wrapped leaves a multiple of p in the total, and it could be any count.
    let may_have_wrapped = !sampled && left.unsigned_abs() > scheme.modulus().size() / 2;
    match shortfall {
        None => {}
        Some(Shortfall::TotalMismatch) => residue.flows.clear(),
        Some(_) if may_have_wrapped => residue.flows.clear(),
        Some(_) => match compact {
            Some(peeler) => peeler.withhold_unsure(&mut residue),
            None => withhold_unsure(scheme, &mut residue),
        },
    }
    Extraction {
        flows: residue.flows,
        complete: shortfall.is_none(),
        total: sketch.total(),
        estimate,
        shortfall,
        work: work.done,
    }
}

/// The odds against any bucket of an array being emptied by a false solution, in bits.
fn bits_of_one_bucket(scheme: &Scheme) -> f64 {
    let Params { k, m, p, hash, .. } = *scheme.params();
    let (check, others) = (f64::from(scheme.limbs().check_bits()), (k - 1) as f64);
    let column = (scheme.columns().len() as f64)
        .log2()
        .min(others * f64::from(p).log2());
    // Two flows of one column pass as one.
    let mut bits = check + 2.0 * column;
    if k > 1 {
        // More than k flows pass as k.
        bits = bits.min(k as f64 * check + others * (m as f64).log2());
    }
    if hash == HashKind::Crc {
        // Three flows of one column pass as their XOR, whose CRC is the XOR of theirs. Each check
        // bit then agrees three times in four.
        bits = bits.min(check * (4.0_f64 / 3.0).log2() + 3.0 * column);
    }
    bits
}

/// How many of a flow's buckets must be empty. It can be more than there are arrays.
fn buckets_needed(scheme: &Scheme) -> usize {
    let (first, bucket) = (
        bits_of_one_bucket(scheme),
        (scheme.params().m as f64).log2(),
    );
    // Another accident in one given bucket, or the same flows together again.
    let further = bucket + first.min(bucket);
    (1..=Params::MAX_D)
        .find(|&count| first + (count - 1) as f64 * further >= REQUIRED_BITS)
        .unwrap_or(usize::MAX)
}

/// Drops the flows that too few empty buckets vouch for.
fn withhold_unsure(scheme: &Scheme, residue: &mut Residue) {
    let (needed, mut flows) = (buckets_needed(scheme), std::mem::take(&mut residue.flows));
    flows.retain(|(key, _)| residue.empty_buckets_of(key) >= needed);
    residue.flows = flows;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weaker_checks_need_more_empty_buckets() {
        let needed = |params, bits| buckets_needed(&Scheme::new(params, bits).unwrap());
        let unchecked = |params| Params {
            check_bits: 0,
            ..params
        };
        assert_eq!(needed(Params::new(3, 26, 2), 104), 1);
        assert_eq!(needed(Params::tofino(3, 26, 2), 104), 1);
        assert_eq!(needed(Params::new(3, 79, 1), 104), 2);
        assert_eq!(needed(unchecked(Params::new(3, 60, 2)), 30), 3);
        assert!(needed(unchecked(Params::new(3, 79, 1)), 30) > 3);
    }
}
