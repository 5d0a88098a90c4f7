//! The names, labels and text of the metrics.

use std::fmt;
use std::time::UNIX_EPOCH;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::metrics::{Metrics, Series};
use super::silence::STALE;
use crate::monitor::{Place, State};

/// The name and the help of a metric that has one series for each segment, and how to get its value.
type OfSegment<T> = (&'static str, &'static str, fn(&Series) -> T);

const COUNTERS: [OfSegment<u64>; 6] = [
    (
        "lost_packets",
        "Packets that entered the segment and did not leave it.",
        |it| it.sums.lost,
    ),
    (
        "gained_packets",
        "Packets that left the segment without entering it.",
        |it| it.sums.gained,
    ),
    ("packets", "Packets that entered the segment.", |it| {
        it.sums.packets
    }),
    ("reports", "Epochs whose loss was reported.", |it| {
        it.sums.reports
    }),
    ("gaps", "Intervals whose loss will never be known.", |it| {
        it.sums.gaps
    }),
    (
        "premarked_packets",
        "Packets that came to be marked with the bit already set.",
        |it| it.sums.premarked,
    ),
];

const GAUGES: [OfSegment<Option<f64>>; 3] = [
    (
        "sketch_load",
        "Victims in the last report, as a share of capacity.",
        |it| it.load,
    ),
    (
        "sample_share",
        "Share of the flows that the last report covers.",
        |it| it.sample_share,
    ),
    (
        "last_report_timestamp_seconds",
        "When the bank that has waited longer was last reported.",
        |it| {
            Some(
                it.last_report
                    .duration_since(UNIX_EPOCH)
                    .unwrap_or_default()
                    .as_secs_f64(),
            )
        },
    ),
];

/// `metrics` as OpenMetrics text.
pub(super) fn text(metrics: Metrics) -> String {
    let mut registry = Registry::with_prefix("dropsketch");
    let decode_time = metrics.decode_time.clone();
    registry.register("decode_seconds", "Time to decode one report", decode_time);
    registry.register_collector(Box::new(metrics));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .expect("a String takes any text");
    text
}

impl Collector for Metrics {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let segments = || {
            self.segments
                .iter()
                .map(|(name, series)| (("segment", &**name), series))
        };
        for (name, help, value) in COUNTERS {
            let rows = segments().map(|(segment, series)| ([segment], value(series)));
            counters(&mut out, name, help, rows)?;
        }

        let help =
            "Packets that a host dropped before the first tap or after the last, unless expected.";
        let rows = segments().flat_map(|(segment, series)| {
            let sides = [Place::Before, Place::After]
                .into_iter()
                .zip(series.dropped_outside)
                .filter(|_| series.has_host);
            sides.map(move |(place, packets)| ([segment, ("place", place.name())], packets))
        });
        counters(&mut out, "dropped_outside_packets", help, rows)?;

        let help = "Packets that the kernel of a tapped host dropped, by place and cause.";
        let rows = segments().flat_map(|(segment, series)| {
            series.sums.drops.iter().map(move |(kind, packets)| {
                let mut labels = vec![
                    segment,
                    ("host", &kind.host),
                    ("place", &kind.place),
                    ("cause", &kind.cause),
                ];
                labels.extend(kind.expected.then_some(("expected", "true")));
                (labels, *packets)
            })
        });
        counters(&mut out, "host_dropped_packets", help, rows)?;

        for (name, help, value) in GAUGES {
            let rows = segments().filter_map(|(segment, series)| Some(([segment], value(series)?)));
            gauges(&mut out, name, help, rows)?;
        }

        let rows = segments().flat_map(|(segment, series)| {
            let states = State::ALL.iter().map(|state| state.name()).chain([STALE]);
            states.map(move |state| {
                (
                    [segment, ("state", state)],
                    f64::from(state == series.state),
                )
            })
        });
        gauges(
            &mut out,
            "segment_state",
            "1 for the present state of the segment.",
            rows,
        )?;

        let rows = (self.taps.iter())
            .map(|(tap, (switch, up))| ([("tap", &**tap), ("switch", &**switch)], f64::from(*up)));
        gauges(
            &mut out,
            "tap_up",
            "1 while the tap is read and has no fault.",
            rows,
        )
    }
}

fn counters<'a>(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    rows: impl Iterator<Item = (impl AsRef<[(&'a str, &'a str)]>, u64)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
    for (labels, value) in rows {
        ConstCounter::new(value).encode(family.encode_family(&labels.as_ref())?)?;
    }
    Ok(())
}

fn gauges<'a>(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    rows: impl Iterator<Item = (impl AsRef<[(&'a str, &'a str)]>, f64)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
    for (labels, value) in rows {
        ConstGauge::new(value).encode(family.encode_family(&labels.as_ref())?)?;
    }
    Ok(())
}
