use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::{Board, Health, Query};
use crate::config::Config;
use crate::flow::{Flow, FlowSketch, Report, SampleLevel};
use crate::monitor::{Dropped, Finding, Place, Record, State};
use crate::target::Bank;

const CONFIG: &str = "
sketch: {d: 3, m: 26, k: 2}
epoch: 1h
hosts:
  a: {address: 'p4runtime://10.0.0.1', interface: eth0}
  b: {address: 'p4runtime://10.0.0.2', interface: eth0}
";

struct Rig {
    config: Config,
    board: Board,
    epoch: u64,
}

fn flow(from: u8, sport: u16, to: u8, dport: u16) -> Flow {
    let (src, dst) = ([10, 0, 0, from].into(), [10, 0, 0, to].into());
    Flow {
        src,
        dst,
        proto: 6,
        sport,
        dport,
    }
}

fn dropped(flow: Flow, place: Place, reason: &str, packets: u64) -> Dropped {
    Dropped {
        flow,
        has_flow: true,
        host: "b".to_owned(),
        place,
        reason: reason.to_owned(),
        packets,
        expected: false,
    }
}

fn refused(place: Place, packets: u64) -> Dropped {
    dropped(flow(1, 5001, 2, 22), place, "NETFILTER_DROP", packets)
}

impl Rig {
    fn new() -> Self {
        Self::of(CONFIG)
    }

    fn of(text: &str) -> Self {
        let config = Config::parse("board", text).unwrap();
        Self {
            board: Board::new(&config),
            config,
            epoch: 0,
        }
    }

    fn record(&mut self, segment: &str, state: State, finding: Finding) -> Record {
        self.epoch += 1;
        Record {
            state,
            finding,
            ..Record::pending(segment, self.epoch, SystemTime::now())
        }
    }

    fn report(&mut self, segment: &str, packets: u64, victims: &[(Flow, i64)]) -> Record {
        let mut sketch = FlowSketch::new(self.config.profile.clone()).unwrap();
        for (flow, lost) in victims {
            sketch.add(flow, *lost);
        }
        let finding = Finding::Report {
            bank: Bank::BOTH[self.epoch as usize % 2],
            both_banks: false,
            since: SystemTime::now(),
            packets,
            report: Report::new(&sketch, SampleLevel::ALL_FLOWS),
            load: 0.0,
            buckets_needed: None,
            decode_time: Duration::ZERO,
        };
        self.record(segment, State::Ok, finding)
    }

    /// Gives `a->b` some equal reports, and returns its health.
    fn pass(&mut self, reports: usize, packets: u64, lost: i64) -> Health {
        for _ in 0..reports {
            let record = self.report("a->b", packets, &[(flow(1, 5000, 2, 443), lost)]);
            self.board.record(&record);
        }
        self.health()
    }

    fn fault(&mut self, state: State, finding: Finding) -> Health {
        let record = self.record("a->b", state, finding);
        self.board.record(&record);
        self.health()
    }

    /// Gives `a->b` a report of `packets` with no loss and these `drops`, and returns its health.
    fn drop(&mut self, packets: u64, drops: &[Dropped]) -> Health {
        let mut record = self.report("a->b", packets, &[]);
        record.drops = drops.to_vec();
        self.board.record(&record);
        self.health()
    }

    /// The value of each series whose line starts so, in one scrape.
    fn scrape<const N: usize>(&self, starts: [&str; N]) -> [Option<f64>; N] {
        let text = self.board.metrics();
        starts.map(|start| {
            let line = text
                .lines()
                .find(|line| line.starts_with(&format!("dropsketch_{start}")));
            line?.rsplit(' ').next()?.parse().ok()
        })
    }

    fn health(&self) -> Health {
        self.board.segment("a->b").unwrap().health
    }

    /// Source, destination, flows, lost and gained of each row.
    fn rows(&self, query: Value) -> Value {
        let query: Query = serde_json::from_value(query).unwrap();
        let rows = self.board.victims(&query).rows.into_iter();
        rows.map(|it| json!([it.source, it.destination, it.flows, it.lost, it.gained]))
            .collect()
    }
}

