//! The constant tables: banks and coefficients.

use super::lane::LaneView;
use crate::flow::Family;
use crate::sketch::{Coefficients, Lane, Scheme, coefficients};
use crate::target::{Bank, Entry, Layout, varying_slots};

/// The room for table entries on a line, after their indent.
const ENTRY_COLUMNS: usize = 88;

/// `items` in lines of `per_line`.
pub(super) fn rows(items: impl IntoIterator<Item = String>, per_line: usize) -> Vec<String> {
    let items: Vec<String> = items.into_iter().collect();
    let line = |items: &[String]| items.join(" ").trim_end().to_owned();
    items.chunks(per_line).map(line).collect()
}

/// The entries of a table whose keys count up from 0, aligned in columns.
pub(super) fn entries(calls: impl IntoIterator<Item = String>) -> Vec<String> {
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
    /// The number of ways to choose the coefficients of the slots before.
    pub skip: usize,
}

impl Product {
    pub fn all(scheme: &Scheme, lanes: &[LaneView]) -> Vec<Self> {
        let params = scheme.params();
        let slots = varying_slots(params);
        let mut products = Vec::new();
        for view in lanes {
            let Lane::Column(array) = view.lane else {
                continue;
            };
            products.extend((0..).zip(&slots).map(|(before, &(slot, _))| Self {
                name: format!("{}_slot{slot}", view.name),
                lane: view.name.clone(),
                array,
                slot,
                skip: params.l.pow(before),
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

/// `entries` as commands of BMv2's `simple_switch_CLI`, whose form is easy to convert.
pub(super) fn commands(entries: &[Entry]) -> String {
    let command = |entry: &Entry| {
        let key = entry.key.iter().map(u64::to_string);
        let args = entry.args.iter().map(|(_, value)| value.to_string());
        let words: Vec<_> = key.chain(["=>".to_owned()]).chain(args).collect();
        let Entry { table, action, .. } = entry;
        format!("table_add {table} {action} {}\n", words.join(" "))
    };
    entries.iter().map(command).collect()
}
