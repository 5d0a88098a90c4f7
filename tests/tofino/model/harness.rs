//! Runs an assembled binary on Intel's model, through the scripts of its `simple_test_harness`.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use dropsketch::target::{Entry, ScopeEntry};
use serde_json::Value;

use super::Frames;
use super::chip::{Contents, Registers};
use crate::report::{self, list};

pub const HARNESS: &str = "tofino_test_harness";
/// The harness prints only the low bits of an index. So registers are read in pages of this many
/// cells, and its help text, which has this word once, tells where each page starts.
const PAGE: usize = 1024;
const PAGE_BREAK: &str = "write_raw_tcam";

fn exact(entry: &Entry) -> String {
    let field = if entry.table.ends_with("_taps") {
        "port"
    } else {
        "crc"
    };
    let args: Vec<_> = (entry.args.iter())
        .map(|(name, value)| format!("{name}:{value}"))
        .collect();
    let (table, key, action) = (&entry.table, entry.key[0], &entry.action);
    format!("add {table} {field}:{key} {action}({})\n", args.join(", "))
}

fn pattern(bits: u32, value: u128, mask: u128) -> String {
    let digit = |bit: u32| match (mask >> bit & 1, value >> bit & 1) {
        (0, _) => '*',
        (_, 0) => '0',
        _ => '1',
    };
    format!("0b{}", String::from_iter((0..bits).rev().map(digit)))
}

/// The constant entries of a ternary table of `context.json`, read as Intel's driver reads them. They replace
/// the harness's own, in which leading zeros become wildcards and a slice is not moved to its place.
fn constants(table: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let number = |value: &Value| value.as_u64().unwrap() as u32;
    let hex = |value: &Value| u128::from_str_radix(&text(value)[2..], 16).unwrap();
    let stages = list(&table["match_attributes"]["stage_tables"]).iter();
    let mut lines = String::new();
    for entry in list(&table["static_entries"]) {
        let size: u32 = stages.clone().map(|stage| number(&stage["size"])).sum();
        lines += &format!(
            "add {} {}",
            text(&table["name"]),
            size - 1 - number(&entry["priority"])
        );
        let keys = list(&table["match_key_fields"]).iter();
        for (key, given) in keys.zip(list(&entry["match_key_fields_values"])) {
            let low = number(&key["start_bit"]);
            let [value, mask] = ["value", "mask"].map(|part| hex(&given[part]) << low);
            let pattern = pattern(low + number(&key["bit_width"]), value, mask);
            lines += &format!(" {}:{pattern}", text(&key["name"]));
        }
        let mut actions = list(&table["actions"]).iter();
        let action = actions
            .find(|it| it["handle"] == entry["action_handle"])
            .unwrap();
        let arg = |arg: &Value| format!("{}:{}", text(&arg["parameter_name"]), hex(&arg["value"]));
        let args = Vec::from_iter(list(&entry["action_parameters_values"]).iter().map(arg));
        lines += &format!(" {}({})\n", text(&action["name"]), args.join(", "));
    }
    lines
}

/// The entry at the highest address wins.
fn ternary(entry: &ScopeEntry, address: usize) -> String {
    let mut line = format!("add {} {address}", entry.table().name());
    for (name, bits, value, mask) in entry.fields() {
        write!(line, " {name}:{}", pattern(bits, value, mask)).unwrap();
    }
    format!("{line} ds_scope(tap_key:{})\n", entry.tap_key())
}

fn script(folder: &Path, contents: &Contents, frames: &Frames) -> String {
    let context = report::json(folder, "pipe/context.json");
    let tables = list(&context["tables"]).iter();
    let ternaries = tables.filter(|table| table["match_attributes"]["match_type"] == "ternary");
    let mut script: String = ternaries.map(constants).collect();
    script.extend(contents.entries.iter().map(exact));
    let mut scopes = contents.scopes.clone();
    scopes.sort_by_key(|entry| -entry.rank());
    script.extend(scopes.iter().zip(0..).map(|(entry, at)| ternary(entry, at)));
    // With no pattern, any frame may leave by the port.
    script.extend((1..=16).map(|port| format!("expect {port}\n")));
    let forwards = context.to_string().contains("ds_forward");
    for (port, frame) in frames {
        let bytes: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
        if forwards {
            // The harness cannot add an entry whose key has the name of a parameter.
            writeln!(script, "setdefault ds_forward ds_send(port:{})", port + 1).unwrap();
        }
        writeln!(script, "packet {port} {bytes}\nwait").unwrap();
    }
    let registers = report::registers(folder);
    for first in (0..registers.iter().map(|it| it.1).max().unwrap()).step_by(PAGE) {
        script += "help\n";
        for (name, size) in &registers {
            let page = first..(first + PAGE).min(*size);
            script.extend(page.map(|index| format!("check_register {name}({index})\n")));
        }
    }
    script
}

/// Adds the cells of a line such as `register ds_ingress_totals(physical 3): hi=0 lo=7`.
fn read_cells(line: &str, page: usize, registers: &mut Registers) -> Option<()> {
    let (name, rest) = line.strip_prefix("register ")?.split_once("(physical ")?;
    let (index, fields) = rest.split_once("): ")?;
    for field in fields.split(' ') {
        let (half, value) = field.split_once('=').unwrap();
        let register = match fields.contains(' ') {
            true => format!("{name}.{half}"),
            false => name.to_owned(),
        };
        let cells = registers.entry(register).or_default();
        if value != "0" {
            cells.insert(
                PAGE * page + index.parse::<usize>().unwrap() % PAGE,
                value.parse().unwrap(),
            );
        }
    }
    Some(())
}

/// Gives the program in `folder` its entries and `frames`. Returns what left, and every register.
/// `switch.p4` sends each frame out of the port after its own.
pub fn run(folder: &Path, contents: &Contents, frames: &Frames) -> (Frames, Registers) {
    let work = tempfile::tempdir().unwrap();
    let script = script(folder, contents, frames);
    std::fs::write(work.path().join("script.stf"), script).unwrap();
    let output = Command::new(HARNESS)
        .current_dir(work.path())
        .args(["--observation-log", "left.txt", "-l"])
        .arg(folder.join("pipe"))
        .arg("script.stf")
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}in {:?}", work.keep());

    let mut registers = Registers::new();
    let printed = String::from_utf8_lossy(&output.stdout);
    for (page, lines) in printed.split(PAGE_BREAK).skip(1).enumerate() {
        for line in lines.lines() {
            read_cells(line, page, &mut registers);
        }
    }
    let frame = |line: &str| {
        let (port, digits) = line.split_once(' ').unwrap();
        let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        let bytes = (0..digits.len()).step_by(2).map(byte).collect();
        (port.parse().unwrap(), bytes)
    };
    let left = std::fs::read_to_string(work.path().join("left.txt")).unwrap();
    (left.lines().map(frame).collect(), registers)
}
