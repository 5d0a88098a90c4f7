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

/// Whether the kernel's `function` is part of a queueing discipline.
///
/// Up to Linux 6.12, codel, fq_codel and cake give no reason when they drop a packet that has waited
/// too long. The name of a function in a module has the module after it, as in `drop_func [sch_codel]`.
pub(super) fn is_of_a_queue(function: &str) -> bool {
    let starts = ["drop_func", "codel_", "fq_", "cake_"];
    match function.split_once(" [") {
        Some((_, module)) => module.starts_with("sch_"),
        None => (starts.iter()).any(|start| function.trim_start_matches('_').starts_with(start)),
    }
}

#[cfg(test)]
mod tests {
    use super::is_of_a_queue;

    #[test]
    fn a_queue_is_told_by_its_function_or_its_module() {
        for (function, is_queue) in [
            ("drop_func", true),
            ("drop_func [sch_fq_codel]", true),
            ("__fq_codel_dequeue", true),
            ("cake_dequeue", true),
            ("drop_func [vendor_nic]", false),
            ("veth_xmit [veth]", false),
            ("0xffffffff81000000", false),
        ] {
            assert_eq!(is_of_a_queue(function), is_queue, "{function}");
        }
    }
}
