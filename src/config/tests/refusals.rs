//! Each mistake is refused with its line, its cause and a fix.

use super::*;

/// Changes `base`, and checks the line, a part of the problem and a part of the fix.
#[track_caller]
pub(super) fn check(base: &str, cases: &[(&str, &str, usize, &str, &str)]) {
    for &(from, to, line, problem, fix) in cases {
        assert!(base.contains(from), "{from}");
        let error = refusal(&base.replacen(from, to, 1));
        let right = error.line() == Some(line)
            && error.to_string().contains(problem)
            && error.fix().contains(fix);
        assert!(right, "{to}\n{}", shown(&error));
    }
}

#[test]
fn an_error_shows_the_line_and_marks_the_fault() {
    let text = shown(&refusal(&changed(
        "core: {upstream: [A]",
        "Köln: {upstream: [a]",
    )));
    let lines: Vec<_> = text.lines().collect();
    let at = lines
        .iter()
        .position(|line| line.starts_with(" 11 |   Köln:"))
        .expect(&text);
    let column = |line: &str, mark| line.chars().position(|c| c == mark);
    assert_eq!(
        column(lines[at + 1], '^'),
        column(lines[at], '[').map(|at| at + 1),
        "{text}"
    );
    assert!(text.contains("help: did you mean `A`?"), "{text}");
}

#[test]
#[rustfmt::skip]
fn mistakes_of_form() {
    check(CLEAN, &[
        ("families", "famlies", 2, "unknown key `famlies`", "did you mean `families`?"),
        ("device_id", "zzz", 5, "unknown key `zzz` in `s1`", "`address`, `device_id`"),
        ("target: bmv2", "seed: 1", 1, "unknown key `seed`", "it belongs in `sketch`"),
        ("m: 26", "m:26", 3, "unknown key `m:26`", "`m: 26`"),
        ("m: 26", "m: 1,000", 3, "unknown key `000`", "a comma ends a value"),
        ("m: 26", "m: 1.000", 3, "not a whole number", "digits alone"),
        ("m: 26", "m: 26.5", 3, "not a whole number", "digits alone"),
        ("m: 26", "m: ", 3, "`m` has no value", "give it one"),
        ("m: 26", "m: [26]", 3, "takes one value", "alone"),
        ("L: 10", "L: 10, l: 8", 3, "`l` is in `sketch` twice", "remove"),
        ("  B:", "  A:", 9, "`A` is in `taps` twice", "rename"),
        ("  core:", "  - core:", 11, "`segments` must be a mapping", "no dash"),
        ("  s2", "\ts2", 6, "not valid YAML", "spaces, not tabs"),
        ("\"thrift://127.0.0.1:9090\"", "thrift://[::1]:9090", 6, "not valid YAML", "in quotes"),
        ("target", "```yaml\ntarget", 1, "Markdown code fence", "remove it"),
        ("  s2", "  // spare\n  s2", 6, "not a YAML comment", "`#`"),
        ("bmv2", "“bmv2”", 1, "curly quotes", "straight quotes"),
        ("bmv2", "tofnio", 1, "`target` is `tofnio`", "did you mean `tofino`?"),
        ("taps:", "---\ntaps:", 8, "second YAML document", "remove the `---`"),
        ("core", "\"co\\nre\"", 11, "control character \\u{a}", "remove it"),
        ("core", "\"co\\u202ere\"", 11, "control character \\u{202e}", "remove it"),
        ("core", "co\u{1b}[2Jre", 11, "control character \\u{1b}", "remove it"),
        ("core", &"x".repeat(129), 11, "too long", "128 bytes"),
    ]);
}

#[test]
#[rustfmt::skip]
fn mistakes_in_the_sketch_and_the_clock() {
    let sized = "d: 3, m: 26, k: 2, L: 10,";
    check(CLEAN, &[
        ("2147483647", "65536", 3, "p = 65536 is not prime", "65521"),
        ("2147483647", "7", 3, "p = 7 is too small", "2147483647"),
        ("2147483647", "4294967311", 3, "out of range", "4294967295"),
        ("L: 10", "L: 1", 3, "too few coefficients", "at least 2"),
        ("k: 2", "k: -2", 3, "k = -2 is out of range", "1 to 4"),
        ("k: 2", "k: 4", 3, "too slow to decode", "L = 5 or less"),
        ("m: 26, ", "", 3, "`sketch` has no `m`", "`m: 26`"),
        ("m: 26", "m: 1000000", 3, "cells on a switch", "`max_taps`"),
        ("26, k: 2, L: 10, p: 2147483647", "2000000, k: 2, p: 251", 3, "more than 1 GiB", "larger p"),
        ("seed: 1", "victims: 9", 3, "both `victims` and `d`", "or else"),
        (sized, "success: 0.99,", 3, "has no `victims`", "`victims: 100`"),
        (sized, "victims: 9, success: 99.9,", 3, "not a probability", "99.9%"),
        (sized, "victims: 9, success: 10%,", 3, "out of range", "0.5 to"),
        (sized, "victims: 900, decode_time: 1ns,", 3, "no sketch decodes", "decode time"),
        ("[ipv4, ipv6]", "[]", 2, "no family", "ipv4, ipv6 or both"),
        ("target: bmv2", "epoch: 1", 1, "not a time with a unit", "100ms"),
        ("target: bmv2", "timeout: 0s", 1, "not above zero", "100ms"),
        ("target: bmv2", "drain: 501ms", 1, "too long for an epoch of 1s", "500ms or less"),
        ("target: bmv2", "epoch: 100ms", 1, "a drain of 100ms is too long", "200ms or more"),
    ]);
}

