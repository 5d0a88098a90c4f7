//! The page in a real browser.

mod browser;
#[path = "../support/mod.rs"]
mod support;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use browser::Browser;
use dropsketch::config::Config;
use dropsketch::config::registers::Bank;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::monitor::{self, Board, Finding, Monitor, Options, Record};
use support::{Need, test};
use tokio::runtime::Runtime;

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

const FLOW: Flow = Flow {
    src: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)),
    dst: IpAddr::V4(Ipv4Addr::new(198, 51, 100, 7)),
    proto: 6,
    sport: 50000,
    dport: 443,
};

fn main() {
    let chromium = [Need::Tool("chromium")];
    support::run(vec![
        test("shows_the_loss_and_keeps_names_as_text", &chromium, one),
        test("a_mesh_of_50_hosts_fits_a_phone", &chromium, mesh),
        test("says_when_its_figures_are_stale", &chromium, stale),
    ])
}

fn one() {
    let runtime = Runtime::new().unwrap();
    // With long epochs the board does not go stale while the test looks at it.
    let board = Board::new(&Config::parse("page", &CONFIG.replace("200ms", "1h")).unwrap());
    let records = runtime.block_on(records_until_a_loss());
    records.iter().for_each(|record| board.record(record));
    let mut page = Browser::open(&serve(&runtime, board), 1200);
    page.expect("header", "1 failing 1 of 1 segments measured");
    page.expect(
        "#segments tbody",
        "<img src=x onerror=alert(1)> failing 24% 1,200 measured",
    );
    page.expect(
        "#segment",
        "Taps <b>A → B. Since the start, 1,200 lost of 5,000.",
    );
    page.expect("#segment", "victims an epoch");
    page.expect(
        "#victims tbody",
        "192.0.2.1:50000 198.51.100.7:443 tcp <img",
    );
    assert_eq!(page.count(".chart [title$='ok, 1,200 lost']"), 1);
    assert_eq!(
        page.count("img, b, #map:not([hidden]), #stale:not([hidden])"),
        0
    );

    drop(runtime);
    page.expect("#offline", "These figures are old.");
}

fn stale() {
    let runtime = Runtime::new().unwrap();
    let board = Board::new(&Config::parse("page", CONFIG).unwrap());
    let mut records = runtime.block_on(records_until_a_loss());
    records.pop();
    records.iter().for_each(|record| board.record(record));
    let mut page = Browser::open(&serve(&runtime, board), 1200);
    page.expect(
        "#stale",
        "These figures are stale. Nothing has been reported since",
    );
    page.expect("header", "1 unknown 0 of 1 segments measured");
    page.expect("#segments tbody", "stale");
    page.expect("#segment", "most likely nobody reads the output of `watch`");
}

fn mesh() {
    let host = |n| format!("  h{n}: {{address: 'p4runtime://10.0.0.{n}', interface: eth0}}\n");
    let hosts: String = (1..=50).map(host).collect();
    let config = format!("sketch: {{d: 3, m: 26, k: 2}}\nepoch: 1h\nhosts:\n{hosts}");
    let config = Config::parse("mesh", &config).unwrap();
    let (board, runtime) = (Board::new(&config), Runtime::new().unwrap());
    let mut record = runtime.block_on(records_until_a_loss()).pop().unwrap();
    // Host 7 loses packets to every other, more the higher its number. Host 9 has not been read.
    for (name, segment) in &config.segments {
        let ends = [&segment.upstream, &segment.downstream];
        let [from, to] = ends.map(|taps| config.taps[&taps[0]].switch[1..].parse().unwrap());
        if let Finding::Report { report, .. } = &mut record.finding {
            let ipv6 = |n| [0x2001, 0xdb8, 0xaaaa, 0xbbbb, 0xcccc, 0xdddd, 0xeeee, n].into();
            let flow = Flow {
                src: ipv6(from),
                dst: ipv6(to),
                ..FLOW
            };
            report.lost_packets = if from == 7 { 2 * i64::from(to) } else { 0 };
            report.victims = Vec::from_iter((from == 7).then_some((flow, report.lost_packets)));
        }
        record.segment.clone_from(name);
        if from != 9 {
            board.record(&record);
        }
    }

    let mut page = Browser::open(&serve(&runtime, board), 360);
    page.expect("header", "26 failing 49 unknown 23 losing 2,352 clean");
    page.expect("#segments tbody tr", "h7->h50 failing 2%");
    assert_eq!(page.count("#map rect"), 2450);
    assert_eq!(page.count("rect.heat-failing"), 26);
    assert_eq!(page.count("rect.heat-unknown"), 49);
    let overflows = "document.documentElement.scrollWidth > innerWidth";
    assert_eq!(page.evaluate(overflows), false);

    page.expect("#victims", "20 of 49 shown.");
    page.click("#victims .more");
    page.expect("#victims tbody tr:nth-child(49)", "h7->h1 2");
    page.enter("#group", "source");
    page.expect("#victims tbody", "eeee:7 * * 49 segments 2,536");
    page.enter("#search", "h7->h4");
    page.expect("#victims tbody", "11 segments 898");
    page.enter("#search", "");
    page.expect("#victims tbody", "49 segments 2,536");
    page.click("#map a[href$='h7-%3Eh3']");
    page.expect("#segment", "h7->h3 losing 0.12% lost");
    page.expect("#victims tbody", "* * h7->h3 6");
    page.enter("#filter", "unknown h12");
    page.expect("#segments tbody tr", "h9->h12 unknown – starting");
}

/// Serves `board`, and gives the page's address.
fn serve(runtime: &Runtime, board: Board) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0");
    let listener = runtime.block_on(listener).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    runtime.spawn(monitor::serve(listener, Arc::new(board)));
    url
}

/// Watches until 1,200 of 5,000 packets are reported lost.
async fn records_until_a_loss() -> Vec<Record> {
    let config = Config::parse("page", CONFIG).unwrap();
    let network = Embedded::start(config).await.unwrap();
    let monitor = Monitor::start(network.config().clone(), Options::default());
    let (mut monitor, mut records) = (monitor.await.unwrap(), Vec::new());
    let mut sent = false;
    loop {
        records.push(monitor.next().await);
        let Finding::Report { report, .. } = &records[records.len() - 1].finding else {
            continue;
        };
        if report.lost_packets > 0 {
            return records;
        }
        if !std::mem::replace(&mut sent, true) {
            let colour = network.pass_flow("<b>A", &FLOW, Bank::Zero, 5000);
            network.pass_flow("B", &FLOW, colour, 3800);
        }
    }
}
