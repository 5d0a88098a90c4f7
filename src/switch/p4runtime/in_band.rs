//! Register reads by probes through the pipeline, for a server without `RegisterEntry`.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::program::Program;
use super::session::Session;
use crate::switch::SwitchError;
use crate::switch::schema::Field;
use crate::switch::wire::p4::v1 as p4;
use crate::target::Span;
use crate::target::probe::{CELLS, ETHER_TYPE, MAGIC, REGISTERS, REPLY, REQUEST};

/// The most probes outstanding. BMv2's egress queue drops packets beyond 64.
const WINDOW: usize = 32;
/// The longest silence before probes are sent again.
const MAX_PATIENCE: Duration = Duration::from_millis(250);
/// The widest `packet_in` header that is put back.
const MAX_HEADER_BITS: u64 = 4096;

/// The pipeline's answer to one probe, as [`probe`](crate::target::probe) lays it out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The register, as its position in [`REGISTERS`].
    pub register: u8,
    /// The tag of the request.
    pub tag: u32,
    /// The index of the first value.
    pub start: u32,
    /// The values.
    pub values: [u64; CELLS],
}

impl Reply {
    /// The reply in a PacketIn, if it has a whole one. The program's own headers may come first.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let mark = mark(REPLY);
        let at = packet.windows(mark.len()).position(|bytes| bytes == mark)?;
        let (&register, rest) = packet[at + mark.len()..].split_first()?;
        let (tag, rest) = rest.split_first_chunk()?;
        let (start, rest) = rest.split_first_chunk()?;
        let values: &[[u8; 8]; CELLS] = rest.as_chunks().0.first_chunk()?;
        (usize::from(register) < REGISTERS.len()).then(|| Self {
            register,
            tag: u32::from_be_bytes(*tag),
            start: u32::from_be_bytes(*start),
            values: values.map(u64::from_be_bytes),
        })
    }
}

/// The bytes from the EtherType through the kind.
fn mark(kind: u8) -> [u8; 7] {
    let ([a, b], [c, d, e, f]) = (ETHER_TYPE.to_be_bytes(), MAGIC.to_be_bytes());
    [a, b, c, d, e, f, kind]
}

/// A register's number and a first index.
type Probe = (u8, u32);

fn request((register, start): Probe, tag: u32, header: &[Field]) -> p4::StreamMessageRequest {
    let parts: [&[u8]; 6] = [
        &[0; 12],
        &mark(REQUEST),
        &[register],
        &tag.to_be_bytes(),
        &start.to_be_bytes(),
        &[0; 8 * CELLS],
    ];
    let zero = |field: &Field| p4::PacketMetadata {
        metadata_id: field.id,
        value: vec![0],
    };
    let packet = p4::PacketOut {
        payload: parts.concat(),
        metadata: header.iter().map(zero).collect(),
    };
    p4::StreamMessageRequest {
        update: Some(p4::stream_message_request::Update::Packet(packet)),
    }
}

/// The packet as it left the pipeline.
///
/// A server cuts the `packet_in` header off every packet, so it takes the start of a reply to which
/// the program added no such header.
fn restore_header(packet: p4::PacketIn, header: &[Field]) -> Vec<u8> {
    let width: u64 = header.iter().map(|field| u64::from(field.bits)).sum();
    if width == 0 || width > MAX_HEADER_BITS {
        return packet.payload;
    }
    let mut bytes = vec![0_u8; width.div_ceil(8) as usize];
    let mut end = 0;
    for field in header {
        end += field.bits as usize;
        let found = packet.metadata.iter().find(|m| m.metadata_id == field.id);
        let value = found.map_or(&[][..], |metadata| &metadata.value);
        for bit in 0..(8 * value.len()).min(field.bits as usize) {
            let at = end - 1 - bit;
            bytes[at / 8] |= (value[value.len() - 1 - bit / 8] >> (bit % 8) & 1) << (7 - at % 8);
        }
    }
    bytes.extend(packet.payload);
    bytes
}

fn probes(span: &Span) -> Result<Vec<Probe>, SwitchError> {
    let register = REGISTERS.iter().position(|&name| name == span.register);
    let problem = || format!("it reads `{}` neither directly nor in band", span.register);
    let register = register.ok_or_else(|| SwitchError::Refused(problem()))?;
    let starts = (span.start..span.start + span.len).step_by(CELLS);
    Ok(starts.map(|start| (register as u8, start as u32)).collect())
}

