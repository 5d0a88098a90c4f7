//! Reports as JSON.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::net::IpAddr;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::Report;
use crate::flow::text::is_hidden;
use crate::flow::{Flow, SampleLevel};
use crate::sketch::Estimate;

#[derive(Serialize)]
struct Row<'a> {
    src: IpAddr,
    dst: IpAddr,
    proto: u8,
    sport: u16,
    dport: u16,
    lost: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    segment: Option<&'a str>,
}

impl<'a> Row<'a> {
    fn new(&(flow, lost): &(Flow, i64), segment: Option<&'a str>) -> Self {
        let Flow {
            src,
            dst,
            proto,
            sport,
            dport,
        } = flow;
        Self {
            src,
            dst,
            proto,
            sport,
            dport,
            lost,
            segment,
        }
    }
}

/// Every key of a report but `flows`.
#[derive(Serialize)]
struct Totals {
    complete: bool,
    lost_packets: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    estimated_victims: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    estimate_is_lower_bound: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sample: Option<Sample>,
    #[serde(skip_serializing_if = "Option::is_none")]
    missed_packets: Option<MissedPackets>,
}

#[derive(Serialize)]
struct Sample {
    one_in: u32,
    decoded: bool,
}

#[derive(Serialize)]
struct MissedPackets {
    upstream: u64,
    downstream: u64,
}

impl Totals {
    fn new(lost_packets: i64, estimate: Option<Estimate>) -> Self {
        Self {
            complete: estimate.is_none(),
            lost_packets,
            estimated_victims: estimate.map(|estimate| estimate.victims),
            estimate_is_lower_bound: estimate.map(|estimate| estimate.lower_bound),
            sample: None,
            missed_packets: None,
        }
    }

    fn of(report: &Report) -> Self {
        Self {
            complete: report.complete,
            sample: (report.sample != SampleLevel::ALL_FLOWS).then(|| Sample {
                one_in: report.sample.one_in(),
                decoded: report.decoded(),
            }),
            missed_packets: report.missed.any().then_some(MissedPackets {
                upstream: report.missed.upstream,
                downstream: report.missed.downstream,
            }),
            ..Self::new(report.lost_packets, report.estimate)
        }
    }

    fn of_segments(segments: &[(&str, &Report)]) -> Self {
        let mut sum = Estimate {
            victims: 0,
            lower_bound: false,
        };
        let mut lost_packets = 0_i64;
        for (_, report) in segments {
            let victims = report
                .estimate
                .map_or(report.victims.len() as u64, |e| e.victims);
            sum.victims = sum.victims.saturating_add(victims);
            sum.lower_bound |= report.estimate.is_some_and(|estimate| estimate.lower_bound);
            lost_packets = lost_packets.saturating_add(report.lost_packets);
        }
        let complete = segments.iter().all(|(_, report)| report.complete);
        Self::new(lost_packets, (!complete).then_some(sum))
    }
}

struct Segments<'a>(&'a [(&'a str, &'a Report)]);

impl Serialize for Segments<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.0.len()))?;
        for (name, report) in self.0 {
            map.serialize_entry(name, &Totals::of(report))?;
        }
        map.end()
    }
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    totals: Totals,
    #[serde(skip_serializing_if = "Option::is_none")]
    segments: Option<Segments<'a>>,
    flows: Vec<Row<'a>>,
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let document = Document {
            totals: Totals::of(self),
            segments: None,
            flows: self
                .victims
                .iter()
                .map(|victim| Row::new(victim, None))
                .collect(),
        };
        document.serialize(serializer)
    }
}

/// Writes one line of JSON. Segments are named only if there are several.
pub(in crate::flow) fn write_json(
    segments: &[(&str, &Report)],
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut serializer = serde_json::Serializer::with_formatter(&mut *out, Escaping);
    if let [(_, report)] = segments {
        report.serialize(&mut serializer)?;
    } else {
        let rows = merged(segments).into_iter();
        let document = Document {
            totals: Totals::of_segments(segments),
            segments: Some(Segments(segments)),
            flows: rows
                .map(|(victim, name)| Row::new(victim, Some(name)))
                .collect(),
        };
        document.serialize(&mut serializer)?;
    }
    writeln!(out)
}

/// Also escapes the characters that JSON allows but a terminal acts on.
struct Escaping;

impl serde_json::ser::Formatter for Escaping {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        if !text.contains(is_hidden) {
            return out.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|c| match is_hidden(c) {
            true => write!(out, "\\u{:04x}", u32::from(c)),
            false => write!(out, "{c}"),
        })
    }
}

/// The victims of all segments with their segment's name, most lost first.
pub(in crate::flow) fn merged<'a>(
    segments: &[(&'a str, &'a Report)],
) -> Vec<(&'a (Flow, i64), &'a str)> {
    let mut rows: Vec<_> = segments
        .iter()
        .flat_map(|&(name, report)| report.victims.iter().map(move |victim| (victim, name)))
        .collect();
    rows.sort_by_key(|((_, count), _)| Reverse(*count));
    rows
}