#[test]
fn health_follows_the_loss_of_the_last_reports() {
    let mut rig = Rig::new();
    assert_eq!(rig.health(), Health::Unknown);
    assert_eq!(rig.pass(2, 0, 0), Health::Idle);
    assert_eq!(rig.pass(2, 1000, 0), Health::Clean);
    assert_eq!(rig.pass(1, 1000, 1), Health::Losing);
    assert_eq!(rig.pass(60, 1000, 300), Health::Failing);
    let worst = &rig.board.worst(1)[0];
    assert_eq!(
        (&*worst.name, worst.state, worst.loss_rate),
        ("a->b", "ok", Some(0.3))
    );
    assert_eq!(rig.pass(59, 1000, 0), Health::Losing);
    assert_eq!(rig.pass(1, 1000, 0), Health::Clean);
    // The other segment has never been read, which is worse than no loss.
    assert_eq!(rig.board.worst(1)[0].name, "b->a");
    assert_eq!(rig.board.measured(), (1, 2));
}

#[test]
fn a_segment_is_never_clean_while_loss_could_hide() {
    let mut rig = Rig::new();
    assert_eq!(rig.pass(2, 1000, 0), Health::Clean);
    for _ in 0..3 {
        assert_eq!(
            rig.fault(State::Unsettled, Finding::Pending),
            Health::Unknown
        );
        assert_eq!(rig.pass(1, 1000, 0), Health::Unknown);
    }
    assert_eq!(rig.pass(1, 1000, 0), Health::Clean);

    let gap = Finding::Gap {
        bank: Bank::Zero,
        both_banks: false,
        since: None,
        packets: None,
        arrived: None,
    };
    assert_eq!(rig.fault(State::Restarted, gap), Health::Unknown);
    assert_eq!(rig.pass(59, 1000, 0), Health::Unknown);
    assert_eq!(rig.pass(1, 1000, 0), Health::Clean);
    assert_eq!(rig.pass(1, 1000, -1), Health::Unknown);
}

#[test]
fn victims_are_searched_and_grouped() {
    let mut rig = Rig::new();
    let out = [
        (flow(1, 5000, 2, 443), 5),
        (flow(1, 5001, 2, 443), 4),
        (flow(1, 5002, 20, 53), 3),
        (flow(1, 5003, 2, 443), -2),
    ];
    for (segment, victims) in [("a->b", &out[..]), ("b->a", &[(flow(2, 443, 1, 5000), 1)])] {
        let record = rig.report(segment, 100, victims);
        rig.board.record(&record);
    }
    for (query, rows) in [
        (
            json!({"limit": 1}),
            json!([["10.0.0.1:5000", "10.0.0.2:443", 1, 5, 0]]),
        ),
        (
            json!({"group": "source"}),
            json!([["10.0.0.1", "*", 4, 12, 2], ["10.0.0.2", "*", 1, 1, 0]]),
        ),
        (
            json!({"group": "destination", "segment": "a->b"}),
            json!([["*", "10.0.0.2", 3, 9, 2], ["*", "10.0.0.20", 1, 3, 0]]),
        ),
        (
            json!({"group": "port"}),
            json!([
                ["*", "*:443", 3, 9, 2],
                ["*", "*:53", 1, 3, 0],
                ["*:443", "*", 1, 1, 0]
            ]),
        ),
        (
            json!({"group": "pair", "search": "10.0.0.2 TCP"}),
            json!([
                ["10.0.0.1", "10.0.0.2", 3, 9, 2],
                ["10.0.0.2", "10.0.0.1", 1, 1, 0]
            ]),
        ),
        (
            json!({"group": "pair", "search": "10.0.0.16/28"}),
            json!([["10.0.0.1", "10.0.0.20", 1, 3, 0]]),
        ),
        (
            json!({"group": "source", "search": "5000 b->"}),
            json!([["10.0.0.2", "*", 1, 1, 0]]),
        ),
        (json!({"search": "500"}), json!([])),
    ] {
        assert_eq!(rig.rows(query.clone()), rows, "{query}");
    }
}

