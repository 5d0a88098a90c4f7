//! Large and damaged input.

use super::*;
use crate::sketch::Random;

#[track_caller]
fn refused_for(text: &str, cause: &str) {
    let report = shown(&refusal(text));
    assert!(
        report.contains(cause) && report.len() < 2000,
        "{report:.2000}"
    );
}

#[test]
fn size_nesting_and_aliases_are_limited() {
    let large = format!("{CLEAN}#{}", " ".repeat(text::MAX_BYTES));
    refused_for(&large, "over 4 MiB");
    assert!(
        load(large.as_bytes())
            .unwrap_err()
            .to_string()
            .contains("over 4 MiB")
    );

    refused_for(&"[".repeat(100_000), "over 16 levels");
    refused_for(&"- ".repeat(100_000), "over 16 levels");
    refused_for(&format!("key: {}", "x".repeat(100_000)), "over 4096 bytes");
    refused_for("a: &a [*a]", "inside its own anchor");

    let aliases = |width| {
        let level = |n| {
            format!(
                "a{n}: &a{n} [{}]\n",
                vec![format!("*a{}", n - 1); width].join(",")
            )
        };
        "a0: &a0 x\n".to_owned() + &(1..100).map(level).collect::<String>()
    };
    refused_for(&aliases(10), "with aliases expanded");
    let copies = format!("a: &a {}\nb: [{}]", "x".repeat(4000), "*a,".repeat(5000));
    refused_for(&copies, "with aliases expanded");
    refused_for(&aliases(1), "over 16 levels");
}

#[test]
fn an_error_far_along_one_line_shows_only_its_surroundings() {
    let text = format!("{{sketch: {{d: 3,{} mm: 26}}}}", " ".repeat(100_000));
    refused_for(&text, " mm: 26}}");
}

#[test]
fn a_fleet_of_a_thousand_hosts_is_within_the_limits() {
    let section = |name: &str, entry: fn(usize) -> String| {
        format!("{name}:\n{}", (0..1000).map(entry).collect::<String>())
    };
    let text = [
        "sketch: {d: 3, m: 26, k: 2}\n".to_owned(),
        section("switches", |n| {
            format!("  h{n}: {{address: 'p4runtime://h{n}'}}\n")
        }),
        section("taps", |n| {
            format!("  t{n}: {{switch: h{n}, interface: eth0, direction: egress}}\n")
        }),
        section("segments", |n| {
            format!(
                "  s{n}: {{upstream: [t{n}], downstream: [t{}]}}\n",
                (n + 1) % 1000
            )
        }),
    ];
    assert_eq!(parse(&text.concat()).segments.len(), 1000);
}

#[test]
fn damaged_text_gives_a_config_or_an_error_that_is_safe_to_show() {
    let pieces = [
        "", "é", "\n", "\t", "\u{1b}", "\u{9b}", "\u{feff}", "&a ", "*a", "<<: ", "? ", "- ", "|",
        "!", "\"", "{", "]", ":", "#",
    ];
    let mut random = Random::new(1);
    let mut pick = |bound: usize| random.below(bound as u32) as usize;
    let mut refused = 0;
    for _ in 0..1000 {
        let mut parts: Vec<_> = CLEAN.split("").collect();
        for _ in 0..=pick(3) {
            let at = pick(parts.len());
            parts[at] = pieces[pick(pieces.len())];
        }
        if let Err(error) = Config::parse("test.yaml", &parts.concat()) {
            let report = shown(&error);
            assert!(
                error.line().is_some() && !error.fix().is_empty(),
                "{report}"
            );
            assert!(
                !report.contains(|c: char| c.is_control() && c != '\n'),
                "{report:?}"
            );
            refused += 1;
        }
    }
    assert!(refused > 800);
}

#[test]
fn on_tofino_the_defaults_give_way_to_the_sketch() {
    let room = |rest: &str| {
        let config = parse(&format!("target: tofino\n{rest}"));
        (config.max_taps, config.max_rules)
    };
    let full = "sketch: {d: 2, m: 100, k: 1}";
    assert_eq!(parse("sketch: {d: 3, m: 26, k: 2}").max_rules, 512);
    assert_eq!(room(full), (8, 0));
    assert_eq!(room(&format!("max_rules: 64\n{full}")), (8, 64));
    assert_eq!(room("sketch: {layout: compact, victims: 100}"), (8, 512));
    let large = "families: [ipv4]\nsketch: {layout: compact, victims: 100000}";
    assert_eq!(room(large), (1, 512));
}

#[test]
fn a_flow_cache_is_a_power_of_two_on_bmv2_with_murmur3() {
    let with = |rest: &str| format!("families: ipv4\nsketch: {{d: 3, m: 26, k: 1{rest}");
    assert_eq!(parse(&with("}")).flow_cache, 0);
    assert_eq!(parse(&with("}\nflow_cache: 64")).flow_cache, 64);
    for (rest, problem, fix) in [
        ("}\nflow_cache: 100", "cannot be 100", "power of two"),
        ("}\nflow_cache: 1", "cannot be 1", "power of two"),
        (", hash: crc}\nflow_cache: 64", "CRC hashes", "remove"),
        ("}\nflow_cache: 64\ntarget: tofino", "only bmv2", "remove"),
    ] {
        let error = refusal(&with(rest));
        assert!(error.to_string().contains(problem), "{error}");
        assert!(error.fix().contains(fix) && error.line() == Some(3));
    }
}
