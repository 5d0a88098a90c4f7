//! Text for people, in which names from configs and files stay text.

/// Whether a terminal acts on `c`, or reorders the text around it.
pub(super) fn is_hidden(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `name` with control characters spelled out, so that it is safe to print to a terminal.
///
/// ```
/// assert_eq!(dropsketch::flow::printable("core\x1b[2J"), "core\\u{1b}[2J");
/// ```
pub fn printable(name: &str) -> String {
    let mut text = String::with_capacity(name.len());
    for c in name.chars() {
        if is_hidden(c) {
            text.extend(c.escape_default());
        } else {
            text.push(c);
        }
    }
    text
}

/// `name` as one CSV field that no spreadsheet takes for a formula.
pub fn csv_field(name: &str) -> String {
    let mut text = printable(name);
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        text.insert(0, '\'');
    }
    // Some spreadsheets also split at semicolons.
    if text.contains([',', '"', ';']) {
        text = format!("\"{}\"", text.replace('"', "\"\""));
    }
    text
}

/// `number` with `noun`, which is plural unless the number is 1.
pub(crate) fn counted(number: impl Into<u128>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// The name of an IP protocol, or its number if it is a rare one.
#[cfg(feature = "files")]
pub(crate) fn protocol_name(number: u8) -> String {
    let name = match number {
        1 => "icmp",
        2 => "igmp",
        6 => "tcp",
        17 => "udp",
        47 => "gre",
        50 => "esp",
        58 => "icmp6",
        132 => "sctp",
        _ => return number.to_string(),
    };
    name.to_owned()
}
