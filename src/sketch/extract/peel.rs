//! Peeling: solve a bucket, remove its flow from every array, and revisit what changed.

use std::collections::BTreeMap;

use crate::sketch::{Field, Key, Params, Sketch};

type Column = [u32; Params::MAX_K];

/// The verified flows, the sketch without them, and the work done.
pub(super) fn peel(sketch: &Sketch, limit: u64) -> (Vec<(Key, i64)>, Sketch, u64) {
    let scheme = sketch.scheme();
    let (field, Params { d, m, k, .. }) = (scheme.field(), *scheme.params());
    let size = k * scheme.fields();
    let cells =
        |sketch: &'_ Sketch, bucket: usize| sketch.cells()[bucket * size..][..size].to_vec();
    let buckets = |key: &Key| {
        let placement = scheme.place(key);
        (0..d).map(move |array| array * m + placement.buckets[array] as usize)
    };
    let (mut residue, mut found) = (sketch.clone(), BTreeMap::<Key, u32>::new());
    let (mut queue, mut queued) = (Vec::from_iter(0..d * m), vec![true; d * m]);
    let (mut work, mut steps) = (0, 0);
    while let Some(bucket) = queue.pop() {
        queued[bucket] = false;
        if work >= limit || steps > 4 * d * m * k {
            break;
        }
        let held = cells(&residue, bucket);
        if held.iter().all(|&cell| cell == 0) {
            continue;
        }
        let mut attempt = |guess: &[Column]| {
            work += 1;
            isolate(sketch, &held, bucket, &normal(field, guess))
        };
        let Some((key, count)) = choose(scheme.columns(), k - 1, &mut Vec::new(), &mut attempt)
        else {
            continue;
        };
        steps += 1;
        residue.add(key, -field.signed(count));
        let sum = found.entry(key).or_default();
        *sum = field.add(*sum, count);
        queue.extend(buckets(&key).filter(|&b| !std::mem::replace(&mut queued[b], true)));
    }
    let emptied = |key: &Key| buckets(key).any(|b| cells(&residue, b).iter().all(|&c| c == 0));
    let flows: Vec<_> = found
        .into_iter()
        .filter(|(key, count)| *count != 0 && emptied(key))
        .map(|(key, count)| (key, field.signed(count)))
        .collect();
    let mut residue = sketch.clone();
    flows
        .iter()
        .for_each(|&(key, count)| residue.add(key, -count));
    (flows, residue, work)
}

fn choose<T>(
    columns: &[Column],
    more: usize,
    guess: &mut Vec<Column>,
    attempt: &mut impl FnMut(&[Column]) -> Option<T>,
) -> Option<T> {
    if more == 0 {
        return attempt(guess);
    }
    (0..columns.len()).find_map(|index| {
        guess.push(columns[index]);
        let result = choose(&columns[index + 1..], more - 1, guess, attempt);
        guess.pop();
        result
    })
}

fn dot(field: Field, u: &Column, v: impl Iterator<Item = u32>) -> u32 {
    u.iter()
        .zip(v)
        .fold(0, |sum, (&a, b)| field.add(sum, field.mul(a, b)))
}

/// A vector orthogonal to the guessed columns.
fn normal(field: Field, guess: &[Column]) -> Column {
    let mut basis = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]];
    let mut left = guess.len() + 1;
    for column in guess {
        let mut dots = basis.map(|u| dot(field, &u, column.iter().copied()));
        let Some(pivot) = dots[..left].iter().position(|&x| x != 0) else {
            return [0; 4];
        };
        left -= 1;
        basis.swap(pivot, left);
        dots.swap(pivot, left);
        for row in 0..left {
            basis[row] = std::array::from_fn(|i| {
                field.sub(
                    field.mul(basis[row][i], dots[left]),
                    field.mul(basis[left][i], dots[row]),
                )
            });
        }
    }
    basis[0]
}

/// The one flow that is left of a bucket's cells under `u`, if its hashes confirm it.
fn isolate(sketch: &Sketch, cells: &[u32], bucket: usize, u: &Column) -> Option<(Key, u32)> {
    let scheme = sketch.scheme();
    let (field, fields, m) = (scheme.field(), scheme.fields(), scheme.params().m);
    let project = |at: usize| dot(field, u, cells[at..].iter().step_by(fields).copied());
    let inverse = field.inv(project(0))?;
    let limbs: Vec<_> = (1..fields)
        .map(|at| field.mul(project(at), inverse))
        .collect();
    let (key, check) = scheme.limbs().join(&limbs)?;
    let placement = scheme.place(&key);
    if placement.check != check || placement.buckets[bucket / m] as usize != bucket % m {
        return None;
    }
    let column = scheme.columns()[placement.columns[bucket / m] as usize];
    Some((
        key,
        field.mul(project(0), field.inv(dot(field, u, column.into_iter()))?),
    ))
}

#[cfg(test)]
mod tests {
    use crate::sketch::{Params, Scheme, Sketch};

    #[test]
    fn a_light_sketch_decodes() {
        for params in [
            Params::new(3, 40, 1),
            Params::new(3, 12, 2),
            Params::new(2, 12, 3),
        ] {
            let mut sketch = Sketch::new(Scheme::new(params, 104).unwrap());
            let flows: Vec<_> = (1..30_u64).map(|id| (id.into(), id as i64)).collect();
            flows
                .iter()
                .for_each(|&(key, count)| sketch.add(key, count));
            let extraction = sketch.extract();
            assert!(extraction.complete);
            assert_eq!(extraction.flows, flows);
        }
    }
}