/// Reads `spans`, and goes on asking until the caller gives up.
///
/// While the switch is silent, `unanswered` holds the number of probes that still lack a reply.
pub(super) async fn read(
    session: &Session,
    program: &Program,
    spans: &[Span],
    timeout: Duration,
    unanswered: &AtomicUsize,
) -> Result<Vec<Vec<u64>>, SwitchError> {
    let by_span = spans.iter().map(probes).collect::<Result<Vec<_>, _>>()?;
    let mut unsent: BTreeSet<Probe> = by_span.iter().flatten().copied().collect();
    let mut outstanding = BTreeSet::new();
    let mut answers = BTreeMap::new();
    let mut replies = session.replies.lock().await;
    // A fresh tag keeps out the replies to earlier reads, and to earlier clients.
    let tag = RandomState::new().hash_one(0) as u32;
    let patience = MAX_PATIENCE.min(timeout / 8);
    let mut retry = tokio::time::Instant::now() + patience;
    let mut window = WINDOW;
    while !(unsent.is_empty() && outstanding.is_empty()) {
        while outstanding.len() < window
            && let Some(probe) = unsent.pop_first()
        {
            let request = request(probe, tag, &program.packet_out);
            if session.requests.send(request).await.is_err() {
                return Err(session.lost().await);
            }
            outstanding.insert(probe);
        }
        tokio::select! {
            biased;
            error = session.lost() => return Err(error),
            Some(packet) = replies.recv() => {
                let Some(reply) = Reply::parse(&restore_header(packet, &program.packet_in)) else {
                    continue;
                };
                let probe = (reply.register, reply.start);
                if reply.tag != tag || !(outstanding.remove(&probe) || unsent.remove(&probe)) {
                    continue;
                }
                answers.insert(probe, reply.values);
                unanswered.store(0, Ordering::Relaxed);
                window = WINDOW.min(window + 1);
            }
            () = tokio::time::sleep_until(retry) => {
                // The probes may be queued rather than lost, so start again with one.
                unsent.append(&mut outstanding);
                unanswered.store(unsent.len(), Ordering::Relaxed);
                window = 1;
            }
        }
        retry = tokio::time::Instant::now() + patience;
    }
    let values = |(span, probes): (&Span, &Vec<Probe>)| {
        let cells = probes.iter().flat_map(|probe| answers[probe]);
        cells.take(span.len).collect()
    };
    Ok(spans.iter().zip(&by_span).map(values).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply_frame() -> Vec<u8> {
        let head = b"\x88\xb5DSK1\x01\x02\x00\x00\x00\x07\x00\x00\x01\x00";
        let values = (0..CELLS as u64).flat_map(u64::to_be_bytes);
        [0; 12].iter().chain(head).copied().chain(values).collect()
    }

    #[test]
    fn only_a_whole_reply_parses() {
        let mut frame = reply_frame();
        let reply = Reply::parse(&frame).unwrap();
        assert_eq!((reply.register, reply.tag, reply.start), (2, 7, 256));
        assert_eq!(reply.values[CELLS - 1], CELLS as u64 - 1);
        assert_eq!(
            Reply::parse(&[&[9, 9, 9], &frame[..]].concat()),
            Some(reply)
        );
        assert!((0..frame.len()).all(|cut| Reply::parse(&frame[..cut]).is_none()));
        frame[18] = REQUEST;
        assert_eq!(Reply::parse(&frame), None);
    }

    #[test]
    fn a_header_that_ate_into_the_reply_is_put_back() {
        let frame = reply_frame();
        let field = |id, bits| Field {
            id,
            name: String::new(),
            bits,
        };
        let metadata = |metadata_id, value: &[u8]| p4::PacketMetadata {
            metadata_id,
            value: value.to_vec(),
        };
        let packet = p4::PacketIn {
            payload: frame[14..].to_vec(),
            metadata: vec![metadata(2, &[0x08, 0xb5]), metadata(1, &[0x08])],
        };
        assert_eq!(
            restore_header(packet, &[field(1, 100), field(2, 12)]),
            frame
        );
    }
}
