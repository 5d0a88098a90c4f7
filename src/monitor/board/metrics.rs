//! The records as Prometheus metrics. No label names a flow.

use std::sync::atomic::AtomicU64;
use std::time::{SystemTime, UNIX_EPOCH};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::config::Config;
use crate::monitor::record::{Finding, Record, State, lost_and_gained};

type Labels = Vec<(&'static str, String)>;
type Counters = Family<Labels, Counter>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

pub(super) struct Metrics {
    registry: Registry,
    lost: Counters,
    gained: Counters,
    packets: Counters,
    reports: Counters,
    gaps: Counters,
    premarked: Counters,
    host_drops: Counters,
    load: Gauges,
    sample: Gauges,
    last_report: Gauges,
    state: Gauges,
    tap_up: Gauges,
    decode_time: Histogram,
}

impl Metrics {
    pub fn new(config: &Config, start: SystemTime) -> Self {
        let mut registry = Registry::with_prefix("dropsketch");
        let all = &mut registry;
        let decode_time = Histogram::new(exponential_buckets(1e-5, 4.0, 10));
        all.register(
            "decode_seconds",
            "Time to decode one report",
            decode_time.clone(),
        );
        let metrics = Self {
            lost: add(
                all,
                "lost_packets",
                "Packets that entered the segment and did not leave it",
            ),
            gained: add(
                all,
                "gained_packets",
                "Packets that left the segment without entering it",
            ),
            packets: add(all, "packets", "Packets that entered the segment"),
            reports: add(all, "reports", "Epochs whose loss was reported"),
            gaps: add(all, "gaps", "Intervals whose loss will never be known"),
            premarked: add(
                all,
                "premarked_packets",
                "Packets that came to be marked with the bit already set",
            ),
            host_drops: add(
                all,
                "host_dropped_packets",
                "Packets that the kernel of a tapped host dropped, by place and cause",
            ),
            load: add(
                all,
                "sketch_load",
                "Victims in the last report, as a share of capacity",
            ),
            sample: add(
                all,
                "sample_share",
                "Share of the flows that the last report covers",
            ),
            last_report: add(
                all,
                "last_report_timestamp_seconds",
                "When the bank that has waited longer was last reported",
            ),
            state: add(
                all,
                "segment_state",
                "1 for the present state of the segment",
            ),
            tap_up: add(all, "tap_up", "1 while the tap is read and has no fault"),
            decode_time,
            registry,
        };
        // A series that first appears with its first loss would hide that loss from rate().
        for name in config.segments.keys() {
            for counters in [
                &metrics.lost,
                &metrics.gained,
                &metrics.packets,
                &metrics.reports,
                &metrics.gaps,
                &metrics.premarked,
            ] {
                counters.get_or_create(&segment(name)).inc_by(0);
            }
            metrics.set_state(name, State::Starting);
            metrics.set_last_report(name, start);
        }
        metrics
    }

    pub fn record(&self, record: &Record) {
        let labels = segment(&record.segment);
        if record.premarked > 0 {
            self.premarked
                .get_or_create(&labels)
                .inc_by(record.premarked);
        }
        for drop in &record.drops {
            let mut labels = labels.clone();
            labels.extend([
                ("host", drop.host.clone()),
                ("place", drop.place.to_string()),
                ("cause", drop.cause().to_owned()),
            ]);
            self.host_drops.get_or_create(&labels).inc_by(drop.packets);
        }
        match &record.finding {
            Finding::Report {
                packets,
                report,
                load,
                decode_time,
                ..
            } => {
                let (lost, gained) = lost_and_gained(report);
                self.lost.get_or_create(&labels).inc_by(lost);
                self.gained.get_or_create(&labels).inc_by(gained);
                self.packets.get_or_create(&labels).inc_by(*packets);
                self.reports.get_or_create(&labels).inc();
                self.load.get_or_create(&labels).set(*load);
                self.sample
                    .get_or_create(&labels)
                    .set(1.0 / f64::from(report.sample.one_in()));
                self.decode_time.observe(decode_time.as_secs_f64());
            }
            Finding::Gap { .. } if record.state != State::Starting => {
                self.gaps.get_or_create(&labels).inc();
            }
            _ => {}
        }
    }

    pub fn set_tap(&self, tap: &str, switch: &str, up: bool) {
        let labels = vec![("tap", tap.to_owned()), ("switch", switch.to_owned())];
        self.tap_up.get_or_create(&labels).set(f64::from(up));
    }

    pub fn set_last_report(&self, name: &str, time: SystemTime) {
        let time = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        self.last_report
            .get_or_create(&segment(name))
            .set(time.as_secs_f64());
    }

    pub fn set_state(&self, name: &str, present: State) {
        for &state in State::ALL {
            let labels = [segment(name), vec![("state", state.to_string())]].concat();
            self.state
                .get_or_create(&labels)
                .set(f64::from(state == present));
        }
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)
            .expect("a String takes any text");
        text
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

fn segment(name: &str) -> Labels {
    vec![("segment", name.to_owned())]
}
