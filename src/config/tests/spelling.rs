//! Ways to write the same config.

use super::*;

#[test]
fn every_encoding_and_line_ending_gives_the_same_config() {
    let clean = parse(CLEAN);
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}# Zürich\n{CLEAN}").replace('\n', ending);
            let points = || text.chars().map(u32::from);
            for bytes in [
                text.clone().into_bytes(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                points().flat_map(u32::to_le_bytes).collect(),
                points().flat_map(u32::to_be_bytes).collect(),
            ] {
                assert_eq!(load(&bytes).unwrap(), clean, "{:x?}", &bytes[..8]);
            }
        }
    }
}

#[test]
fn a_legacy_code_page_passes_in_a_comment_and_is_named_elsewhere() {
    let windows_1252 = |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    assert_eq!(
        load(&windows_1252(format!("# Zürich\n{CLEAN}"))).unwrap(),
        parse(CLEAN)
    );
    let error = load(&windows_1252(changed("core", "Zürich"))).unwrap_err();
    assert_eq!(
        (error.line(), error.fix()),
        (Some(11), "save the file as UTF-8")
    );
}

#[test]
fn other_spellings_give_the_same_config() {
    let clean = parse(CLEAN);
    for (from, to) in [
        ("L: 10", "l: 10"),
        ("d: 3, m: 26, k: 2", "D: 3, M: 26, K: 2"),
        ("target: bmv2", "Target: BMv2"),
        ("target: bmv2", "---\nkey: Five-Tuple"),
        ("target: bmv2", "color: {DSCP-bit: 0}"),
        ("target: bmv2", "epoch: 1000 MS\ndrain: 0.1s"),
        ("[ipv4, ipv6]", "[IPv6, IPv4, ipv4]"),
        ("m: 26", "m: \"26\""),
        ("m: 26", "m: ' 26 '"),
        ("m: 26", "m: 26.0"),
        ("m: 26", "m: 2.6e1"),
        ("m: 26", "m: +026"),
        ("m: 26", "m:\u{a0}26"),
        ("p: 2147483647", "p: 0x7FFF_FFFF"),
        ("device_id", "deviceId"),
        ("p4runtime://127.0.0.1:9559", "P4Runtime://127.0.0.1/"),
        ("9090\"", "9090\", device_id: 1"),
        ("direction: egress", "direction: EGRESS, clear_color: No"),
        ("upstream: [A]", "upstream: A"),
        ("[B]}\n", "[B]}\n---\n\u{1a}"),
        (
            "A: {switch: s1, port: 2, direction: egress}\n  B: {",
            "A: &a {switch: s1, port: 2, direction: egress}\n  B: {<<: *a, ",
        ),
        (
            "A: {switch: s1, port: 2,",
            "A: {<<: [{port: 2}, {port: 3, switch: s2}], switch: s1,",
        ),
    ] {
        assert_eq!(parse(&changed(from, to)), clean, "{to}");
    }
}

#[test]
fn a_percentage_is_exactly_its_fraction() {
    for (text, share) in [
        ("99.9%", 0.999),
        ("99.99 %", 0.9999),
        ("57%", 0.57),
        (".99", 0.99),
    ] {
        assert_eq!(parse_probability(text), Some(share));
    }
    for text in ["99", "100%", "0", "nan", "%", "0,99"] {
        assert_eq!(parse_probability(text), None);
    }
}

#[test]
fn addresses_take_names_and_ipv6() {
    for (written, read) in [
        (
            "p4runtime://Leaf-1.example.net:50001",
            "p4runtime://leaf-1.example.net:50001",
        ),
        ("p4runtime://[::1]:9559", "p4runtime://[::1]:9559"),
        ("thrift://[2001:db8:0:0::1]", "thrift://[2001:db8::1]:9090"),
    ] {
        let config = parse(&changed("thrift://127.0.0.1:9090", written));
        assert_eq!(config.switches["s2"].address.to_string(), read);
    }
}

#[test]
fn names_stay_as_they_are_written() {
    for name in ["no", "010", "1e3", "<b>Zürich</b>, \"x\""] {
        let config = parse(&changed("core", &format!("'{name}'")));
        assert_eq!(config.segments.keys().collect::<Vec<_>>(), [name]);
    }
    assert!(
        parse(&CLEAN.replace("s1", "010"))
            .switches
            .contains_key("010")
    );
}
