//! One captured frame.

use std::time::Duration;

/// One captured frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// When it was captured, since 1970. A pcapng simple packet block has no time.
    pub time: Option<Duration>,
    /// Its `LINKTYPE_` number, for [`Link::from_link_type`](crate::flow::frame::Link::from_link_type).
    pub link_type: u16,
    /// Its length on the wire.
    pub length: u32,
    /// The bytes that were captured, which may be fewer.
    pub data: &'a [u8],
    /// What the file says of where it was captured, apart from the link's own header.
    pub(super) origin: Origin<'a>,
}

/// Where on its host a frame was captured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Origin<'a> {
    /// The number of the interface.
    pub interface: u32,
    /// Its name, which is empty if the capture has none.
    pub name: &'a [u8],
    /// Whether the frame left the host, if the capture says.
    pub outbound: Option<bool>,
}

impl<'a> Record<'a> {
    /// Where it was captured. Captures of all interfaces at once say so in each frame's header.
    #[inline]
    pub(crate) fn origin(&self) -> Origin<'a> {
        const SLL_OUTGOING: u8 = 4;
        let mut origin = self.origin;
        match (self.link_type, self.data) {
            (113, &[_, kind, ..]) => origin.outbound = Some(kind == SLL_OUTGOING),
            (276, &[_, _, _, _, a, b, c, d, _, _, kind, ..]) => {
                origin = Origin {
                    interface: u32::from_be_bytes([a, b, c, d]),
                    name: &[],
                    outbound: Some(kind == SLL_OUTGOING),
                };
            }
            (149 | 258, pktap) if pktap.len() > 36 => {
                origin.name = until_nul(&pktap[12..36]);
                origin.outbound = is_outbound(pktap[36].into());
            }
            _ => {}
        }
        origin
    }
}

/// The direction in the two low bits of the flags of pcapng and PKTAP.
pub(super) fn is_outbound(flags: u32) -> Option<bool> {
    matches!(flags & 3, 1 | 2).then_some(flags & 3 == 2)
}

pub(super) fn until_nul(text: &[u8]) -> &[u8] {
    text.split(|&byte| byte == 0).next().unwrap_or(text)
}
