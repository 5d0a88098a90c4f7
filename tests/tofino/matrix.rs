//! The configs that p4c was given, and what it made of them.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use dropsketch::codegen::{self, CodegenError};
use dropsketch::config::registers::{Cost, Outlook};
use dropsketch::config::{Config, Direction, TapConfig};

use crate::report;

/// The columns that make the config. The rest are whether the model was fitted to the row, the hash
/// of the P4 and the result.
const SETTINGS: usize = 12;
/// How many of the rows that it was not fitted to the model gets right, and how many there are.
const HELD_OUT: (usize, usize) = (7, 11);
const PLACED: &str = "placed";
/// The verdicts other than [`PLACED`], and how p4c words each. Any other failure is a fault in the
/// program or in the installation, and no want of room.
const REFUSALS: [(&str, &str); 3] = [
    ("no_stages", "stages"),
    ("no_phv", "PHV allocation"),
    ("no_placement", "able placement"),
];

fn path() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tofino/matrix.csv")
}

pub fn is_recording() -> bool {
    std::env::var_os("DROPSKETCH_RECORD").is_some_and(|value| value == "1")
}

fn refusal_in(output: &str) -> Option<&'static str> {
    let errors = || output.lines().filter(|line| line.contains("error: "));
    let is_said = |(_, words): &&(&str, &str)| errors().any(|line| line.contains(words));
    REFUSALS.iter().find(is_said).map(|&(verdict, _)| verdict)
}

#[derive(Clone)]
pub struct Row(Vec<String>);

pub fn rows() -> Vec<Row> {
    let text = std::fs::read_to_string(path()).unwrap();
    text.lines().skip(1).map(Row::of).collect()
}

pub fn rows_to_compile() -> Vec<Row> {
    let (mut rows, mut chips) = (rows(), std::collections::BTreeSet::new());
    rows.retain(|row| is_recording() || chips.insert(row.0[0].clone()));
    rows
}

/// Compiles the P4 in `program`, or else `switch.p4`, into Cargo's `target/tmp`. The result stays
/// there, since it takes minutes. It gives the folder, or the verdict if there is no room.
pub fn compiled(config: &Config, program: Option<&str>) -> Result<PathBuf, &'static str> {
    let generated = codegen::generate_unchecked(config).unwrap();
    let hash = generated.fingerprint() ^ crc32fast::hash(program.unwrap_or_default().as_bytes());
    let folder =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{hash:08x}", config.target));
    let (placed, refused) = (folder.join("placed.log"), folder.join("refused.log"));
    // Tests that share a config wait for one compiler.
    std::fs::create_dir_all(&folder).unwrap();
    let lock = std::fs::File::create(folder.join("lock")).unwrap();
    lock.lock().unwrap();
    if !placed.exists() && !refused.exists() {
        let path = folder.join("program.p4");
        program.inspect(|source| std::fs::write(&path, source).unwrap());
        match generated.compile(program.map(|_| &*path), &folder) {
            Ok(pipeline) => std::fs::write(&placed, pipeline.warnings).unwrap(),
            Err(CodegenError::Refused { output, .. }) => std::fs::write(&refused, output).unwrap(),
            Err(error) => panic!("{error}"),
        }
    }
    if let Ok(output) = std::fs::read_to_string(refused) {
        let advice = format!("delete {} to compile it again", folder.display());
        return Err(refusal_in(&output).unwrap_or_else(|| panic!("{output}\n{advice}")));
    }
    let warnings = std::fs::read_to_string(placed).unwrap();
    assert_eq!(warnings, "");
    Ok(folder)
}

impl Row {
    pub fn of(line: &str) -> Self {
        Self(line.split(',').map(str::to_owned).collect())
    }

    pub fn name(&self) -> String {
        self.0[..SETTINGS].join("-")
    }

    pub fn is_placed(&self) -> bool {
        self.0[SETTINGS + 2] == PLACED
    }

    fn is_fitted(&self) -> bool {
        self.0[SETTINGS] == "yes"
    }

    /// Its config, but for the taps.
    pub fn text(&self) -> String {
        let [
            chip,
            families,
            key,
            _,
            taps,
            d,
            m,
            k,
            columns,
            layout,
            rules,
            colour,
        ] = &self.0[..SETTINGS]
        else {
            unreachable!()
        };
        let families = families.replace('+', ", ");
        format!(
            "target: {chip}\nfamilies: [{families}]\nkey: {key}\nmax_taps: {taps}\nmax_rules: {rules}\n\
             colour: {{ipv4: {colour}}}\nsketch: {{layout: {layout}, d: {d}, m: {m}, k: {k}, columns: {columns}}}\n"
        )
    }

    pub fn directions(&self) -> Vec<Direction> {
        let names = self.0[3].split('+');
        names
            .map(|name| Direction::from_name(name).unwrap())
            .collect()
    }

    pub fn config(&self) -> Config {
        let mut config = Config::parse(&self.name(), &self.text()).unwrap();
        for direction in self.directions() {
            let tap = TapConfig::new("switch", 1, direction);
            config.taps.insert(direction.to_string(), tap);
        }
        config
    }

    fn fingerprint(&self) -> String {
        let generated = codegen::generate_unchecked(&self.config()).unwrap();
        format!("{:08x}", generated.fingerprint())
    }

