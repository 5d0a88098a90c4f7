//! A capture's packets into a snapshot.

use std::time::Duration;

use super::cache::Cache;
use super::{CaptureError, Reader, Record, Summary};
use crate::flow::frame::{self, Link, Packet, Unkeyed};
use crate::flow::{Family, Flow, ParseLimits, Scope};
use crate::snapshot::{Coverage, Snapshot};

/// The times between which packets are counted, since 1970. The default has no bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    /// Earlier packets are left out.
    pub from: Option<Duration>,
    /// Later packets are left out.
    pub until: Option<Duration>,
}

impl Window {
    fn holds(&self, time: Duration) -> bool {
        self.from.is_none_or(|from| from <= time) && self.until.is_none_or(|until| time <= until)
    }
}

/// Counts the packets of a capture into `snapshot`, by its profile, scope and sample level.
///
/// Frames that a switch would not count, such as PPPoE on Ethernet, are left out.
/// After an error, the snapshot holds an unknown part of the capture.
///
/// ```
/// # use std::time::Duration;
/// use dropsketch::capture::{self, Reader, Window};
/// use dropsketch::flow::{FlowSketch, Profile};
/// use dropsketch::{sketch::Params, snapshot::Snapshot};
/// # use dropsketch::flow::{Flow, frame};
/// # let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// # let flow = Flow { src, dst, proto: 6, sport: 50000, dport: 443 };
/// # let mut writer = capture::Writer::new(Vec::new())?;
/// # writer.write(Duration::ZERO, &frame::build(&flow, b""))?;
/// # let file = writer.finish()?;
///
/// let mut snapshot = Snapshot::new("A", FlowSketch::new(Profile::new(Params::new(3, 26, 2)))?);
/// let summary = capture::encode(Reader::new(&file[..])?, Window::default(), &mut snapshot)?;
/// assert_eq!((summary.packets, snapshot.sketch.total()), (1, 1));
/// assert!(summary.warnings().is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn encode(
    reader: Reader,
    window: Window,
    snapshot: &mut Snapshot,
) -> Result<Summary, CaptureError> {
    encode_with(reader, window, snapshot, |_, _| ())
}

/// [`encode`], which also shows `observe` each flow and count that it adds. Flows can repeat.
pub fn encode_with(
    reader: Reader,
    window: Window,
    snapshot: &mut Snapshot,
    observe: impl FnMut(&Flow, u32),
) -> Result<Summary, CaptureError> {
    count(reader, window, Reach::AsSwitches, snapshot, observe)
}

/// Which frames are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Those that a switch counts, so that a capture can be set against one.
    AsSwitches,
    /// Also those with IP behind PPPoE and the like.
    AllIp,
}

pub(crate) fn count(
    mut reader: Reader,
    window: Window,
    reach: Reach,
    snapshot: &mut Snapshot,
    mut observe: impl FnMut(&Flow, u32),
) -> Result<Summary, CaptureError> {
    let unsupported = |&link_type: &u16| Link::from_link_type(link_type).is_none();
    if let Some(link_type) = reader.link_type().filter(unsupported) {
        return Err(CaptureError::LinkType(link_type));
    }
    let (limits, sample) = (snapshot.sketch.profile().limits, snapshot.sample);
    let [ipv4, ipv6] = [Family::Ipv4, Family::Ipv6].map(|f| snapshot.sketch.family(f).is_some());
    let is_counted = |flow: &Flow| if flow.src.is_ipv4() { ipv4 } else { ipv6 };
    let scope = Some(snapshot.scope.clone()).filter(|scope| *scope != Scope::default());
    let mut add = |flow: &Flow, count: u32| {
        snapshot.sketch.add_sampled(flow, count.into(), sample);
        observe(flow, count);
    };
    let (mut summary, mut cache) = (Summary::default(), Cache::new());
    let bounded = window != Window::default();
    while let Some(record) = reader.next_record()? {
        summary.frames += 1;
        if bounded && !record.time.is_some_and(|time| window.holds(time)) {
            summary.outside_window += 1;
            summary.untimed += u64::from(record.time.is_none());
            continue;
        }
        let Some(link) = Link::from_link_type(record.link_type) else {
            *summary.unknown_links.entry(record.link_type).or_default() += 1;
            continue;
        };
        match parse(link, record.data, limits, reach) {
            Err(reason) => summary.note_unkeyed(reason, &record),
            Ok(Packet { flow, tos, .. })
                if scope
                    .as_ref()
                    .is_some_and(|scope| !scope.contains(&flow, tos)) =>
            {
                summary.out_of_scope += 1;
            }
            Ok(packet) if is_counted(&packet.flow) => {
                note(&mut summary, &record, &packet);
                cache.count(&packet.flow, &mut add);
            }
            Ok(_) => summary.other_family += 1,
        }
    }
    cache.drain(&mut add);
    if let Some((&link_type, _)) = summary.unknown_links.first_key_value()
        && summary.unknown_links.values().sum::<u64>() == summary.frames - summary.outside_window
    {
        return Err(CaptureError::LinkType(link_type));
    }
    (summary.truncated, summary.missed) = (reader.is_truncated(), reader.missed());
    summary.record_in(snapshot);
    Ok(summary)
}

#[inline]
fn parse(link: Link, data: &[u8], limits: ParseLimits, reach: Reach) -> Result<Packet, Unkeyed> {
    match frame::parse_link(link, data, limits) {
        Err(Unkeyed::NotIp) => {
            let ip_offset = frame::find_ip(link, data)?;
            let packet = frame::parse_link(Link::RawIp, &data[ip_offset..], limits)?;
            let packet = (reach == Reach::AllIp).then_some(Packet {
                ip_offset,
                ..packet
            });
            packet.ok_or(Unkeyed::Wrapped)
        }
        parsed => parsed,
    }
}

#[inline]
fn note(summary: &mut Summary, record: &Record, packet: &Packet) {
    let on_the_wire = record.length.saturating_sub(packet.ip_offset as u32);
    let length = match packet.ip_length {
        0 => on_the_wire,
        length => length,
    };
    summary.packets += 1;
    summary.fragments += u64::from(packet.fragment);
    summary.zero_length += u64::from(packet.ip_length == 0);
    summary.coverage = summary.coverage.merged(Coverage {
        span: record.time.map(|time| (time, time)),
        largest_packet: length,
    });
}