#[test]
fn drops_outside_the_taps_stay_apart_from_the_loss() {
    let mut rig = Rig::new();
    let (lossy, refused) = (flow(1, 5000, 2, 443), flow(1, 5001, 2, 22));
    for _ in 0..2 {
        let mut record = rig.report("a->b", 100, &[(lossy, 5)]);
        record.drops = vec![
            dropped(lossy, Place::Within, "QDISC_DROP", 4),
            dropped(refused, Place::After, "NETFILTER_DROP", 7),
        ];
        rig.board.record(&record);
    }
    assert_eq!(
        rig.rows(json!({"search": "queue"})),
        json!([["10.0.0.1:5000", "10.0.0.2:443", 1, 10, 0]])
    );
    assert_eq!(rig.rows(json!({"search": "firewall"})), json!([]));
    assert_eq!(
        rig.rows(json!({"outside": true})),
        json!([["10.0.0.1:5001", "10.0.0.2:22", 1, 14, 0]])
    );
    let view = rig.board.segment("a->b").unwrap();
    assert_eq!(view.lost_packets, 10);
    assert_eq!(
        view.top_victims[0].drops,
        [dropped(lossy, Place::Within, "QDISC_DROP", 8)]
    );
    let line = r#"dropsketch_host_dropped_packets_total{segment="a->b",host="b",place="after",cause="firewall"} 14"#;
    assert!(rig.board.metrics().contains(line));
}

#[test]
fn drops_outside_the_taps_spoil_the_health_unless_they_are_expected() {
    let mut rig = Rig::new();
    let meant = Dropped {
        expected: true,
        ..refused(Place::After, 900)
    };
    rig.pass(1, 1000, 0);
    assert_eq!(rig.drop(1000, &[meant]), Health::Clean);
    assert_eq!(rig.drop(1000, &[refused(Place::After, 3)]), Health::Losing);
    let unlisted = Dropped {
        has_flow: false,
        ..refused(Place::After, 397)
    };
    assert_eq!(rig.drop(1000, &[unlisted]), Health::Failing);

    let view = &rig.board.worst(1)[0];
    assert_eq!(
        (view.loss_rate, view.drop_rate, view.dropped_packets),
        (Some(0.0), 0.1, 400)
    );
    assert_eq!(
        rig.rows(json!({"outside": true})),
        json!([
            ["*", "*", 0, 397, 0],
            ["10.0.0.1:5001", "10.0.0.2:22", 1, 903, 0]
        ])
    );
    assert_eq!(
        rig.rows(json!({"outside": true, "search": "0.0.0.0"})),
        json!([])
    );
    let counts = rig.scrape([
        r#"dropped_outside_packets_total{segment="a->b",place="after"}"#,
        r#"host_dropped_packets_total{segment="a->b",host="b",place="after",cause="firewall"}"#,
        r#"host_dropped_packets_total{segment="a->b",host="b",place="after",cause="firewall",expected="true"}"#,
    ]);
    assert_eq!(counts, [400.0, 400.0, 900.0].map(Some));
    assert_eq!(rig.pass(60, 1000, 0), Health::Clean);
}

#[test]
fn a_sender_that_drops_everything_is_failing_and_not_idle() {
    let mut rig = Rig::new();
    assert_eq!(rig.pass(2, 0, 0), Health::Idle);
    assert_eq!(rig.drop(0, &[refused(Place::Before, 30)]), Health::Failing);
    rig.pass(1, 90, 0);
    assert_eq!(rig.board.segment("a->b").unwrap().drop_rate, 0.25);
}

#[tokio::test(start_paused = true)]
async fn a_scraper_sees_each_series_of_drops_start_at_zero() {
    let series = [
        r#"dropped_outside_packets_total{segment="a->b",place="after"}"#,
        r#"host_dropped_packets_total{segment="a->b""#,
    ];
    for (interval, first) in [(15, 0.0), (3600, 7.0)] {
        let mut rig = Rig::new();
        for _ in 0..2 {
            assert_eq!(rig.scrape(series), [Some(0.0), None]);
            tokio::time::advance(Duration::from_secs(interval)).await;
        }
        rig.drop(10, &[refused(Place::After, 7)]);
        assert_eq!(rig.scrape(series), [Some(7.0), Some(first)]);
        assert_eq!(rig.scrape(series), [Some(7.0); 2]);
    }
}

#[test]
fn the_alerts_and_the_dashboard_use_only_metrics_that_exist() {
    let mut rig = Rig::new();
    rig.drop(10, &[refused(Place::After, 7)]);
    let metrics = rig.board.metrics();
    for text in [
        include_str!("../../../monitoring/alerts.yaml"),
        include_str!("../../../monitoring/dashboard.json"),
    ] {
        assert!(text.contains("dropsketch_dropped_outside_packets_total"));
        let words = text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
        for name in words.filter(|word| word.starts_with("dropsketch_")) {
            assert!(metrics.contains(&format!("\n{name}{{")), "{name}");
        }
    }
}

