//! What a comparison assumed, left out and doubts, in words.

use std::net::SocketAddr;

use super::path::Path;
use super::senders::{Evidence, Senders};
use super::tally::{Roles, Tally};
use crate::compare::note::{Note, NoteKind};
use crate::compare::options::End;
use crate::compare::pair::Paired;
use crate::compare::read::Hole;
use crate::compare::report::Comparison;
use crate::compare::source::Source;
use crate::compare::survey::{Basis, Survey};
use crate::compare::time::{date_text, length_text, seconds};
use crate::flow::{Flow, counted};

pub(crate) struct Findings<'a> {
    pub sources: [&'a Source; 2],
    pub survey: &'a Survey,
    pub paired: &'a Paired,
    pub senders: &'a Senders,
    pub roles: &'a Roles<'a>,
    pub path: &'a Path,
    pub tally: &'a Tally,
}

#[derive(Default)]
struct Notes(Vec<Note>);

impl Notes {
    fn add(&mut self, kind: NoteKind, text: String, flag: Option<&'static str>) {
        self.0.push(Note { kind, text, flag });
    }

    fn assume(&mut self, text: String, flag: &'static str) {
        self.add(NoteKind::Assumption, text, Some(flag));
    }

    fn doubt(&mut self, text: String) {
        self.add(NoteKind::Doubt, text, None);
    }

    fn warn(&mut self, text: String) {
        self.add(NoteKind::Warning, text, None);
    }
}

