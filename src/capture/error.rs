//! Why a capture cannot be read.

use std::io;

use crate::flow::frame::Link;

/// A capture cannot be read. One that merely ends early is no error.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum CaptureError {
    /// The operating system could not read it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It starts like no known format.
    #[error("it is not a pcap or pcapng capture")]
    #[diagnostic(help("`editcap -F pcap IN OUT` converts other capture formats"))]
    NotACapture,
    /// It is compressed with this program.
    #[error("it is compressed with {0}, and only gzip, zstd, lz4 and xz are read directly")]
    #[diagnostic(help("pipe it through `{0} -dc`, and give - as the file"))]
    Compressed(&'static str),
    /// It has this major and minor version of its format.
    #[error("it has version {0}.{1} of its format, and only pcap 2 and pcapng 1 are read")]
    #[diagnostic(help("`editcap -F pcap IN OUT` converts other capture formats"))]
    Version(u16, u16),
    /// Its structure is broken, or passes a limit.
    #[error("the capture is damaged at byte {offset}: {problem}")]
    #[diagnostic(help("copy it again, or repair it with pcapfix"))]
    Damaged {
        /// Where the record or block starts, after decompression.
        offset: u64,
        /// What is wrong there.
        problem: String,
    },
    /// Its frames have this link type, which cannot be keyed.
    #[error("its link type, {}, is not supported", link_type_name(*.0))]
    #[diagnostic(help("capture on a link of one of these types: {}", supported()))]
    LinkType(u16),
}

/// The number, with its name if it is one that network captures often have.
pub(super) fn link_type_name(link_type: u16) -> String {
    let name = match link_type {
        7 | 129 => "ARCNET",
        147..=162 => "private use",
        187 | 201 | 251 | 254 | 256 => "Bluetooth",
        189 | 220 | 249 => "USB",
        195 | 215 | 230 | 283 => "IEEE 802.15.4",
        227 => "SocketCAN",
        252 => "Wireshark PDU export",
        253 => "Netlink",
        _ => return link_type.to_string(),
    };
    format!("{link_type} ({name})")
}

fn supported() -> String {
    let names: Vec<_> = Link::ALL.iter().map(|link| link.name()).collect();
    names.join(", ")
}
