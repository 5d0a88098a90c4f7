//! The constant tables: banks, shuffles and coefficients.

use super::key::LaneView;
use crate::config::registers::{Bank, Layout};
use crate::flow::Family;
use crate::sketch::{Coefficients, Hashes, Lane, Scheme, coefficients};

/// The room for table entries on a line, after their indent.
const ENTRY_COLUMNS: usize = 88;

/// `items` in lines of `per_line`.
pub(super) fn rows(items: impl IntoIterator<Item = String>, per_line: usize) -> Vec<String> {
    let items: Vec<String> = items.into_iter().collect();
    let line = |items: &[String]| items.join(" ").trim_end().to_owned();
    items.chunks(per_line).map(line).collect()
}

/// The entries of a table whose keys count up from 0, aligned in columns.
fn entries(calls: impl IntoIterator<Item = String>) -> Vec<String> {
    let calls: Vec<String> = calls.into_iter().map(|call| call + ";").collect();
    let key_width = (calls.len() - 1).to_string().len();
    let call_width = calls.iter().map(String::len).max().unwrap_or(0);
    let entry = |(key, call)| format!("{key:>key_width$}: {call:<call_width$}");
    let per_line = (ENTRY_COLUMNS / (key_width + call_width + 3)).max(1);
    rows(calls.iter().enumerate().map(entry), 1 << per_line.ilog2())
}

/// Where one tap counts one family, in each bank.
#[derive(Debug)]
pub(super) struct Block {
    pub tap: u16,
    pub version: u8,
    pub totals: [usize; 2],
    pub bases: [usize; 2],
}

impl Block {
    pub fn new(layout: &Layout, tap: u16, family: Family, version: u8) -> Self {
        Self {
            tap,
            version,
            totals: Bank::BOTH.map(|bank| Layout::total_index(tap, bank, family)),
            bases: Bank::BOTH.map(|bank| layout.first_bucket(tap, bank, family)),
        }
    }
}

/// One slot's coefficient in one column lane, where that is not always 1.
#[derive(Debug)]
pub(super) struct Product {
    pub name: String,
    pub lane: String,
    pub array: usize,
    pub slot: usize,
    /// The number of the slot's first coefficient in the table of all of them.
    pub first: usize,
    /// The number of ways to choose the coefficients of the slots before.
    pub skip: usize,
    /// The same for the slots after.
    stride: usize,
}

impl Product {
    pub fn all(scheme: &Scheme, lanes: &[LaneView]) -> Vec<Self> {
        let params = scheme.params();
        let rotations = params.coefficients == Coefficients::Rotations;
        let first_slot = usize::from(rotations);
        let mut products = Vec::new();
        for view in lanes {
            let Lane::Column(array) = view.lane else {
                continue;
            };
            products.extend((first_slot..params.k).map(|slot| Self {
                name: format!("{}_slot{slot}", view.name),
                lane: view.name.clone(),
                array,
                slot,
                first: if rotations { 0 } else { slot * params.l },
                skip: params.l.pow((slot - first_slot) as u32),
                stride: params.l.pow((params.k - 1 - slot) as u32),
            }));
        }
        products
    }
}

/// The entries of the table from a coefficient's number to the action that multiplies by it.
pub(super) fn coefficient_rows(scheme: &Scheme) -> Vec<String> {
    let params = scheme.params();
    match params.coefficients {
        Coefficients::Rotations => {
            entries((0..params.l).map(|j| format!("rotate{}({})", j / 2, j % 2)))
        }
        Coefficients::Primes => {
            let primes = coefficients::sets(params).concat();
            entries(primes.iter().map(|prime| format!("times({prime})")))
        }
    }
}

/// The table that a CRC lane goes through.
#[derive(Debug)]
pub(super) struct Shuffle {
    pub lane: String,
    pub action: String,
    pub parameters: String,
    pub statements: Vec<String>,
    pub size: usize,
    /// The call of the first entry.
    pub first: String,
    pub rows: Vec<String>,
}

impl Shuffle {
    /// The table of `view`, if it has one.
    pub fn new(
        scheme: &Scheme,
        view: &LaneView,
        products: &[Product],
        choice: &str,
    ) -> Option<Self> {
        let Hashes::Crc(crcs) = scheme.hashes() else {
            return None;
        };
        let table = crcs[scheme.lane_index(view.lane)].table();
        let products: Vec<_> = products.iter().filter(|p| p.lane == view.name).collect();
        let each = |text: &dyn Fn(&Product) -> String| -> Vec<String> {
            products.iter().map(|product| text(product)).collect()
        };
        let (action, parameters, statements) = match view.lane {
            Lane::Bucket(array) => (
                format!("b{array}"),
                "bit<32> bucket".to_owned(),
                vec![format!("place.{} = base + bucket", view.name)],
            ),
            Lane::Column(array) => (
                format!("c{array}"),
                each(&|p| format!("{choice} slot{}", p.slot)).join(", "),
                each(&|p| format!("place.{} = slot{}", p.name, p.slot)),
            ),
            Lane::Check | Lane::Sample => return None,
        };
        let call = |&value: &u32| {
            let digit = |p: &Product| value as usize / p.stride % scheme.params().l;
            let arguments = match view.lane {
                Lane::Bucket(_) => value.to_string(),
                _ => each(&|p| (p.first + digit(p)).to_string()).join(", "),
            };
            format!("{action}({arguments})")
        };
        Some(Self {
            lane: view.name.clone(),
            size: table.len(),
            first: call(&table[0]),
            rows: entries(table.iter().map(call)),
            action,
            parameters,
            statements,
        })
    }
}