#[test]
fn a_delay_is_unknown_only_until_its_report_and_is_no_fault_of_a_tap() {
    let mut rig = Rig::new();
    let up = [r#"tap_up{tap="a:out""#, r#"tap_up{tap="b:in""#];
    for state in [State::Renamed, State::Delayed] {
        let mut record = rig.record("a->b", state, Finding::Pending);
        record.taps = vec!["b:in".to_owned()];
        rig.board.record(&record);
        assert_eq!(rig.scrape(up), [Some(1.0); 2]);
    }
    assert_eq!(rig.pass(2, 1000, 0), Health::Clean);
    for _ in 0..3 {
        for _ in 0..2 {
            assert_eq!(rig.fault(State::Delayed, Finding::Pending), Health::Unknown);
            rig.epoch -= 1;
        }
        assert_eq!(rig.pass(1, 1000, 0), Health::Clean);
    }

    let mut renamed = rig.report("a->b", 1000, &[]);
    renamed.state = State::Renamed;
    if let Finding::Report { report, .. } = &mut renamed.finding {
        report.complete = false;
    }
    rig.board.record(&renamed);
    assert_eq!(rig.pass(59, 1000, 0), Health::Unknown);
}

#[tokio::test(start_paused = true)]
async fn a_silent_segment_is_stale_everywhere_until_its_next_record() {
    let mut rig = Rig::of(&CONFIG.replace("1h", "200ms"));
    let states = [
        r#"segment_state{segment="a->b",state="ok"}"#,
        r#"segment_state{segment="a->b",state="stale"}"#,
    ];
    rig.pass(1, 1000, 0);
    let mut last = rig.report("a->b", 1000, &[]);
    last.time = SystemTime::UNIX_EPOCH + Duration::from_secs(86_400);
    rig.board.record(&last);
    tokio::time::advance(Duration::from_secs(5)).await;
    assert_eq!(rig.health(), Health::Clean);

    tokio::time::advance(Duration::from_secs(1)).await;
    let since = "1970-01-02T00:00:00Z";
    let view = rig.board.segments().remove(0);
    assert_eq!(
        (view.state, view.healthy, view.health),
        ("stale", false, Health::Unknown)
    );
    let detail = view.detail.unwrap();
    assert!(
        detail.contains(since) && detail.contains("nobody reads"),
        "{detail}"
    );
    let outline = json!(rig.board.outlines()[0]);
    for (key, value) in [
        ("state", json!("stale")),
        ("measured", json!(false)),
        ("stale_since", json!(since)),
    ] {
        assert_eq!(outline[key], value);
    }
    assert_eq!(
        rig.board.victims(&Query::default()).stale_since.unwrap(),
        since
    );
    assert_eq!(rig.board.measured(), (0, 2));
    assert_eq!(rig.scrape(states), [Some(0.0), Some(1.0)]);

    assert_eq!(rig.pass(1, 1000, 0), Health::Clean);
    assert_eq!(rig.scrape(states), [Some(1.0), Some(0.0)]);
    // Records do come, so the output is not what keeps the other segment silent.
    let other = rig.board.segment("b->a").unwrap();
    assert!(other.state == "stale" && !other.detail.unwrap().contains("nobody reads"));
}

#[tokio::test(start_paused = true)]
async fn a_segment_may_wait_a_minute_for_a_delayed_one_of_its_chain() {
    let tap = |port| format!("  T{port}: {{switch: s, port: {port}, direction: ingress}}\n");
    let mut rig = Rig::of(&format!(
        "sketch: {{d: 3, m: 26, k: 2}}\nswitches: {{s: {{address: 'thrift://s'}}}}\ntaps:\n{}\
         segments: {{first: {{upstream: T1, downstream: T2}}, last: {{upstream: T3, downstream: T4}}, \
         middle: {{upstream: T2, downstream: T3}}, other: {{upstream: T5, downstream: T6}}}}",
        String::from_iter((1..=6).map(tap))
    ));
    for segment in ["first", "other"] {
        let record = rig.report(segment, 10, &[]);
        rig.board.record(&record);
    }
    for second in 1..=70 {
        tokio::time::advance(Duration::from_secs(1)).await;
        let record = rig.record("last", State::Delayed, Finding::Pending);
        rig.board.record(&record);
        let is_stale = |name| rig.board.segment(name).unwrap().state == "stale";
        assert_eq!(
            ["first", "last", "other"].map(is_stale),
            [second > 65, false, second > 5]
        );
    }
}
