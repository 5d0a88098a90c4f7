use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::{Board, Health, Query};
use crate::config::Config;
use crate::flow::{Flow, FlowSketch, Report, SampleLevel};
use crate::monitor::{Dropped, Finding, Place, Record, State};
use crate::target::Bank;

const CONFIG: &str = "
sketch: {d: 3, m: 26, k: 2}
hosts:
  a: {address: 'p4runtime://10.0.0.1', interface: eth0}
  b: {address: 'p4runtime://10.0.0.2', interface: eth0}
";

struct Rig {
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

impl Rig {
    fn new() -> Self {
        let board = Board::new(&Config::parse("board", CONFIG).unwrap());
        Self { board, epoch: 0 }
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
        let mut sketch = FlowSketch::new(self.board.config.profile.clone()).unwrap();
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
        since: None,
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
    let dropped = |flow, place, reason: &str, packets| Dropped {
        flow,
        host: "b".to_owned(),
        place,
        reason: reason.to_owned(),
        packets,
    };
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
    let dashboard = include_str!("../../../monitoring/dashboard.json");
    assert!(
        dashboard.contains("(host, place, cause) (rate(dropsketch_host_dropped_packets_total{")
    );
}
