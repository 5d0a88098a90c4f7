//! The JSON header of a snapshot file. Its keys are part of the format, and never change.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::error::{SnapshotError, damaged};
use super::scope::StoredScope;
use super::{Coverage, Snapshot};
use crate::flow::{Family, FlowSketch, KeyKind, ParseLimits, Profile, SampleLevel};
use crate::sketch::{CellLayout, Coefficients, Columns, HashKind, Params};

/// Longer names are cut, so that every header is within its limit.
const MAX_NAME_CHARS: usize = 4096;
/// The `coefficients` of the compact layout. A reader that does not know `layout` refuses this too.
const NO_COEFFICIENTS: &str = "none";

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    tap: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    taken_ns: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deployment: Option<u32>,
    missed: u64,
    unkeyed: u64,
    sample_level: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    coverage: Option<StoredCoverage>,
    sketch: StoredParams,
    key: String,
    parse_limits: StoredLimits,
    pub families: Vec<StoredFamily>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<StoredScope>,
}

#[derive(Serialize, Deserialize)]
struct StoredCoverage {
    span_ns: Option<(u64, u64)>,
    largest_packet: u32,
}

#[derive(Serialize, Deserialize)]
struct StoredParams {
    d: usize,
    m: usize,
    k: usize,
    #[serde(rename = "L")]
    l: usize,
    p: u32,
    seed: u64,
    check_bits: u32,
    hash: String,
    coefficients: String,
    columns: String,
    /// Absent for the standard layout.
    #[serde(skip_serializing_if = "Option::is_none")]
    layout: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct StoredLimits {
    vlan_tags: u8,
    mpls_labels: u8,
    ipv6_extensions: u8,
    extension_bytes: u16,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredFamily {
    family: String,
    pub total: i64,
    pub total_bits: u32,
}

fn nanos(time: Duration) -> Option<u64> {
    time.as_nanos().try_into().ok()
}

fn known<T>(
    setting: &'static str,
    value: &str,
    parse: fn(&str) -> Option<T>,
) -> Result<T, SnapshotError> {
    parse(value).ok_or_else(|| SnapshotError::Unknown {
        setting,
        value: value.chars().take(40).collect(),
    })
}

impl Header {
    pub fn of(snapshot: &Snapshot) -> Self {
        let Profile {
            params,
            key,
            limits,
            ..
        } = snapshot.sketch.profile();
        let since_1970 = |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).ok();
        let families = snapshot
            .sketch
            .families()
            .map(|(family, sketch)| StoredFamily {
                family: family.to_string(),
                total: sketch.total(),
                total_bits: sketch.total_bits(),
            });
        Self {
            tap: snapshot.tap.chars().take(MAX_NAME_CHARS).collect(),
            taken_ns: snapshot.taken.and_then(since_1970).and_then(nanos),
            deployment: snapshot.deployment,
            missed: snapshot.missed,
            unkeyed: snapshot.unkeyed,
            sample_level: snapshot.sample.level(),
            coverage: snapshot.coverage.map(|coverage| StoredCoverage {
                span_ns: coverage
                    .span
                    .and_then(|(first, last)| nanos(first).zip(nanos(last))),
                largest_packet: coverage.largest_packet,
            }),
            sketch: StoredParams {
                d: params.d,
                m: params.m,
                k: params.k,
                l: params.l,
                p: params.p,
                seed: params.seed,
                check_bits: params.check_bits,
                hash: params.hash.to_string(),
                coefficients: match params.is_compact() {
                    true => NO_COEFFICIENTS.to_owned(),
                    false => params.coefficients.to_string(),
                },
                columns: params.columns.to_string(),
                layout: params.is_compact().then(|| params.layout.to_string()),
            },
            key: key.to_string(),
            parse_limits: StoredLimits {
                vlan_tags: limits.vlan_tags,
                mpls_labels: limits.mpls_labels,
                ipv6_extensions: limits.ipv6_extensions,
                extension_bytes: limits.extension_bytes,
            },
            families: families.collect(),
            scope: StoredScope::of(&snapshot.scope),
        }
    }

    /// The profile, with valid parameters.
    pub fn profile(&self) -> Result<Profile, SnapshotError> {
        let (stored, limits) = (&self.sketch, &self.parse_limits);
        let layout = match &stored.layout {
            Some(name) => known("layout", name, CellLayout::from_name)?,
            None => CellLayout::Standard,
        };
        let params = Params {
            d: stored.d,
            m: stored.m,
            k: stored.k,
            l: stored.l,
            p: stored.p,
            seed: stored.seed,
            check_bits: stored.check_bits,
            hash: known("hash", &stored.hash, HashKind::from_name)?,
            coefficients: match stored.coefficients.as_str() {
                NO_COEFFICIENTS if layout == CellLayout::Compact => Coefficients::Rotations,
                name => known("coefficients", name, Coefficients::from_name)?,
            },
            layout,
            columns: known("columns", &stored.columns, Columns::from_name)?,
        };
        params.validate().map_err(|error| damaged(error.problem))?;
        let family = |stored: &StoredFamily| known("family", &stored.family, Family::from_name);
        let families: Vec<_> = self.families.iter().map(family).collect::<Result<_, _>>()?;
        if !families.is_sorted_by(|a, b| a < b) {
            return Err(damaged("its families are repeated or out of order"));
        }
        Ok(Profile {
            params,
            families,
            key: known("key", &self.key, KeyKind::from_name)?,
            limits: ParseLimits {
                vlan_tags: limits.vlan_tags,
                mpls_labels: limits.mpls_labels,
                ipv6_extensions: limits.ipv6_extensions,
                extension_bytes: limits.extension_bytes,
            },
        })
    }

    pub fn into_snapshot(self, sketch: FlowSketch) -> Result<Snapshot, SnapshotError> {
        let sample = SampleLevel::new(self.sample_level);
        let span = |(a, b): (u64, u64)| {
            (
                Duration::from_nanos(a.min(b)),
                Duration::from_nanos(a.max(b)),
            )
        };
        Ok(Snapshot {
            tap: self.tap,
            taken: self
                .taken_ns
                .map(|taken| SystemTime::UNIX_EPOCH + Duration::from_nanos(taken)),
            deployment: self.deployment,
            missed: self.missed,
            unkeyed: self.unkeyed,
            sample: sample.ok_or_else(|| damaged("its sample level is out of range"))?,
            coverage: self.coverage.map(|stored| Coverage {
                span: stored.span_ns.map(span),
                largest_packet: stored.largest_packet,
            }),
            scope: self
                .scope
                .map(StoredScope::into_scope)
                .transpose()?
                .unwrap_or_default(),
            sketch,
        })
    }
}