    pub fn compiled(&self) -> Result<PathBuf, &'static str> {
        compiled(&self.config(), None)
    }

    pub fn compile(&self) {
        let result = match self.compiled() {
            Ok(folder) => {
                report::check_names(&self.config(), &folder);
                report::check_hashes(&self.config(), &folder);
                let [stages, alus, srams, tcams] = report::resources(&folder);
                format!("{PLACED},{stages},{alus},{srams},{tcams}")
            }
            Err(verdict) => format!("{verdict},,,,"),
        };
        if !is_recording() {
            // Another version of p4c may place the tables differently, but it must place them.
            assert_eq!(result.starts_with(PLACED), self.is_placed(), "{result}");
            return;
        }
        static FILE: Mutex<()> = Mutex::new(());
        let _alone = FILE.lock().unwrap();
        let line = format!(
            "{},{},{result}\n",
            self.0[..=SETTINGS].join(","),
            self.fingerprint()
        );
        let old = std::fs::read_to_string(path()).unwrap();
        let new = old.replace(&format!("\n{}\n", self.0.join(",")), &format!("\n{line}"));
        std::fs::write(path(), new).unwrap();
    }
}

pub fn agrees() {
    let rows = rows();
    assert!(rows.iter().any(Row::is_placed) && !rows.iter().all(Row::is_placed));
    let mut held_out = (0, 0);
    for row in rows {
        let name = row.name();
        let [fingerprint, verdict, stages, alus, srams, _] = &row.0[SETTINGS + 1..] else {
            panic!("{name} is not recorded");
        };
        assert_eq!(
            *fingerprint,
            row.fingerprint(),
            "the P4 of {name} has changed; run `DROPSKETCH_RECORD=1 cargo test --test tofino compile`"
        );
        let cost = Cost::of(&row.config());
        assert!(
            cost.is_ok() || !row.is_placed(),
            "{name} is refused, but it fits: {cost:?}"
        );
        let expected = cost
            .as_ref()
            .ok()
            .filter(|cost| cost.outlook != Outlook::Unlikely);
        let mut is_right = expected.is_some() == (verdict == PLACED);
        if let Some(cost) = expected.filter(|_| is_right) {
            let [stages, alus, srams]: [usize; 3] =
                [stages, alus, srams].map(|n| n.parse().unwrap());
            assert_eq!(cost.stateful_alus, alus, "{name}");
            assert!(cost.sram_blocks <= srams, "{name}: {cost}");
            is_right = stages <= cost.stages;
        }
        if row.is_fitted() {
            assert!(is_right, "{name} is {verdict} in {stages} stages: {cost:?}");
        } else {
            held_out = (held_out.0 + usize::from(is_right), held_out.1 + 1);
        }
    }
    assert_eq!(held_out, HELD_OUT, "docs/tofino.md gives this figure");
}

/// Every pinned plan was placed by p4c, up to its number of buckets.
pub fn covers_the_plans() {
    let shape = |config: &Config| {
        let (profile, params) = (&config.profile, config.profile.params);
        let keys = (profile.families.clone(), profile.key);
        (config.target, keys, params.d, params.k, params.columns)
    };
    let placed = rows().into_iter().filter(Row::is_placed);
    let placed: Vec<_> = placed.map(|row| shape(&row.config())).collect();
    let lines = include_str!("../plan/frozen.txt").lines();
    let lines: Vec<_> = lines.filter(|line| line.starts_with("tofino")).collect();
    assert!(!lines.is_empty());
    for line in lines {
        let words: Vec<_> = line.split_whitespace().collect();
        let [chip, key, families, _, _, d, m, k, .., columns] = words[..] else {
            panic!("cannot read {line}");
        };
        let families = families.replace(',', "+");
        let settings =
            format!("{chip},{families},{key},ingress,8,{d},{m},{k},{columns},standard,0,dscp");
        let config = Row::of(&settings).config();
        assert!(placed.contains(&shape(&config)), "{line}");
    }
}

/// The parser follows from the chip, the families and the direction alone, and the model knows nothing
/// of it. Egress has the shortest reach, so p4c must have taken each parser there.
pub fn covers_the_parsers() {
    let placed: Vec<_> = rows().into_iter().filter(Row::is_placed).collect();
    for chip in ["tofino", "tofino2"] {
        for families in ["ipv4", "ipv6", "ipv4+ipv6"] {
            let is_it = |Row(row): &Row| row[..2] == [chip, families] && row[3].contains("egress");
            assert!(placed.iter().any(is_it), "{chip}, {families}");
        }
    }
}

/// The compact layout leaves room on Tofino 1 for a program of the user's own, and holds large plans.
pub fn meets_the_targets() {
    let rows = rows();
    let result = |settings: String| {
        let row = rows
            .iter()
            .find(|row| row.0[..SETTINGS].join(",") == settings)
            .unwrap();
        assert!(row.is_placed(), "{settings}");
        [3, 4].map(|column| row.0[SETTINGS + column].parse::<usize>().unwrap())
    };
    for (families, most) in [("ipv4", [6, 10]), ("ipv4+ipv6", [10, 22])] {
        for direction in Direction::ALL {
            let [stages, alus] = result(format!(
                "tofino,{families},five_tuple,{direction},8,3,79,1,per_flow,compact,512,dscp"
            ));
            assert!(
                stages <= most[0] && alus <= most[1],
                "{families}, {direction}"
            );
        }
    }
    let text = "target: tofino\nfamilies: [ipv4]\nsketch: {layout: compact, victims: 100000, success: 0.99}";
    let config = Config::parse("large", text).unwrap();
    let (taps, params) = (config.max_taps, config.profile.params);
    result(format!(
        "tofino,ipv4,five_tuple,ingress,{taps},{},{},1,per_flow,compact,512,dscp",
        params.d, params.m
    ));
}