impl Findings<'_> {
    pub fn notes(&self, comparison: &Comparison) -> Vec<Note> {
        let mut notes = Notes::default();
        for end in End::BOTH {
            self.on_frames(end, &mut notes);
        }
        self.on_pairing(comparison, &mut notes);
        self.on_clocks_and_senders(&mut notes);
        self.on_changes(&mut notes);
        for end in End::BOTH {
            self.on_time_left_out(end, &mut notes);
        }
        self.on_third_parties(comparison, &mut notes);
        notes.0.sort_by_key(|note| note.kind);
        notes.0
    }

    fn on_frames(&self, end: End, notes: &mut Notes) {
        let (source, inventory) = (
            self.sources[end as usize],
            &self.paired.inventories[end as usize],
        );
        let (summary, side) = (&inventory.summary, end.letter());
        let unread = summary.unread() + summary.untimed;
        if unread > 0 {
            let mut reasons = summary.reasons();
            reasons.extend(
                (summary.untimed > 0).then(|| format!("{} without a time", summary.untimed)),
            );
            let (frames, reasons) = (counted(summary.frames, "frame"), reasons.join(", "));
            let kind = if summary.is_much(unread) {
                NoteKind::Doubt
            } else {
                NoteKind::Warning
            };
            notes.add(
                kind,
                format!(
                    "{unread} of the {frames} of {side}, {source}, could not be read ({reasons})"
                ),
                None,
            );
        }
        if summary.missed > 0 {
            notes.doubt(format!(
                "the capture of {side} dropped {} itself, which may look like loss; capture with a \
                 larger buffer (-B) or a shorter snap length (-s)",
                counted(summary.missed, "packet")
            ));
        }
        for (part, file) in source.files.iter().zip(&inventory.files) {
            if file.is_truncated {
                notes.warn(format!(
                    "{} is truncated in the middle of a record; read what is before that",
                    part.name
                ));
            }
            if file.step_back > self.survey.max_delay {
                let step = length_text(seconds(file.step_back));
                notes.doubt(format!(
                    "the times in {} go back by {step}; sort it with reordercap",
                    part.name
                ));
            }
        }
        let copies = self.paired.copies[end as usize];
        if copies > 0 {
            let text = format!(
                "{side} captured packets more than once, and {copies} of its frames are copies"
            );
            notes.assume(text, "--copies");
        }
        if !inventory.tunnels.is_empty() {
            let names: Vec<_> = inventory
                .tunnels
                .iter()
                .map(|tunnel| tunnel.name())
                .collect();
            notes.assume(
                format!(
                    "the flows that matter at {side} are those inside {}",
                    names.join(", ")
                ),
                "--no-tunnels",
            );
        }
        let fragments = inventory.fragments;
        if fragments.joined > 0 {
            let joined = counted(fragments.joined, "fragmented datagram");
            notes.assume(
                format!("each of {joined} at {side} is one packet"),
                "--no-reassembly",
            );
        }
        if fragments.started > fragments.joined {
            let broken = counted(fragments.started - fragments.joined, "datagram");
            let filter = if fragments.later == 0 {
                "; a capture filter on ports also hides all but first fragments"
            } else {
                ""
            };
            notes.warn(format!(
                "{side} has only some fragments of {broken}, which count as not seen there{filter}"
            ));
        }
    }

    fn on_pairing(&self, comparison: &Comparison, notes: &mut Notes) {
        let arrived = comparison.sent() - comparison.lost();
        if self
            .paired
            .flows
            .iter()
            .all(|(_, _, facts)| facts.pairs == 0)
        {
            notes.doubt(
                "the captures have no packet in common: they are of different traffic or times, or \
                 everything was lost, or a proxy or an encrypted tunnel lies between them".into(),
            );
        } else if comparison.sent() == 0 {
            notes.doubt("none of the packets that were asked for could be compared".into());
        } else if self.survey.clock.anchors == 0 && self.paired.rewritten >= arrived.max(1) {
            notes.doubt(
                "no packet is the same on both sides, so only their sizes and times were compared"
                    .into(),
            );
        }
        let gained: u64 = comparison.gained.iter().map(|row| row.packets).sum();
        if gained > 0 {
            // A packet that was not recognised is lost on one side and gained on the other.
            let mut tallies = self.tally.flows.values();
            let is_serious =
                10 * gained > arrived || tallies.any(|flow| flow.gained > 0 && flow.lost > 0);
            let text = format!(
                "{} arrived that the sender's side did not see: its capture missed them, or the \
                 path made, delayed or changed them",
                counted(gained, "packet")
            );
            notes.add(
                if is_serious {
                    NoteKind::Doubt
                } else {
                    NoteKind::Warning
                },
                text,
                None,
            );
        }
        let patience = length_text(seconds(self.paired.patience.max(0)));
        if comparison.lost() > 0 && self.paired.patience < self.survey.clock.band.width() {
            notes.doubt(format!(
                "so many packets were waiting for a partner that some could wait only {patience}; \
                 capture less traffic"
            ));
        } else if comparison.lost() > 0 {
            notes.assume(
                format!("a packet that takes longer than {patience} is lost"),
                "--max-delay",
            );
        }
    }

    fn on_clocks_and_senders(&self, notes: &mut Notes) {
        let clock = &self.survey.clock;
        let offset = seconds(self.path.offset);
        let (size, way) = (
            length_text(offset.abs()),
            if offset < 0.0 { "behind" } else { "ahead of" },
        );
        let mut text = match self.path.clocks_agree {
            true => "the clocks agree".to_owned(),
            false => format!("B's clock is {size} {way} A's"),
        };
        if clock.drift != 0.0 {
            text += &format!(" at the start, and drifts by {:+.1} ppm", clock.drift * 1e6);
        }
        if clock.basis == Basis::Rhythm {
            text += ", going by the rhythm of packets that are all alike";
        }
        if clock.basis != Basis::Given {
            notes.assume(text, "--offset");
        }

        let kinds = [
            (Evidence::Ttl, "the TTL"),
            (Evidence::Timing, "the timing"),
            (Evidence::Loss, "the side that has more packets"),
            (Evidence::Guess, "the clocks or the other flows"),
        ];
        let part = |&(evidence, name): &(Evidence, &str)| {
            let flows = self.senders.decided_by[evidence as usize];
            (flows > 0).then(|| format!("{name} for {}", counted(flows, "flow")))
        };
        let parts: Vec<_> = kinds.iter().filter_map(part).collect();
        if !parts.is_empty() {
            notes.assume(
                format!("the sender is shown by {}", parts.join(", and by ")),
                "--sender",
            );
        }
    }

    fn on_changes(&self, notes: &mut Notes) {
        let flows = &self.paired.flows;
        let mut renamed = flows.iter().filter(|&(id, _, facts)| facts.group != id);
        if let Some((_, flow, facts)) = renamed.next() {
            let ends = |flow: &Flow| {
                [(flow.src, flow.sport), (flow.dst, flow.dport)].map(SocketAddr::from)
            };
            let (ours, theirs) = (ends(flows.name(facts.group)), ends(flow));
            let end = usize::from(ours[0] == theirs[0]);
            let flows = counted(1 + renamed.count() as u64, "flow");
            notes.assume(
                format!(
                    "NAT renames {flows}, in which {} is {}, for example",
                    ours[end], theirs[end]
                ),
                "--no-nat",
            );
        }
        let is_recut = flows.iter().any(|(_, _, facts)| facts.segment != [0; 2]);
        if is_recut {
            notes.assume(
                "offload cut up or joined packets, which count as their segments on the wire"
                    .into(),
                "--mss",
            );
        }
        if self.tally.lost_oversized {
            notes.assume(
                "packets above 1,500 bytes cross the path whole, so each counts as one".into(),
                "--mss",
            );
        }
        if self.paired.rewritten > 0 {
            let packets = counted(self.paired.rewritten, "packet");
            notes.assume(
                format!("{packets} that agree in flow, size and time were rewritten on the way"),
                "--no-rewrites",
            );
        }
    }

    fn on_time_left_out(&self, end: End, notes: &mut Notes) {
        let other = 1 - end as usize;
        let (ours, theirs) = (end.letter(), End::BOTH[other].letter());
        let source = self.sources[other];
        let holes = self.paired.inventories[other].holes(source);
        let hole = |hole: &Hole| {
            let [before, after] = hole.between.map(|file| &source.files[file].name);
            let [from, to] = [hole.span.low, hole.span.high].map(date_text);
            format!("between {before} and {after}, from {from} to {to}")
        };
        let holes: Vec<_> = holes.iter().map(hole).collect();
        let times = [
            format!("before {theirs} starts"),
            format!(
                "in the hole {}, where a file may be missing",
                holes.join(", and ")
            ),
            format!("after {theirs} ends"),
        ];
        for (time, packets) in times.iter().zip(self.tally.not_compared[end as usize]) {
            if packets > 0 {
                let text = format!(
                    "{} at {ours} {time}; an outage looks the same",
                    counted(packets, "packet")
                );
                notes.add(NoteKind::NotCompared, text, Some("--whole-time"));
            }
        }
    }

    fn on_third_parties(&self, comparison: &Comparison, notes: &mut Notes) {
        for end in End::BOTH {
            let rows = || {
                comparison
                    .one_sided
                    .iter()
                    .filter(move |row| row.seen_by == end)
            };
            let packets: u64 = rows().map(|row| row.packets).sum();
            if packets == 0 {
                continue;
            }
            let (packets, flows) = (
                counted(packets, "packet"),
                counted(rows().count() as u64, "flow"),
            );
            let mut text = format!(
                "{packets} in {flows} with hosts that only {} sees",
                end.letter()
            );
            let across = rows()
                .filter(|row| self.roles.hosts.is_bound_across(&row.flow, end as usize))
                .count();
            if across > 0 {
                text += &format!(
                    ", {} of them to a host beyond the other side and perhaps lost",
                    counted(across as u64, "flow")
                );
            }
            notes.add(NoteKind::NotCompared, text, Some("--all-hosts"));
        }
    }
}
