//! The sample pairs of the shared inputs, with no flags.

use libtest_mimic::Trial;

use crate::run::{Folder, Run};
use crate::support::{self, Need};

pub fn tests() -> Vec<Trial> {
    vec![
        support::test(
            "shared/ends_with_known_rows",
            &[Need::Shared],
            with_known_rows,
        ),
        support::test(
            "shared/ends_with_something_to_say",
            &[Need::Shared],
            with_something_to_say,
        ),
    ]
}

fn compare(case: &str, args: &str) -> Run {
    let folder = support::shared().join("inputs/ends").join(case);
    Folder::new().shell(&format!(
        r#"cd '{}' && "$0" compare {args}"#,
        folder.display()
    ))
}

fn with_known_rows() {
    let mut cases = 0;
    for case in support::shared()
        .join("inputs/ends")
        .read_dir()
        .unwrap()
        .flatten()
    {
        let Ok(expected) = std::fs::read_to_string(case.path().join("lost.csv")) else {
            continue;
        };
        for sides in ["a.* b.*", "b.* a.*"] {
            let run = compare(
                case.file_name().to_str().unwrap(),
                &format!("{sides} -f csv"),
            );
            let rows = run
                .exits(0)
                .out
                .lines()
                .map(|row| row.rsplitn(3, ',').last().unwrap());
            assert_eq!(
                Vec::from_iter(rows),
                Vec::from_iter(expected.lines()),
                "{case:?} {sides}"
            );
        }
        cases += 1;
    }
    assert!(cases >= 22);
}

fn with_something_to_say() {
    for (case, sides, code, lost, not_compared, says) in [
        ("outage", "a.* b.*", 0, 0, 16, "an outage looks the same"),
        (
            "capture_drops",
            "a.* b.*",
            3,
            3,
            0,
            "the capture of B dropped 4 packets",
        ),
        ("unreadable_side", "a.* b.*", 0, 3, 0, ""),
        (
            "missing_file",
            "a.* b.*",
            0,
            0,
            20,
            "hole between b.pcap0 and b.pcap2",
        ),
        ("one_file", "any.pcap@in any.pcap@out", 0, 3, 0, ""),
        ("one_file", "any.pcap@2 any.pcap@3", 0, 3, 0, ""),
        (
            "one_file",
            "two_interfaces.pcapng@lan0 two_interfaces.pcapng@wan0",
            0,
            3,
            0,
            "",
        ),
        ("one_file", "two_interfaces.pcapng", 0, 3, 0, ""),
        ("..", "repeats_up.pcap repeats_down.pcap", 0, 2, 0, ""),
    ] {
        let json = compare(case, &format!("{sides} -f json"))
            .exits(code)
            .says(says)
            .json();
        assert_eq!(
            [&json["lost_packets"], &json["not_compared"]],
            [lost, not_compared],
            "{case} {sides}"
        );
    }
}
