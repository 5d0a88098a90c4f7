//! The payload of an IEEE 802.11 frame.

use super::header::{Unkeyed, bytes};

const SNAP: [u8; 5] = [0xaa, 0xaa, 3, 0, 0];

/// The EtherType of the frame that starts at `at`, and where its payload starts.
pub(super) fn payload(frame: &[u8], at: usize) -> Result<(u16, usize), Unkeyed> {
    let [kind, flags] = bytes(frame, at)?;
    // Version 0, the type "data", and a subtype that has a body.
    if kind & 0x4f != 0x08 {
        return Err(Unkeyed::NotIp);
    }
    let is_protected = flags & 0x40 != 0;
    let mut header = if flags & 3 == 3 { 30 } else { 24 };
    if kind & 0x80 != 0 {
        let [quality] = bytes(frame, at + header)?;
        if quality & 0x80 != 0 && !is_protected {
            return Err(Unkeyed::Aggregated);
        }
        header += if flags & 0x80 == 0 { 2 } else { 6 };
    }
    // Drivers may pad the header or leave the cipher's header on a frame that they have decrypted,
    // and a mesh adds up to 18 bytes. The SNAP header shows where all that ends.
    for body in (at + header..).step_by(2).take(11) {
        let [snap @ .., _, high, low] = bytes::<8>(frame, body)?;
        if snap == SNAP {
            return Ok((u16::from_be_bytes([high, low]), body + 8));
        }
    }
    Err(if is_protected {
        Unkeyed::Encrypted
    } else {
        Unkeyed::Unknown
    })
}

/// [`payload`] after a radiotap header of `length` bytes, unless that tells of a damaged frame.
pub(super) fn after_radiotap(
    frame: &[u8],
    at: usize,
    length: usize,
) -> Result<(u16, usize), Unkeyed> {
    let [present] = bytes(frame, at + 4)?;
    let mut field: usize = 8;
    while bytes::<1>(frame, at + field - 1)?[0] & 0x80 != 0 {
        field += 4;
    }
    // Only the timer can come before the flags.
    if present & 1 != 0 {
        field = field.next_multiple_of(8) + 8;
    }
    if present & 2 != 0 && bytes::<1>(frame, at + field)?[0] & 0x40 != 0 {
        return Err(Unkeyed::Malformed);
    }
    payload(frame, at + length)
}
