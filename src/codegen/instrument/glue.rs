//! The text that joins a program to the taps, and where it goes.

use askama::Template;

use super::detours::{self, Detours};
use super::header::{Header, Role};
use super::outline::{Main, Outline, Stage};
use super::packet::Packet;
use super::shortcut::Shortcut;
use super::tokens::Edits;
use crate::codegen::program::template;
use crate::config::registers::{GATE_ACTION, gate_table, probe};
use crate::config::{Config, Direction};
use crate::flow::Family;
use crate::sketch::HashKind;

/// The VLAN tags and the IPv6 extension headers that are followed past the program's own parser.
/// Each costs BMv2 time on every packet, whether or not it has one.
const DEPTH: usize = 2;
/// A gap that is always empty. BMv2 refuses a parser that selects on a constant.
const NO_BYTES: &str = "16w0";

template!(Glue<'a>, Top, "p4/instrument/top.p4");
template!(Glue<'a>, Fields, "p4/instrument/metadata.p4");
template!(Glue<'a>, States, "p4/instrument/states.p4");
template!(Glue<'a>, Controls, "p4/instrument/controls.p4");

/// What the taps need beyond the config.
pub(super) struct Facts<'a> {
    /// The name of the program's file.
    pub file: &'a str,
    /// The `V1MODEL_VERSION` that it chose, if it is not the default.
    pub version: Option<&'a str>,
    /// The size of its `packet_out` header, if it must answer probes.
    pub probe_front: Option<u32>,
}

pub(super) struct Glue<'a> {
    config: &'a Config,
    facts: &'a Facts<'a>,
    outline: &'a Outline<'a>,
    main: &'a Main<'a>,
    packet: &'a Packet,
    detours: Detours,
    /// The headers that are added, each with its type.
    added: Vec<(&'static str, Header)>,
    /// The parser's names for the packet, the headers, the metadata and the standard metadata.
    names: [&'a str; 4],
    reads_parser_error: bool,
}

/// The instrumented program, and the number of headers that it emits.
pub(super) fn join<'a>(
    config: &'a Config,
    facts: &'a Facts<'a>,
    outline: &'a Outline<'a>,
    main: &'a Main<'a>,
    packet: &'a Packet,
) -> Result<(String, usize), String> {
    let tokens = outline.tokens;
    let mut edits = Edits::new(tokens);
    let parameters = &main.parser.block.parameters;
    let glue = Glue {
        detours: detours::rewrite(outline, main, &mut edits)?,
        added: added(config, packet),
        names: std::array::from_fn(|n| parameters.get(n).map_or("", |found| found.name)),
        reads_parser_error: tokens.each(tokens.all(), "parser_error").next().is_some(),
        config,
        facts,
        outline,
        main,
        packet,
    };
    glue.edit_structs(&mut edits);
    glue.edit_parser(&mut edits);
    glue.edit_checksums(&mut edits);
    glue.edit_deparser(&mut edits);
    edits.before(main.start, render(Controls(&glue)) + "\n\n");
    edits.replace(main.ingress.call.clone(), "DsIngress()");
    edits.replace(main.egress.call.clone(), "DsEgress()");
    let emitted = packet.headers.len() + glue.emitted().len();
    Ok((render(Top(&glue)) + "\n\n" + &edits.apply(), emitted))
}

fn render(template: impl Template) -> String {
    (template.render()).expect("the templates format only numbers and text")
}

/// The headers for what the program leaves unparsed, in the order of the wire.
fn added(config: &Config, packet: &Packet) -> Vec<(&'static str, Header)> {
    let has = |wanted: fn(&Role) -> bool| packet.headers.iter().any(|h| wanted(&h.role));
    let needs_ethernet = packet.is_unparsed || has(|role| *role == Role::PacketOut);
    let needs_ip = needs_ethernet || has(|role| matches!(role, Role::Link(_)));
    let counts = |family| config.profile.families.contains(&family);
    let mut added = Vec::new();
    let mut add = |kind, path: &str, role, fields: &[_], rest: Option<u32>| {
        let mut header = Header::new(path, role, fields);
        header.varbit = rest.map(|bytes| ("rest".to_owned(), bytes));
        added.push((kind, header));
    };
    if needs_ethernet {
        let fields = [("addresses", 96), ("ether_type", 16)];
        add(
            "ds_ethernet_t",
            "ds_ethernet",
            Role::Link(96..112),
            &fields,
            None,
        );
    }
    for tag in (0..DEPTH).filter(|_| needs_ip) {
        let (path, fields) = (format!("ds_vlan{tag}"), [("tag", 16), ("ether_type", 16)]);
        add("ds_vlan_t", &path, Role::Link(16..32), &fields, None);
    }
    if needs_ip && counts(Family::Ipv4) {
        add("ds_ipv4_t", "ds_ipv4", Role::Ip(Family::Ipv4), &IPV4, None);
    }
    if needs_ip && counts(Family::Ipv6) {
        add("ds_ipv6_t", "ds_ipv6", Role::Ip(Family::Ipv6), &IPV6, None);
    }
    if counts(Family::Ipv4) {
        add("ds_options_t", "ds_options", Role::Other, &[], Some(40));
    }
    for number in (0..DEPTH).filter(|_| counts(Family::Ipv6)) {
        let (path, fields) = (
            format!("ds_extension{number}"),
            [("next", 8), ("length", 8)],
        );
        add("ds_extension_t", &path, Role::Other, &fields, Some(2046));
    }
    add("ds_word_t", "ds_word", Role::Other, &[("value", 32)], None);
    added
}

const IPV4: [(&str, u32); 10] = [
    ("version", 4),
    ("ihl", 4),
    ("tos", 8),
    ("length_and_id", 32),
    ("flags_and_offset", 16),
    ("ttl", 8),
    ("protocol", 8),
    ("checksum", 16),
    ("src", 32),
    ("dst", 32),
];
const IPV6: [(&str, u32); 7] = [
    ("version", 4),
    ("traffic_class", 8),
    ("label_and_length", 36),
    ("next", 8),
    ("hop_limit", 8),
    ("src", 128),
    ("dst", 128),
];

/// A header at which the program's parser may stop, and the states that carry on from there.
struct Stop<'a> {
    header: &'a Header,
    position: usize,
    state: String,
    /// The state to try if the parser did not stop here.
    otherwise: String,
}

/// The edits.
impl Glue<'_> {
    fn edit_structs(&self, edits: &mut Edits) {
        let field = |(kind, name): (&str, &str)| format!("    {kind} {name};\n");
        let fields: String = self.emitted().into_iter().map(field).collect();
        let end = |name| self.outline.records[name].body.end;
        let heading = "\n    // Added by dropsketch.\n";
        edits.before(end(self.main.headers), format!("{heading}{fields}"));
        let fields = render(Fields(self));
        edits.before(end(self.main.metadata), format!("{heading}{fields}\n"));
    }

    /// Sends every packet that the parser accepts on to the added states.
    fn edit_parser(&self, edits: &mut Edits) {
        let (tokens, body) = (self.outline.tokens, self.main.parser.block.body.clone());
        let follows = |at: usize, words: &[&str]| words.contains(&tokens.at(at - 1));
        for at in body.clone() {
            match tokens.at(at) {
                "accept" if follows(at, &["transition", ":"]) => {
                    edits.replace(at..at + 1, "ds_rest");
                }
                "start"
                    if self.facts.probe_front.is_some()
                        && follows(at, &["state", "transition", ":"]) =>
                {
                    edits.replace(at..at + 1, "ds_program");
                }
                // On BMv2 a packet that fits no case goes on to ingress all the same.
                "select" => {
                    let cases = tokens.inside(tokens.after(at + 1));
                    let fits_all = |case: &std::ops::Range<usize>| {
                        let is_any =
                            |at| matches!(tokens.at(at), "default" | "_" | "(" | "," | ")");
                        (case.start..case.end - 2).all(is_any)
                    };
                    if !tokens.split(cases.clone(), ";").iter().any(fits_all) {
                        edits.before(cases.end, "    default: ds_rest;\n        ");
                    }
                }
                _ => {}
            }
        }
        edits.before(body.end, render(States(self)) + "\n");
    }

    /// The added headers are cut from the payload, so a checksum over that must still have them.
    fn edit_checksums(&self, edits: &mut Edits) {
        let tokens = self.outline.tokens;
        let calls = tokens.all();
        for at in calls.filter(|&at| tokens.at(at).ends_with("_checksum_with_payload")) {
            let block = self.outline.block_around(at);
            let hdr = block.and_then(|block| block.parameters.first());
            let list = tokens.find(tokens.inside(at + 1), "{");
            let (Some(hdr), Some(list)) = (hdr, list.map(|at| tokens.inside(at))) else {
                continue;
            };
            let mut fields = Vec::new();
            for (_, header) in &self.added {
                let names = header.fields.iter().map(|field| &field.name);
                let names = names.chain(header.varbit.iter().map(|(name, _)| name));
                fields.extend(names.map(|name| format!("{}.{}.{name}", hdr.name, header.path)));
            }
            let has_comma = matches!(tokens.at(list.end - 1), "{" | ",");
            let comma = if has_comma { "" } else { ", " };
            edits.after(list.end - 1, format!("{comma}{}", fields.join(", ")));
        }
    }

    fn edit_deparser(&self, edits: &mut Edits) {
        let (tokens, block) = (self.outline.tokens, self.main.deparser.block);
        let ([packet, hdr], Some(apply)) = (
            &block.parameters[..],
            tokens.find(block.body.clone(), "apply"),
        ) else {
            return;
        };
        let mut emits = tokens.each(block.body.clone(), "emit");
        if !emits.any(|at| tokens.text(tokens.inside(at + 1)) == hdr.name) {
            let emit = |(_, name)| format!("\n        {}.emit({}.{name});", packet.name, hdr.name);
            let emits: String = self.emitted().into_iter().map(emit).collect();
            let end = tokens.inside(apply + 1).end;
            edits.before(end, format!("    // Added by dropsketch.{emits}\n    "));
        }
    }

    /// The type and name of each added header. The notes are never valid when they are emitted.
    fn emitted(&self) -> Vec<(&str, &str)> {
        let mut all = Vec::from_iter(self.added.iter().map(|(kind, h)| (*kind, &*h.path)));
        all.push(("ds_notes_t", "ds_notes"));
        if self.facts.probe_front.is_some() {
            all.extend([("ds_front_t", "ds_front"), ("ds_probe_t", "ds_probe")]);
        }
        all
    }
}

/// What the templates ask.
impl Glue<'_> {
    fn counts(&self, family: Family) -> bool {
        self.config.profile.families.contains(&family)
    }

    fn uses_flag(&self) -> bool {
        self.config.colour.is_in_flag(Family::Ipv4) && self.counts(Family::Ipv4)
    }

    /// Whether the taps work in the notes. Headers of their own would slow every packet.
    fn lends_work(&self) -> bool {
        self.config.profile.params.hash == HashKind::Murmur3
    }

    fn own(&self, path: &str) -> Option<&Header> {
        let mut headers = self.added.iter().map(|(_, header)| header);
        headers.find(|header| header.path == path)
    }

    /// Each added type, and a header that has it.
    fn added_types(&self) -> Vec<&(&'static str, Header)> {
        let runs = self.added.chunk_by(|a, b| a.0 == b.0);
        runs.map(|run| &run[0]).collect()
    }

    /// The innermost first, since a packet that has it has the outer ones too.
    fn stops(&self) -> Vec<Stop<'_>> {
        let is_stop = |(_, header): &(usize, &Header)| match &header.role {
            Role::Ip(family) => self.counts(*family),
            role => *role != Role::Other,
        };
        let (mut stops, mut otherwise) = (Vec::new(), "accept".to_owned());
        for (position, header) in self.packet.headers.iter().enumerate().filter(is_stop) {
            let name = header.path.replace(['.', '['], "_").replace(']', "");
            let state = format!("ds_after_{name}");
            let otherwise = std::mem::replace(&mut otherwise, state.clone());
            stops.push(Stop {
                header,
                position,
                state,
                otherwise,
            });
        }
        stops.reverse();
        stops
    }

    /// The condition that `header` was extracted, and nothing after it.
    fn is_last(&self, header: &Header) -> String {
        let (hdr, headers) = (self.names[1], &self.packet.headers);
        let later = |&next: &usize| format!(" && !{hdr}.{}.isValid()", headers[next].path);
        let later: String = header.next.iter().map(later).collect();
        format!("{hdr}.{}.isValid(){later}", header.path)
    }

    /// The bytes of options in the IP header `ip` of the struct `hdr` that are not in it.
    fn options(&self, ip: &Header, hdr: &str) -> String {
        match ip.role {
            Role::Ip(Family::Ipv4) if ip.varbit.is_none() => {
                format!("4 * (bit<16>) {} - 20", ip.read(hdr, 4..8))
            }
            _ => NO_BYTES.into(),
        }
    }

    /// The bytes from where the parser stopped to the end of the IP header and its options.
    fn gap(&self, stop: &Stop) -> String {
        let hdr = self.names[1];
        let options = self.options(stop.header, hdr);
        let term = |header: &&Header| {
            let size = match (&header.varbit, &stop.header.role) {
                (None, _) => header.bytes().to_string(),
                (_, Role::Ip(Family::Ipv4)) if header.ends_options() => {
                    format!("({options} + {})", header.bytes())
                }
                _ => "64".into(),
            };
            let valid = format!("(bit<16>) (bit<1>) {hdr}.{}.isValid()", header.path);
            format!("\n                - {valid} * {size}")
        };
        let terms: String = self
            .packet
            .followers(stop.position)
            .iter()
            .map(term)
            .collect();
        format!("{options}{terms}")
    }

    /// What the parser selects on to go on from an IPv4 header, the case for a packet at its ports,
    /// and those for one with options to skip. A plain field takes BMv2 the least time.
    fn gap_cases(&self, ip: &Header, gap: &str) -> (String, &'static str, &'static [&'static str]) {
        match gap == self.options(ip, self.names[1]) && ip.varbit.is_none() {
            true => (ip.read(self.names[1], 4..8), "5", &["6 &&& 14", "8 &&& 8"]),
            false => (gap.to_owned(), "0", &["0 &&& 0xffc0"]),
        }
    }

    /// Every header from the first that is IP on, in the order of the wire.
    fn wire(&self) -> Vec<&Header> {
        let all = (self.packet.headers.iter()).chain(self.added.iter().map(|(_, header)| header));
        let from_ip = all.skip_while(|header| !matches!(header.role, Role::Ip(_)));
        // The added link headers come before the added IP header, or after any ports.
        let is_own_link =
            |h: &&Header| matches!(h.role, Role::Link(_)) && self.own(&h.path).is_some();
        from_ip.filter(|header| !is_own_link(header)).collect()
    }

    fn shortcuts(&self) -> Vec<Shortcut<'_>> {
        let of = |&family: &Family| Shortcut::all(family, &self.wire(), &self.packet.headers);
        self.config.profile.families.iter().flat_map(of).collect()
    }

    /// Each IP header of a counted family, and the statements that give it the tap's colour.
    fn paints(&self) -> Vec<(&str, Vec<String>)> {
        let paint = |header: &'_ Header| {
            let write = |bits, name| header.write("ds_hdr", bits, &format!("DS_IP.{name}"));
            match header.role {
                Role::Ip(family) if !self.counts(family) => None,
                Role::Ip(Family::Ipv6) => Some(write(4..12, "traffic_class")),
                Role::Ip(Family::Ipv4) => {
                    let colour = match self.uses_flag() {
                        true => write(48..49, "reserved"),
                        false => write(8..16, "tos"),
                    };
                    Some([colour, write(80..96, "checksum")].concat())
                }
                _ => None,
            }
        };
        let all = self.wire().into_iter();
        all.filter_map(|header| Some((&*header.path, paint(header)?)))
            .collect()
    }

    /// The name that p4c puts before the names of a control's tables.
    fn prefix(&self, stage: &Stage) -> String {
        let alias = self.outline.annotation(&stage.block.item, "name");
        // For constructor arguments p4c makes a numbered copy of the control.
        let has_arguments = self.outline.tokens.at(stage.call.end - 2) != "(";
        let number = if has_arguments { "_0" } else { "" };
        let own = || format!("{}{number}", stage.block.name);
        alias.map_or_else(own, |alias| alias.trim_start_matches('.').to_owned())
    }

    fn stage(&self, direction: &Direction) -> &Stage<'_> {
        match direction {
            Direction::Ingress => &self.main.ingress,
            Direction::Egress => &self.main.egress,
        }
    }

    /// The bits that a probe has after the Ethernet addresses, up to its kind.
    fn probe_mark(&self) -> String {
        let (kind, magic) = (probe::REQUEST, probe::MAGIC);
        format!("{:#06x}_{magic:08x}_{kind:02x}", probe::ETHER_TYPE)
    }
}
