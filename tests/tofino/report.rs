//! Reading what the Tofino back end wrote.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use dropsketch::config::Config;
use dropsketch::config::registers::{Arch, Bank, Layout, Site, TapState};
use dropsketch::flow::{Family, KeyKind};
use dropsketch::sketch::{Hashes, Key, Lane};
use serde_json::Value;

pub fn json(folder: &Path, name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(folder.join(name)).unwrap()).unwrap()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The stages, stateful ALUs, SRAM blocks and TCAM blocks in `context.json`.
pub fn resources(folder: &Path) -> [usize; 4] {
    fn walk(value: &Value, stage: i64, blocks: &mut BTreeSet<(bool, i64, u64)>, last: &mut i64) {
        let stage = value["stage_number"].as_i64().unwrap_or(stage);
        *last = stage.max(*last);
        let kind = value["memory_type"].as_str().unwrap_or("sram");
        if stage >= 0 && matches!(kind, "sram" | "tcam") {
            let units = list(&value["memory_units_and_vpns"])
                .iter()
                .flat_map(|v| list(&v["memory_units"]));
            let spare = &value["spare_bank_memory_unit"];
            let units = units
                .chain(list(spare))
                .chain([spare])
                .filter_map(Value::as_u64);
            blocks.extend(units.map(|unit| (kind == "tcam", stage, unit)));
        }
        let fields = value
            .as_object()
            .into_iter()
            .flat_map(|object| object.values());
        for inner in fields.chain(list(value)) {
            walk(inner, stage, blocks, last);
        }
    }
    let context: Value = json(folder, "pipe/context.json");
    let (mut blocks, mut last) = (BTreeSet::new(), -1);
    walk(&context["tables"], -1, &mut blocks, &mut last);
    let tables = list(&context["tables"]).iter();
    let stateful = tables.filter(|table| table["table_type"] == "stateful");
    let alus = stateful
        .map(|table| list(&table["stage_tables"]).len())
        .sum();
    let tcams = blocks.iter().filter(|block| block.0).count();
    [(last + 1) as usize, alus, blocks.len() - tcams, tcams]
}

/// The name and size of each register in `bfrt.json`.
pub fn registers(folder: &Path) -> Vec<(String, usize)> {
    let info = json(folder, "bfrt.json");
    let tables = list(&info["tables"]).iter();
    let registers = tables.filter(|table| table["table_type"] == "Register");
    let sized = |table: &Value| {
        let name = table["name"].as_str().unwrap().rsplit('.').next().unwrap();
        (name.to_owned(), table["size"].as_u64().unwrap() as usize)
    };
    registers.map(sized).collect()
}

/// Checks that `bfrt.json` has each register, table, action and parameter that the clients use.
pub fn check_names(config: &Config, folder: &Path) {
    let info: Value = json(folder, "bfrt.json");
    let only = |items: &Value, name: &str| {
        let is_it = |item: &&Value| item["name"].as_str().unwrap().rsplit('.').next() == Some(name);
        let found: Vec<_> = list(items).iter().filter(is_it).collect();
        assert_eq!(found.len(), 1, "{name}");
        found[0].clone()
    };
    let layout = Layout::new(config, Arch::Tna).unwrap();
    for &direction in layout.directions() {
        let index = config.max_taps as u16 - 1;
        for span in layout.bank_spans(Site { direction, index }, Bank::One) {
            let size = only(&info["tables"], span.register.split('.').next().unwrap())["size"]
                .as_u64()
                .unwrap();
            assert!(span.start + span.len <= size as usize, "{span:?}");
        }
        for family in config
            .profile
            .families
            .iter()
            .filter(|_| config.max_rules > 0)
        {
            let table = only(&info["tables"], &format!("ds_{direction}_{family}_scope"));
            for field in ["port", "src", "dst", "proto", "ports", "tos"] {
                let named = |key: &&Value| key["name"] == field;
                assert_eq!(
                    list(&table["key"]).iter().find(named).unwrap()["match_type"],
                    "Ternary"
                );
            }
            only(&table["key"], "$MATCH_PRIORITY");
            only(&only(&table["action_specs"], "ds_scope")["data"], "tap_key");
        }
        let tap = TapState::default().to_entry(direction, 1);
        only(
            &only(&info["tables"], &tap.table)["action_specs"],
            &layout.signature(),
        );
        let mut entries = layout.fixed_entries_of(direction);
        entries.dedup_by_key(|entry| entry.table.clone());
        for entry in entries.into_iter().chain([tap]) {
            let action = only(
                &only(&info["tables"], &entry.table)["action_specs"],
                &entry.action,
            );
            assert_eq!(list(&action["data"]).len(), entry.args.len(), "{entry:?}");
            entry
                .args
                .iter()
                .for_each(|(name, _)| drop(only(&action["data"], name)));
        }
    }
}

