//! `watch`: its outputs, and its state across processes.

use std::collections::BTreeMap;

use crate::rig::{Rig, SEGMENT, flow};
use crate::support::commands::{Running, fail, victims};
use crate::support::http::get;

fn has_loss(record: &serde_json::Value) -> bool {
    record["lost_packets"]
        .as_i64()
        .is_some_and(|lost| lost != 0)
        && record["replayed"] != true
}

pub fn started(rig: &Rig, more: &str) -> Running {
    let mut watch =
        Running::start(&mut rig.command(&format!("watch -c net.yaml --format json{more}")));
    for bank in [0, 1] {
        watch.records_until(|record| record["type"] == "report" && record["bank"] == bank);
    }
    watch
}

#[test]
fn metrics_count_the_loss_and_name_no_flow() {
    let rig = Rig::start();
    let mut watch = started(&rig, " --listen 0");
    let address = watch.page();
    rig.send(53, 7);
    let record = watch.records_until(has_loss).pop().unwrap();
    assert_eq!(
        (record["segment"].as_str(), victims(&record)),
        (Some(SEGMENT), BTreeMap::from([(flow(53), 7)]))
    );

    let metrics = get(&address, "/metrics", "");
    for line in [
        r#"dropsketch_lost_packets_total{segment="=core,\"x"} 7"#,
        r#"dropsketch_packets_total{segment="=core,\"x"} 100"#,
        r#"dropsketch_gaps_total{segment="=core,\"x"} 0"#,
        r#"dropsketch_tap_up{tap="B",switch="s2"} "#,
        "dropsketch_sketch_load{",
        "dropsketch_decode_seconds_count ",
    ] {
        assert!(
            metrics.lines().any(|found| found.starts_with(line)),
            "{line} is not in {metrics}"
        );
    }
    assert!(!metrics.contains("192.0.2.1"));
}

#[test]
fn the_counters_go_on_after_a_restart_so_that_no_scrape_misses_a_loss() {
    let rig = Rig::start();
    let mut watch = started(&rig, "");
    rig.send(53, 7);
    watch.records_until(has_loss);
    drop(watch);
    rig.send(54, 2);
    let mut watch = Running::start(&mut rig.command("watch -c net.yaml --format json --listen 0"));
    let note = watch.wait_for_note("The page");
    watch.records_until(has_loss);
    let metrics = get(note.split('/').nth(2).unwrap(), "/metrics", "");
    for (name, count) in [("lost_packets", 9), ("packets", 200)] {
        let line = format!(r#"dropsketch_{name}_total{{segment="=core,\"x"}} {count}"#);
        assert!(metrics.lines().any(|found| found == line), "{metrics}");
    }
}

#[test]
fn what_is_lost_while_watch_is_dead_is_reported_once() {
    let rig = Rig::start();
    let mut watch = started(&rig, "");
    assert!(
        fail(&mut rig.command("watch -c net.yaml"))
            .contains("another `watch` is using net.yaml.state")
    );
    rig.send(53, 7);
    watch.records_until(has_loss);
    drop(watch);
    rig.send(54, 2);
    let mut watch = Running::start(&mut rig.command("watch -c net.yaml --format json"));
    let records = watch.records_until(has_loss);
    assert_eq!(
        victims(records.last().unwrap()),
        BTreeMap::from([(flow(54), 2)])
    );
    assert!(records.iter().all(|record| record["type"] != "gap"));
}

#[test]
#[cfg(unix)]
fn it_stops_cleanly_and_csv_keeps_names_as_text() {
    let rig = Rig::start();
    let watch = started(&rig, "");
    watch.signal(libc::SIGTERM);
    assert_eq!(watch.finish().0, Some(0));
    rig.send(53, 7);
    let (_, rows) =
        Running::start(&mut rig.command("watch -c net.yaml --format csv --epochs 12")).finish();
    assert_eq!(
        rows[0],
        "src,dst,proto,sport,dport,lost,segment,epoch,time,state"
    );
    assert!(
        rows.len() == 2 && rows[1].starts_with(r#"192.0.2.1,198.51.100.7,17,9,53,7,"'=core,""x","#),
        "{rows:?}"
    );
}

#[test]
fn a_config_that_cannot_be_watched_is_refused() {
    let rig = Rig::start();
    let text = std::fs::read_to_string(rig.folder.path().join("net.yaml")).unwrap();
    for (config, says) in [
        ("sketch: {d: 3, m: 26, k: 2}".to_owned(), "no segments"),
        (
            format!("{text}  back: {{upstream: [B], downstream: [A]}}\n"),
            "ring",
        ),
    ] {
        std::fs::write(rig.folder.path().join("bad.yaml"), config).unwrap();
        assert!(fail(&mut rig.command("watch -c bad.yaml")).contains(says));
    }
    assert!(!rig.folder.path().join("bad.yaml.state").exists());
}

#[test]
fn only_a_browser_is_refused_under_a_foreign_name() {
    let rig = Rig::start();
    let mut watch = started(&rig, " --listen 0 --allow-host Proxy.example");
    let address = watch.page();
    let status = |path, host, headers| {
        let reply = get(&address, path, &format!("Host: {host}\r\n{headers}"));
        (reply[9..12].to_owned(), reply)
    };
    let browsers = [
        "User-Agent: Mozilla/5.0 (X11; Linux x86_64)\r\nAccept-Language: en\r\n",
        "User-Agent: Mozilla/5.0\r\n",
        // A site's script has changed what it can.
        "User-Agent: node\r\nAccept-Language: *\r\n",
        "User-Agent: curl/8.5.0\r\nAccept-Language:\r\n",
    ];
    let ours = [
        "127.0.0.1:80",
        "localhost",
        "LOCALHOST.:9464",
        "[::1]",
        "[::1]:9464",
        "proxy.example:8443",
    ];
    let foreign = [
        "other.example:9464",
        "localhost.example",
        "127.0.0.1.example",
        "a.proxy.example",
    ];
    let scripts = [
        "User-Agent: curl/8.5.0\r\nAccept: */*\r\n",
        "User-Agent: Prometheus/2.42.0\r\nAccept-Encoding: gzip\r\n",
        "User-Agent: node\r\nAccept-Language: *\r\nSec-Fetch-Mode: cors\r\n",
        "User-Agent: Mozilla/5.0 (Windows NT 10.0) PowerShell/7.4.0\r\n",
    ];
    for path in ["/", "/status.json", "/victims.json", "/metrics"] {
        for (browser, script) in browsers.into_iter().zip(scripts) {
            for host in ours {
                assert_eq!(status(path, host, browser).0, "200", "{host}");
            }
            for host in foreign {
                let (code, reply) = status(path, host, browser);
                assert!(code == "403" && reply.contains("--allow-host"), "{reply}");
                assert_eq!(status(path, host, script).0, "200", "{script}");
            }
        }
        assert!(get(&address, path, "").starts_with("HTTP/1.0 200"));
    }
}
