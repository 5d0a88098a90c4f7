//! Reports as a table, CSV or JSON.

use std::io::{self, Write};

use super::report::{merged, write_json};
use super::text::{csv_field, protocol_name};
use super::{Flow, KeyKind, Report, printable};

choice! {
    /// How a [`Report`] is written.
    Format {
        /// Aligned columns and a summary, for people.
        Table = "table",
        /// `src,dst,proto,sport,dport,lost`.
        Csv = "csv",
        /// One line, with `complete`, `lost_packets` and `flows`.
        Json = "json",
    }
}

impl Report {
    /// Writes the report.
    pub fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        Self::write_segments(&[("", self)], format, out)
    }

    /// Writes the report of a sketch that nothing was subtracted from.
    ///
    /// The table speaks of packets and not of loss. CSV and JSON are those of [`write`](Self::write).
    pub fn write_traffic(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        if format != Format::Table {
            return self.write(format, out);
        }
        write_rows(self, "PACKETS", out)?;
        writeln!(out, "{}", self.traffic_summary())
    }

    /// Writes the reports of named segments as one document.
    ///
    /// With several segments, CSV gains a last column `segment`. JSON gains that key in each flow,
    /// and `segments` with each one's totals. With one, the name is left out.
    pub fn write_segments(
        segments: &[(&str, &Self)],
        format: Format,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        match format {
            Format::Table => write_tables(segments, out),
            Format::Csv => write_csv(segments, out),
            Format::Json => write_json(segments, out),
        }
    }
}

impl Flow {
    /// Its five fields, as each row of CSV starts.
    pub(crate) fn csv(&self) -> String {
        let (src, dst) = (self.src, self.dst);
        format!("{src},{dst},{},{},{}", self.proto, self.sport, self.dport)
    }

    /// Its five fields, as each row of JSON starts.
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::json!({
            "src": self.src, "dst": self.dst, "proto": self.proto,
            "sport": self.sport, "dport": self.dport,
        })
    }
}

fn write_csv(segments: &[(&str, &Report)], out: &mut dyn Write) -> io::Result<()> {
    let named = segments.len() != 1;
    let last = if named { ",segment" } else { "" };
    writeln!(out, "src,dst,proto,sport,dport,lost{last}")?;
    for ((flow, lost), name) in merged(segments) {
        write!(out, "{},{lost}", flow.csv())?;
        if named {
            write!(out, ",{}", csv_field(name))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_tables(segments: &[(&str, &Report)], out: &mut dyn Write) -> io::Result<()> {
    for (index, (name, report)) in segments.iter().enumerate() {
        if segments.len() > 1 {
            let gap = if index > 0 { "\n" } else { "" };
            writeln!(out, "{gap}Segment {}", printable(name))?;
        }
        write_rows(report, "LOST", out)?;
        writeln!(out, "{}", report.summary())?;
    }
    Ok(())
}

/// Writes the columns that the key has: three of text, then three of numbers.
fn write_rows(report: &Report, count_title: &str, out: &mut dyn Write) -> io::Result<()> {
    if report.victims.is_empty() {
        return Ok(());
    }
    let titles = [
        "SOURCE",
        "DESTINATION",
        "PROTO",
        "SPORT",
        "DPORT",
        count_title,
    ];
    let rows = || {
        let victims = report
            .victims
            .iter()
            .map(|(flow, count)| cells(flow, *count));
        std::iter::once(titles.map(String::from)).chain(victims)
    };
    let widths = rows().fold([0; 6], |widths, row| {
        std::array::from_fn(|column| widths[column].max(row[column].len()))
    });
    let shown = shown_columns(report.key);
    for row in rows() {
        for column in (0..5).filter(|&column| shown[column]) {
            let (cell, width) = (&row[column], widths[column]);
            match column {
                0..3 => write!(out, "{cell:<width$}  ")?,
                _ => write!(out, "{cell:>width$}  ")?,
            }
        }
        writeln!(out, "{:>1$}", row[5], widths[5])?;
    }
    Ok(())
}

fn shown_columns(key: KeyKind) -> [bool; 5] {
    let ports = key.has_ports();
    [key.has_source(), key.has_destination(), ports, ports, ports]
}

fn cells(flow: &Flow, count: i64) -> [String; 6] {
    [
        flow.src.to_string(),
        flow.dst.to_string(),
        protocol_name(flow.proto),
        flow.sport.to_string(),
        flow.dport.to_string(),
        count.to_string(),
    ]
}
