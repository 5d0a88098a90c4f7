//! The names of the running kernel's drop reasons, whose numbers differ from release to release.
//!
//! They are in the kernel's description of its own types, BTF, of which aya shows no enums.

use std::collections::BTreeMap;

const ENUM: u32 = 6;

/// The names in `enum skb_drop_reason` by number, without their prefix.
pub(super) fn names(btf: &[u8]) -> Option<BTreeMap<u32, String>> {
    let word = |at: usize| Some(u32::from_ne_bytes(*btf.get(at..)?.first_chunk()?));
    let size = |at| word(at).map(|word| word as usize);
    let header = size(4)?;
    let (mut at, strings) = (header + size(8)?, header + size(16)?);
    let end = at + size(12)?;
    let name = |at| {
        let rest = btf.get(strings + size(at)?..)?;
        std::ffi::CStr::from_bytes_until_nul(rest)
            .ok()?
            .to_str()
            .ok()
    };
    while at < end {
        let info = word(at + 4)?;
        let (kind, members) = (info >> 24 & 0x1f, info as usize & 0xffff);
        if kind == ENUM && name(at)? == "skb_drop_reason" {
            let member = |at| {
                let short = name(at)?.strip_prefix("SKB_DROP_REASON_")?;
                Some((word(at + 4)?, short.to_owned()))
            };
            let places = (0..members).map(|number| at + 12 + 8 * number);
            return Some(places.filter_map(member).collect());
        }
        // Each type has 12 bytes, and then what its kind adds.
        at += 12
            + match kind {
                1 | 14 | 17 => 4,
                3 => 12,
                4 | 5 | 15 | 19 => 12 * members,
                ENUM | 13 => 8 * members,
                2 | 7..=12 | 16 | 18 => 0,
                _ => return None,
            };
    }
    None
}
