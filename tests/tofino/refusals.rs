//! What `generate` says of a sketch that cannot fit.

use dropsketch::config::Config;
use dropsketch::config::registers::Cost;

use crate::support;

const TWO_SWITCHES: &str = "
switches: {a: {address: 'bfrt://127.0.0.1:1'}, b: {address: 'bfrt://127.0.0.1:2'}}
taps: {A: {switch: a, port: 1, direction: egress}, B: {switch: b, port: 1, direction: ingress}}";

pub fn name_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    let generate = |settings: &str, flags: &[&str]| {
        let text = format!("target: tofino\n{settings}");
        std::fs::write(folder.path().join("config.yaml"), text).unwrap();
        let mut command = support::dropsketch();
        command
            .current_dir(&folder)
            .args(["generate", "-c", "config.yaml", "-o", "out"]);
        command.args(flags).output().unwrap()
    };
    let both = format!("families: [ipv4]\nsketch: {{d: 3, m: 26, k: 2}}{TWO_SWITCHES}");
    for (settings, resource, fix) in [
        (
            "sketch: {d: 3, m: 26, k: 2}",
            "73 stateful ALUs",
            "`families: [ipv4]`",
        ),
        (
            "families: [ipv4]\nsketch: {d: 4, m: 26, k: 2}",
            "stages",
            "`d: 3`",
        ),
        (
            "families: [ipv4]\nsketch: {d: 3, m: 3000, k: 2}",
            "SRAM",
            "`max_taps: 7`, or with `m: 2816`",
        ),
        (
            "families: [ipv4]\nmax_taps: 16\nsketch: {d: 3, m: 3000, k: 1}",
            "96000 SRAM cells",
            "`max_taps: 10`, or with `m: 2048`",
        ),
        (&both, "62 stateful ALUs", "--switch NAME"),
    ] {
        let output = generate(settings, &[]);
        let says = String::from_utf8_lossy(&output.stderr);
        assert!(says.contains(resource) && says.contains(fix), "{says}");
        assert_eq!(output.status.code(), Some(1));
        assert!(!folder.path().join("out").exists());
    }
    // What only the compiler can settle is generated, with a warning.
    let output = generate(
        "families: [ipv4]\nsketch: {d: 3, m: 26, k: 2, columns: per_array}",
        &[],
    );
    let says = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && says.starts_with("warning: "),
        "{says}"
    );
    assert!(
        says.contains("PHV containers") && says.contains("`target: tofino2`"),
        "{says}"
    );

    assert!(generate(&both, &["--switch", "a"]).status.success());
    let include = std::fs::read_to_string(folder.path().join("out/dropsketch.p4")).unwrap();
    assert!(include.contains("ds_egress_taps") && !include.contains("ds_ingress_taps"));
}

/// Applies each setting of each suggestion to the config, which must then fit.
pub fn fixes_fit() {
    let mut suggestions = 0;
    for (d, k, m) in (2..=5).flat_map(|d| (1..=4).flat_map(move |k| [(d, k, 26), (d, k, 5000)])) {
        let [d, k, m] = [d, k, m].map(|n| n.to_string());
        let cost = |changes: &str| {
            let value = |name: &str, default: &str| {
                let changed = changes
                    .split('`')
                    .find_map(|s| s.strip_prefix(name)?.strip_prefix(": "));
                format!("{name}: {}", changed.unwrap_or(default))
            };
            let sketch = [
                value("layout", "standard"),
                value("d", &d),
                value("m", &m),
                value("k", &k),
            ]
            .join(", ");
            let lines = [
                value("target", "tofino"),
                value("families", "[ipv4, ipv6]"),
                value("key", "five_tuple"),
                value("max_taps", "8"),
                format!("sketch: {{{sketch}}}"),
            ];
            Cost::of(&Config::parse("config", &lines.join("\n")).unwrap())
        };
        let Err(refusal) = cost("") else { continue };
        assert!(
            refusal.fix.starts_with("it fits with"),
            "d={d} k={k} m={m}: {refusal}"
        );
        for changes in refusal.fix.split(", or with") {
            assert!(cost(changes).is_ok(), "d={d} k={k} m={m}: {changes}");
            suggestions += 1;
        }
    }
    assert!(suggestions >= 30);
}
