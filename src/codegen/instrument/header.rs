//! One header of a packet, and P4 that reads or writes its bits however they are cut into fields.

use std::ops::Range;

use crate::flow::Family;

/// The most bytes of IPv4 options.
pub(super) const OPTION_BYTES: u32 = 40;
/// How much of a header is searched for ports. BMv2 shifts by less than 256 bits.
const WINDOW_BYTES: u32 = 32;

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub name: String,
    pub bits: u32,
    /// The casts that make its type of plain bits, the last first.
    pub casts: Vec<String>,
}

impl Field {
    /// `place`, which is this field, as plain bits.
    fn plain(&self, place: &str) -> String {
        let Some((_, inner)) = self.casts.split_first() else {
            return place.to_owned();
        };
        let casts: String = inner.iter().rev().map(String::as_str).collect();
        format!("((bit<{}>) {casts}{place})", self.bits)
    }
}

/// What a header is to the search for a flow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Ip(Family),
    /// These bits are an EtherType.
    Link(Range<u32>),
    /// It comes from the controller, and an Ethernet frame follows it.
    PacketOut,
    Other,
}

#[derive(Clone, Debug)]
pub(super) struct Header {
    /// Its place in the struct of headers, such as `vlan[0]`.
    pub path: String,
    /// The fields of fixed size.
    pub fields: Vec<Field>,
    /// The name of its varbit field, and the most bytes that this holds.
    pub varbit: Option<(String, u32)>,
    pub role: Role,
    /// The positions of the headers that the parser can extract straight after it.
    pub next: Vec<usize>,
}

impl Header {
    /// A header of plain fields.
    pub fn new(path: &str, role: Role, fields: &[(&str, u32)]) -> Self {
        let field = |&(name, bits): &(&str, u32)| Field {
            name: name.to_owned(),
            bits,
            casts: Vec::new(),
        };
        Self {
            path: path.to_owned(),
            fields: fields.iter().map(field).collect(),
            varbit: None,
            role,
            next: Vec::new(),
        }
    }

    /// The size of its fixed fields.
    pub fn bytes(&self) -> u32 {
        self.fields.iter().map(|field| field.bits).sum::<u32>() / 8
    }

    /// Each field, with the bits of the header that it holds.
    pub fn spans(&self) -> impl Iterator<Item = (&Field, Range<u32>)> {
        self.fields.iter().scan(0, |at, field| {
            *at += field.bits;
            Some((field, *at - field.bits..*at))
        })
    }

    /// Whether a field ends at each of these bits.
    pub fn is_cut_at(&self, ends: &[u32]) -> bool {
        (ends.iter()).all(|&end| self.spans().any(|(_, span)| span.end == end))
    }

    pub fn is_in_stack(&self) -> bool {
        self.path.contains('[')
    }

    /// Whether it begins as an IPv6 extension header does, with a protocol and a length.
    pub fn is_like_extension(&self) -> bool {
        self.is_cut_at(&[8, 16]) && self.role == Role::Other
    }

    /// Whether its varbit field can be nothing but options, or the rest of an extension header.
    pub fn ends_options(&self) -> bool {
        let is_short = |(_, bytes): &(String, u32)| *bytes <= OPTION_BYTES;
        self.varbit.iter().any(is_short) || self.varbit.is_some() && self.is_like_extension()
    }

    /// The last byte at which ports could be read from it, if there is room for them.
    pub fn last_ports(&self) -> Option<u32> {
        let last = self.bytes().min(WINDOW_BYTES).checked_sub(4);
        last.filter(|_| !self.is_in_stack())
    }

    /// Each field that has some of `bits`, and the slices of the field and of those bits that meet.
    fn parts(&self, bits: Range<u32>) -> impl Iterator<Item = (&Field, String, String)> {
        self.spans().filter_map(move |(field, span)| {
            let both = span.start.max(bits.start)..span.end.min(bits.end);
            let slice = |of: &Range<u32>| match both == *of {
                true => String::new(),
                false => format!("[{}:{}]", of.end - both.start - 1, of.end - both.end),
            };
            (!both.is_empty()).then(|| (field, slice(&span), slice(&bits)))
        })
    }

    /// An expression for `bits`, counted from the start of the header, in the struct `hdr`.
    pub fn read(&self, hdr: &str, bits: Range<u32>) -> String {
        let part = |(field, slice, _): (&Field, String, _)| {
            let place = format!("{hdr}.{}.{}", self.path, field.name);
            field.plain(&place) + &slice
        };
        match &Vec::from_iter(self.parts(bits).map(part))[..] {
            [only] => only.clone(),
            parts => format!("({})", parts.join(" ++ ")),
        }
    }

    /// Statements that set `bits` to the variable `value`.
    pub fn write(&self, hdr: &str, bits: Range<u32>, value: &str) -> Vec<String> {
        let statement = |(field, slice, from): (&Field, String, String)| {
            let (place, bits) = (format!("{hdr}.{}.{}", self.path, field.name), field.bits);
            let casts = field.casts.concat();
            if casts.is_empty() || slice.is_empty() {
                return format!("{place}{slice} = {casts}{value}{from};");
            }
            format!(
                "{{ bit<{bits}> ds_bits = {}; ds_bits{slice} = {value}{from}; {place} = {casts}ds_bits; }}",
                field.plain(&place)
            )
        };
        self.parts(bits).map(statement).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_are_found_across_and_within_fields() {
        let mut header = Header::new("ip", Role::Other, &[("a", 10), ("b", 4), ("c", 18)]);
        header.fields[1].casts = vec!["(B) ".into(), "(A) ".into()];
        assert_eq!(header.read("h", 14..32), "h.ip.c");
        assert_eq!(
            header.read("h", 8..16),
            "(h.ip.a[1:0] ++ ((bit<4>) (A) h.ip.b) ++ h.ip.c[17:16])"
        );
        assert_eq!(
            header.write("h", 8..16, "x"),
            [
                "h.ip.a[1:0] = x[7:6];",
                "h.ip.b = (B) (A) x[5:2];",
                "h.ip.c[17:16] = x[1:0];"
            ]
        );
    }
}
