//! The page in a real browser.

#[path = "../support/mod.rs"]
mod support;

use std::process::Command;
use std::sync::Arc;

use dropsketch::config::Config;
use dropsketch::config::registers::Bank;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::monitor::{self, Board, Finding, Monitor, Options};
use support::commands::succeed;

const CONFIG: &str = r#"
sketch: {d: 3, m: 26, k: 2}
epoch: 200ms
drain: 20ms
switches: {s: {address: "p4runtime://127.0.0.1"}}
taps:
  "<b>A": {switch: s, port: 1, direction: ingress}
  B: {switch: s, port: 2, direction: egress}
segments:
  "<img src=x onerror=alert(1)>": {upstream: ["<b>A"], downstream: [B]}
"#;

fn main() {
    support::run(vec![support::test(
        "shows_the_loss_and_keeps_names_as_text",
        &[support::Need::Tool("chromium")],
        page,
    )])
}

fn page() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let url = runtime.block_on(serve_one_loss());
    let profile = tempfile::tempdir().unwrap();
    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
    ]);
    browser.args([
        "--disable-background-networking",
        "--disable-component-update",
    ]);
    browser.arg(format!("--user-data-dir={}", profile.path().display()));
    #[cfg(unix)]
    // SAFETY: the call takes nothing, and cannot fail.
    if unsafe { libc::geteuid() } == 0 {
        browser.arg("--no-sandbox");
    }
    let page = succeed(browser.args(["--virtual-time-budget=1500", "--dump-dom", &url]));
    for shown in [
        "<h2>&lt;img src=x onerror=alert(1)&gt;</h2>",
        "&lt;b&gt;A → B",
        "1 of 1 segments measured",
        "1,200 lost of 5,000",
        "<td>192.0.2.1:50000</td><td>198.51.100.7:443</td><td>tcp</td><td>1,200</td>",
        "ok, 1,200 lost\"",
        "victims an epoch",
    ] {
        assert!(page.contains(shown), "{shown:?} is not in {page}");
    }
    assert!(!page.contains("<img") && !page.contains("<b>"));
}

/// Watches until one known loss is on the board, and serves that board.
async fn serve_one_loss() -> String {
    let network = Embedded::start(Config::parse("page", CONFIG).unwrap())
        .await
        .unwrap();
    let board = Arc::new(Board::new(network.config()));
    let mut monitor = Monitor::start(network.config().clone(), Options::default())
        .await
        .unwrap();
    let mut sent = false;
    while board.segments()[0].lost_packets == 0 {
        let record = monitor.next().await;
        board.record(&record);
        if matches!(record.finding, Finding::Report { .. }) && !std::mem::replace(&mut sent, true) {
            let flow = Flow {
                src: [192, 0, 2, 1].into(),
                dst: [198, 51, 100, 7].into(),
                proto: 6,
                sport: 50000,
                dport: 443,
            };
            network.pass_flow(
                "B",
                &flow,
                network.pass_flow("<b>A", &flow, Bank::Zero, 5000),
                3800,
            );
        }
    }
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(monitor::serve(listener, board));
    url
}