/// A bit of a field, as `ports[3]`.
type Input = String;

/// The names of the bits of each word of the key, from the lowest.
fn inputs(family: Family, kind: KeyKind) -> Vec<Vec<Input>> {
    let word =
        |field: &str, low, bits| (low..low + bits).map(|n| format!("{field}[{n}]")).collect();
    let mut words = Vec::new();
    for (end, wanted) in [("src", kind.has_source()), ("dst", kind.has_destination())] {
        let count = if wanted { family.address_words() } else { 0 };
        words.extend(
            (0..count)
                .rev()
                .map(|n| word(&format!("{family}_{end}"), 32 * n, 32)),
        );
    }
    if kind.has_ports() {
        words.extend([word("ports", 0, 32), word("proto", 0, 8)]);
    }
    words
}

/// For each stage and output bit of the hash units, the inputs that each hash table XORs into it.
fn matrices(folder: &Path) -> BTreeMap<(usize, usize), Vec<BTreeSet<Input>>> {
    let log = std::fs::read_to_string(folder.join("pipe/logs/mau.hashes.log")).unwrap();
    let (mut matrices, mut stage) = (BTreeMap::<_, Vec<_>>::new(), 0);
    for line in log.lines() {
        if let Some(number) = line.trim().strip_prefix("Stage ") {
            stage = number.parse().unwrap();
        } else if let Some((bit, terms)) = line
            .strip_prefix("result[")
            .and_then(|l| l.split_once("] = "))
        {
            let input = |term: &str| term.rsplit('.').next().unwrap().to_owned();
            // The first term is a constant, which is 0 in all our hashes.
            if let Some(terms) = terms.strip_prefix("0 ^ ") {
                let row = terms.split(" ^ ").map(input).collect();
                matrices
                    .entry((stage, bit.parse().unwrap()))
                    .or_default()
                    .push(row);
            }
        }
    }
    matrices
}

/// Checks that the assembler's hash matrices compute each of our CRCs, bit for bit and in order.
pub fn check_hashes(config: &Config, folder: &Path) {
    let matrices = matrices(folder);
    let computes = |place, wanted: &BTreeSet<Input>| {
        let rows = matrices.get(&place).into_iter().flatten();
        let found: BTreeSet<_> = rows.filter(|row| row.is_subset(wanted)).flatten().collect();
        found.len() == wanted.len()
    };
    for (family, sketch) in Layout::new(config, Arch::Tna).unwrap().empty().families() {
        let (scheme, inputs) = (sketch.scheme(), inputs(family, config.profile.key));
        let Hashes::Crc(lanes) = scheme.hashes() else {
            unreachable!()
        };
        for (index, lane) in lanes.iter().enumerate() {
            let bits = match lane.table().len() {
                0 if index == scheme.lane_index(Lane::Check) => scheme.limbs().check_bits(),
                0 => 16,
                _ if lane.table().iter().all(|&value| value == 0) => continue,
                entries => entries.ilog2(),
            };
            let mut wanted = vec![BTreeSet::new(); bits as usize];
            for (word, names) in inputs.iter().enumerate() {
                for (bit, name) in names.iter().enumerate() {
                    let mut key = Key::default();
                    key.0[word] = 1 << bit;
                    let set = (0..bits).filter(|n| lane.crc(&key) >> n & 1 == 1);
                    set.for_each(|n| wanted[n as usize].extend([name.clone()]));
                }
            }
            // The bytes of a hash can take any place in the output of the unit.
            for part in wanted.chunks(8) {
                let starts_at = |&(stage, low): &(usize, usize)| {
                    (low..)
                        .zip(part)
                        .all(|(bit, wanted)| computes((stage, bit), wanted))
                };
                assert!(matrices.keys().any(starts_at), "hash {index} of {family}");
            }
        }
    }
}