#[test]
#[rustfmt::skip]
fn mistakes_in_switches() {
    let s2 = "thrift://127.0.0.1:9090";
    check(CLEAN, &[
        (s2, "127.0.0.1:9090", 6, "not a switch's address", "start it with"),
        (s2, "grpc://h:1", 6, "unknown protocol `grpc`", "`p4runtime`"),
        (s2, "thrift://::1:9090", 6, "not a switch's address", "in brackets"),
        (s2, "thrift://10.0.0.256", 6, "not a switch's address", "0 to 255"),
        (s2, "thrift://me@h", 6, "not a switch's address", "ASCII letters"),
        (s2, "thrift://h:65536", 6, "not a switch's address", "1 to 65535"),
        (s2, "bfrt://h", 6, "does not speak bfrt://", "`target: tofino`"),
        ("thrift://127.0.0.1:9090\"", "p4runtime://LOCALHOST\", device_id: 1", 6, "`s1` and `s2` are the same device", "keep one"),
        ("9090\"", "9090\", tls: {ca: ca.pem}", 6, "thrift:// has no `tls`", "p4runtime://"),
        ("device_id: 1", "p4_name: x", 5, "has no `p4_name`", "bfrt://"),
        ("device_id: 1", "tls: {ca: a, cert: b}", 5, "`tls` has no `key`", "client.key"),
        ("device_id: 1", "forward: {1: 2, 01: 3}", 5, "port 1 is forwarded twice", "remove"),
        ("device_id: 1", "forward: {1: 255}", 5, "the CPU port", "`cpu_port`"),
    ]);
}

#[test]
#[rustfmt::skip]
fn mistakes_in_taps_and_segments() {
    let b = "switch: s2, port: 1, direction: ingress";
    check(CLEAN, &[
        ("switch: s2", "switch: S2", 9, "unknown switch `S2`", "did you mean `s2`?"),
        (b, "switch: s1, port: 2, direction: egress", 9, "`A` and `B` both count egress on port 2", "keep one"),
        (b, "switch: s1, interface: eth0, direction: ingress", 9, "both a port and an interface", "every tap"),
        (b, "switch: s1, port: 1, direction: ingress}\nmax_taps: 1\n#", 10, "`s1` has 2 taps", "use 2 or more"),
        ("port: 1", "port: 255", 9, "the CPU port", "`cpu_port`"),
        ("port: 1", "port: 511", 9, "out of range", "0 to 510"),
        ("port: 1, ", "", 9, "neither a port nor an interface", "give one"),
        ("port: 2", "port: 2, interface: eth0", 8, "both a port and an interface", "give one"),
        ("port: 1", "interface: eth0", 9, "has ports, not interfaces", "`dropsketch tap`"),
        ("port: 2", "interface: a/b", 8, "not a Linux interface", "`ip link`"),
        (", direction: egress", "", 8, "`A` has no `direction`", "ingress"),
        ("egress", "egress, clear_colour: true", 11, "`A` clears the colour", "last tap"),
        ("[B]", "[C]", 11, "unknown tap `C` in segment `core`", "the taps are `A`, `B`"),
        ("[B]", "'A, B'", 11, "unknown tap `A, B`", "`[A, B]`"),
        ("[B]", "[B, B]", 11, "`B` is downstream in `core` twice", "once"),
        ("[B]", "[B, A]", 11, "`A` is on both sides", "one side"),
        ("[A]", "[]", 11, "no upstream tap", "at least one"),
    ]);
}

#[test]
#[rustfmt::skip]
fn what_tofino_cannot_do() {
    check(&changed("bmv2", "tofino").replace("thrift", "bfrt"), &[
        ("seed: 1", "hash: murmur3", 3, "cannot compute murmur3", "`crc`"),
        ("seed: 1", "coefficients: primes", 3, "no multiplier", "`rotations`"),
        ("2147483647", "65521", 3, "do not work with p = 65521", "2147483647"),
        ("bfrt", "thrift", 6, "does not speak thrift://", "bfrt://"),
        ("port: 1", "port: 72", 9, "not a device port", "128 to 199"),
        ("port: 1", "port: 1/0", 9, "not a device port", "front-panel"),
    ]);
}

#[test]
fn a_file_that_is_no_config_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let missing = Config::load(&folder.path().join("absent.yaml")).unwrap_err();
    assert!(missing.to_string().contains("absent.yaml: cannot read"));
    assert!(missing.fix().contains("dropsketch init"));
    assert!(
        load(b"# nothing\n")
            .unwrap_err()
            .to_string()
            .ends_with("the config is empty")
    );
    let capture = load(b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00").unwrap_err();
    assert!(capture.fix().contains("not a capture"));
}
