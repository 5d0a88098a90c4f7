//! The configs that p4c was given, and what it made of them.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use dropsketch::codegen::{self, CodegenError, Generated};
use dropsketch::config::registers::Cost;
use dropsketch::config::{Config, Direction, TapConfig};

use crate::report;

/// The columns that make the config. The rest are the hash of the P4 and the result.
const SETTINGS: usize = 7;
const REFUSED: &str = "refused";

fn path() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tofino/matrix.csv")
}

fn is_recording() -> bool {
    std::env::var_os("DROPSKETCH_RECORD").is_some_and(|value| value == "1")
}

/// Whether p4c failed for want of room, and not for a fault in the program or its own installation.
fn has_no_room(output: &str) -> bool {
    let causes = ["stages", "PHV allocation", "able placement"];
    causes.iter().any(|words| output.contains(words))
}

#[derive(Clone)]
pub struct Row(Vec<String>);

fn rows() -> Vec<Row> {
    let text = std::fs::read_to_string(path()).unwrap();
    let row = |line: &str| Row(line.split(',').map(str::to_owned).collect());
    text.lines().skip(1).map(row).collect()
}

pub fn rows_to_compile() -> Vec<Row> {
    let (mut rows, mut chips) = (rows(), std::collections::BTreeSet::new());
    rows.retain(|row| is_recording() || chips.insert(row.0[0].clone()));
    rows
}

impl Row {
    pub fn name(&self) -> String {
        self.0[..SETTINGS].join("-")
    }

    fn config(&self) -> Config {
        let [chip, families, key, directions, d, m, k] = &self.0[..SETTINGS] else {
            unreachable!()
        };
        let families = families.replace('+', ", ");
        let text = format!(
            "target: {chip}\nfamilies: [{families}]\nkey: {key}\nsketch: {{d: {d}, m: {m}, k: {k}}}"
        );
        let mut config = Config::parse(&self.name(), &text).unwrap();
        for name in directions.split('+') {
            let tap = TapConfig::new("switch", 1, Direction::from_name(name).unwrap());
            config.taps.insert(name.to_owned(), tap);
        }
        config
    }

    fn generated(&self) -> Generated {
        codegen::generate_unchecked(&self.config()).unwrap()
    }

    fn fingerprint(&self) -> String {
        format!("{:08x}", self.generated().fingerprint())
    }

    /// Compiles into Cargo's `target/tmp`, where the result stays, since it takes minutes.
    fn compiled(&self) -> Option<PathBuf> {
        let name = format!("{}-{}", self.name(), self.fingerprint());
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        let (placed, refused) = (folder.join("placed.log"), folder.join("refused.log"));
        if !placed.exists() && !refused.exists() {
            match self.generated().compile(None, &folder) {
                Ok(pipeline) => std::fs::write(&placed, pipeline.warnings).unwrap(),
                // That fault of p4c leaves the match-action stages, which are checked here, intact.
                Err(CodegenError::BrokenParser { warnings, .. }) => {
                    std::fs::write(&placed, warnings).unwrap()
                }
                Err(CodegenError::Refused { output, .. }) if has_no_room(&output) => {
                    std::fs::write(&refused, output).unwrap()
                }
                Err(error) => panic!("{error}"),
            }
        }
        if refused.exists() {
            return None;
        }
        let warnings = std::fs::read_to_string(placed).unwrap();
        assert_eq!(warnings, "");
        Some(folder)
    }

    pub fn compile(&self) {
        let result = match self.compiled() {
            Some(folder) => {
                report::check_names(&self.config(), &folder);
                report::check_hashes(&self.config(), &folder);
                let [stages, alus, srams, tcams] = report::resources(&folder);
                format!("placed,{stages},{alus},{srams},{tcams}")
            }
            None => format!("{REFUSED},,,,"),
        };
        if !is_recording() {
            // Another version of p4c may place the tables differently, but it must place them.
            assert!(result.starts_with(&self.0[SETTINGS + 1]), "{result}");
            return;
        }
        static FILE: Mutex<()> = Mutex::new(());
        let _alone = FILE.lock().unwrap();
        let line = format!(
            "{},{},{result}\n",
            self.0[..SETTINGS].join(","),
            self.fingerprint()
        );
        let old = std::fs::read_to_string(path()).unwrap();
        let new = old.replace(&format!("\n{}\n", self.0.join(",")), &format!("\n{line}"));
        std::fs::write(path(), new).unwrap();
    }
}

pub fn agrees() {
    assert!(!rows().is_empty());
    for row in rows() {
        let name = row.name();
        let [fingerprint, verdict, stages, alus, srams, _] = &row.0[SETTINGS..] else {
            panic!("{name} is not recorded");
        };
        assert_eq!(
            *fingerprint,
            row.fingerprint(),
            "the P4 of {name} has changed; run `DROPSKETCH_RECORD=1 cargo test --test tofino compile`"
        );
        match Cost::of(&row.config()) {
            Err(refusal) => assert_eq!(verdict, REFUSED, "{name}: {refusal}"),
            Ok(cost) => {
                assert_ne!(verdict, REFUSED, "{name}: {cost}");
                let [stages, alus, srams]: [usize; 3] =
                    [stages, alus, srams].map(|n| n.parse().unwrap());
                assert_eq!(cost.stateful_alus, alus, "{name}");
                assert!(stages <= cost.stages, "{name}: {cost}");
                assert!(cost.sram_blocks <= srams, "{name}: {cost}");
            }
        }
    }
}
