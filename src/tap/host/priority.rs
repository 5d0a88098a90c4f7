//! Queues on a host that treat a packet differently once its DSCP has the colour.
//!
//! A colour counts as harmless if it changes the class of neither ordinary packets, whose DSCP is 0,
//! nor voice packets, whose DSCP is 46.

use std::path::Path;

use crate::switch::survey::{Flaw, FlawKind};

/// The `CAKE_DIFFSERV_` modes other than `diffserv8`, in which every bit matters.
const DIFFSERV3: u32 = 0;
const DIFFSERV4: u32 = 1;
const BESTEFFORT: u32 = 3;
const PRECEDENCE: u32 = 4;

/// The one bit that makes 0 into 2 and 46 into 44, which cake and Wi-Fi treat as they do 0 and 46.
const SAFE_BIT: u8 = 1;
const USE_SAFE_BIT: &str = "set `colour: {dscp_bit: 1}` in the config of every host";

/// What is wrong with marking `dscp_bit` where `interface` has cake in `mode`.
pub(super) fn under_cake(interface: &str, mode: u32, dscp_bit: u8) -> Option<Flaw> {
    let is_harmless = |bit| match mode {
        BESTEFFORT => true,
        PRECEDENCE => bit < 3,
        DIFFSERV3 | DIFFSERV4 => bit == SAFE_BIT,
        _ => false,
    };
    let effect = match (mode, dscp_bit) {
        _ if is_harmless(dscp_bit) => return None,
        (_, 0) => "into its Bulk tin, which slows them on a busy link",
        _ => "into another tin, which changes their share of a busy link",
    };
    let ignore = "give cake the option `besteffort`";
    Some(Flaw::new(
        FlawKind::Priority,
        format!("cake on {interface} sorts packets by their DSCP, and puts marked ones {effect}"),
        match is_harmless(SAFE_BIT) {
            true => format!("{USE_SAFE_BIT}, or {ignore}"),
            false => ignore.to_owned(),
        },
    ))
}

/// What is wrong with marking `dscp_bit` on `interface`, if that is a Wi-Fi interface.
pub(super) fn over_wifi(interface: &str, dscp_bit: u8) -> Option<Flaw> {
    let radio = Path::new("/sys/class/net").join(interface).join("phy80211");
    (dscp_bit != SAFE_BIT && radio.exists()).then(|| {
        let text = format!(
            "Wi-Fi on {interface} picks a packet's queue by its DSCP, so marking can move packets to another, as out of the voice queue"
        );
        Flaw::new(FlawKind::Priority, text, USE_SAFE_BIT.to_owned())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cake_gets_a_fix_that_works_in_its_mode() {
        const DIFFSERV8: u32 = 2;
        let fix = |mode, bit| under_cake("eth0", mode, bit).map(|flaw| flaw.fix);
        for mode in [DIFFSERV3, DIFFSERV4] {
            assert!(fix(mode, 0).unwrap().contains("dscp_bit: 1"));
            assert_eq!(fix(mode, 1), None);
        }
        assert!(!fix(DIFFSERV8, 1).unwrap().contains("dscp_bit"));
        assert_eq!((fix(BESTEFFORT, 0), fix(PRECEDENCE, 0)), (None, None));
        assert!(fix(PRECEDENCE, 3).is_some());
    }
}
