//! Peeling with ideal hashes and perfect checks, which the model is fitted to and tested against.

use super::columns::independent_prefix;
use crate::sketch::{Columns, Field, Params, Random, coefficients};

/// Simulates one setting.
pub struct Ideal {
    params: Params,
    field: Field,
    columns: Vec<[u32; Params::MAX_K]>,
    /// For each bucket, its unpeeled flows with their column numbers.
    buckets: Vec<Vec<(u32, u32)>>,
    /// For each flow, its d buckets.
    places: Vec<u32>,
    peeled: Vec<bool>,
    pending: Vec<u32>,
}

impl Ideal {
    pub fn new(params: Params) -> Self {
        Self {
            params,
            field: Field::new(params.p).unwrap(),
            columns: coefficients::columns(&coefficients::sets(&params)),
            buckets: vec![Vec::new(); params.d * params.m],
            places: Vec::new(),
            peeled: Vec::new(),
            pending: Vec::new(),
        }
    }

    /// Draws a sequence of flows, and returns how many of the first ones peel completely.
    ///
    /// It starts with too many and drops the last one at each stall, so that one pass gives the
    /// outcome for every number of victims.
    pub fn most_peeled(&mut self, random: &mut Random) -> usize {
        let Params {
            d, m, k, columns, ..
        } = self.params;
        let flows = self.params.slots() + 1;
        self.places.clear();
        for flow in 0..flows as u32 {
            let mut column = 0;
            for array in 0..d {
                if array == 0 || columns == Columns::PerArray {
                    column = random.below(self.columns.len() as u32);
                }
                let bucket = (array * m) as u32 + random.below(m as u32);
                self.buckets[bucket as usize].push((flow, column));
                self.places.push(bucket);
            }
        }
        self.peeled.clear();
        self.peeled.resize(flows, false);
        let light = |&bucket: &u32| self.buckets[bucket as usize].len() <= k;
        self.pending.extend((0..(d * m) as u32).filter(light));
        let mut most = flows;
        loop {
            self.peel();
            match self.peeled[..most].iter().rposition(|&peeled| !peeled) {
                Some(last) => most = last,
                None => return most,
            }
            self.remove(most as u32);
        }
    }

    fn peel(&mut self) {
        while let Some(bucket) = self.pending.pop() {
            let flows = &self.buckets[bucket as usize];
            let mut columns = [[0; Params::MAX_K]; Params::MAX_K];
            for (column, &(_, number)) in columns.iter_mut().zip(flows) {
                *column = self.columns[number as usize];
            }
            if independent_prefix(self.field, &mut columns[..flows.len()]) == flows.len() {
                while let Some(&(flow, _)) = self.buckets[bucket as usize].last() {
                    self.remove(flow);
                }
            }
        }
    }

    fn remove(&mut self, flow: u32) {
        self.peeled[flow as usize] = true;
        for &bucket in &self.places[flow as usize * self.params.d..][..self.params.d] {
            let flows = &mut self.buckets[bucket as usize];
            flows.retain(|&(other, _)| other != flow);
            if (1..=self.params.k).contains(&flows.len()) {
                self.pending.push(bucket);
            }
        }
    }
}
