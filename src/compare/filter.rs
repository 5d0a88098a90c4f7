//! Choosing flows with the words of a tcpdump filter.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;

use super::error::CompareError;
use crate::flow::{Family, Flow, printable, protocol_name};

const HELP: &str = "write it as for tcpdump, such as 'udp port 53 and not src net 10.0.0.0/8'; \
    the words are host, net, port, portrange, src, dst, proto, ip, ip6, tcp, udp, sctp, icmp, \
    icmp6, and, or, not";
/// More words than this are refused, which bounds the depth of a filter.
const MAX_WORDS: usize = 1000;

/// A condition on flows, parsed from the part of tcpdump's filter language that speaks of flows.
///
/// ```
/// use dropsketch::{compare::Filter, flow::Flow};
///
/// let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// let flow = Flow { src, dst, proto: 6, sport: 50000, dport: 443 };
/// assert!("tcp dst port 80 or 443".parse::<Filter>()?.matches(&flow));
/// assert!(!"not net 192.0.2.0/24".parse::<Filter>()?.matches(&flow));
/// # Ok::<(), dropsketch::compare::CompareError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Filter(Term);

#[derive(Clone, Debug)]
enum Term {
    Not(Box<Term>),
    And(Box<[Term; 2]>),
    Or(Box<[Term; 2]>),
    Family(Family),
    Protocol(u8),
    /// The flags say whether the source and the destination are looked at.
    Address([bool; 2], IpNet),
    Port([bool; 2], RangeInclusive<u16>),
}

impl Filter {
    /// Whether `flow` meets the condition.
    pub fn matches(&self, flow: &Flow) -> bool {
        self.0.matches(flow)
    }
}

impl Term {
    fn matches(&self, flow: &Flow) -> bool {
        match self {
            Self::Not(term) => !term.matches(flow),
            Self::And(terms) => terms.iter().all(|term| term.matches(flow)),
            Self::Or(terms) => terms.iter().any(|term| term.matches(flow)),
            Self::Family(family) => flow.family() == *family,
            Self::Protocol(number) => flow.proto == *number,
            Self::Address([src, dst], net) => {
                *src && net.contains(&flow.src) || *dst && net.contains(&flow.dst)
            }
            Self::Port([src, dst], ports) => {
                *src && ports.contains(&flow.sport) || *dst && ports.contains(&flow.dport)
            }
        }
    }
}

impl FromStr for Filter {
    type Err = CompareError;

    fn from_str(text: &str) -> Result<Self, CompareError> {
        let spaced = ["(", ")", "!", "&&", "||"]
            .iter()
            .fold(text.to_lowercase(), |text, sign| {
                text.replace(sign, &format!(" {sign} "))
            });
        let words: Vec<_> = spaced.split_whitespace().collect();
        let mut parser = Parser {
            words: &words,
            last: Qualifiers::default(),
        };
        let term = match words.len() {
            0..=MAX_WORDS => parser.expression(None),
            _ => Err(format!("it has more than {MAX_WORDS} words")),
        };
        let failed =
            |problem| CompareError::new(format!("cannot read the filter: {problem}"), HELP);
        term.map(Self).map_err(failed)
    }
}

/// The words before a value. As in tcpdump, a bare value takes those of the one before it.
#[derive(Clone, Default)]
struct Qualifiers<'a> {
    protocol: Option<Term>,
    end: Option<&'a str>,
    kind: Option<&'a str>,
}

struct Parser<'a> {
    words: &'a [&'a str],
    last: Qualifiers<'a>,
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Option<&'a str> {
        self.words.split_off_first().copied()
    }

    fn next_of(&mut self, wanted: &[&str]) -> Option<&'a str> {
        self.words.first().filter(|word| wanted.contains(word))?;
        self.next()
    }

    /// `and` and `or` bind equally, from the left.
    fn expression(&mut self, closer: Option<&str>) -> Result<Term, String> {
        let mut term = self.operand()?;
        loop {
            term = match self.next() {
                word if word == closer => return Ok(term),
                Some("and" | "&&") => Term::And(Box::new([term, self.operand()?])),
                Some("or" | "||") => Term::Or(Box::new([term, self.operand()?])),
                Some(word) => return Err(format!("`{}` is out of place", printable(word))),
                None => return Err("a bracket is not closed".into()),
            };
        }
    }

    fn operand(&mut self) -> Result<Term, String> {
        if self.next_of(&["not", "!"]).is_some() {
            return Ok(Term::Not(Box::new(self.operand()?)));
        }
        if self.next_of(&["("]).is_some() {
            return self.expression(Some(")"));
        }
        let protocol = self.words.first().and_then(|word| protocol(word));
        self.words = &self.words[usize::from(protocol.is_some())..];
        let end = self.next_of(&["src", "dst"]);
        let kind = self.next_of(&["host", "net", "port", "portrange", "proto"]);
        match (protocol, end.or(kind)) {
            (Some(protocol), None) => return Ok(protocol),
            (None, None) => {}
            (protocol, Some(_)) => {
                self.last = Qualifiers {
                    protocol,
                    end,
                    kind,
                }
            }
        }
        let word = self.next().ok_or("it ends too early")?;
        let Qualifiers {
            protocol,
            end,
            kind,
        } = self.last.clone();
        let term = value(word, [end != Some("dst"), end != Some("src")], kind)?;
        Ok(protocol
            .into_iter()
            .fold(term, |term, protocol| Term::And(Box::new([protocol, term]))))
    }
}

fn protocol(word: &str) -> Option<Term> {
    match word {
        "ip" => Some(Term::Family(Family::Ipv4)),
        "ip6" => Some(Term::Family(Family::Ipv6)),
        _ if word.parse::<u8>().is_ok() => None,
        _ => (0..=u8::MAX)
            .find(|&number| protocol_name(number) == word)
            .map(Term::Protocol),
    }
}

fn value(word: &str, ends: [bool; 2], kind: Option<&str>) -> Result<Term, String> {
    let (term, wanted) = match kind {
        Some("port" | "portrange") => {
            let (low, high) = word.split_once('-').unwrap_or((word, word));
            let ports = low.parse().ok().zip(high.parse().ok());
            let ports = ports.filter(|(low, high)| low <= high);
            (
                ports.map(|(low, high)| Term::Port(ends, low..=high)),
                "a port number or range",
            )
        }
        Some("proto") => (
            word.parse()
                .ok()
                .map(Term::Protocol)
                .or_else(|| protocol(word)),
            "a protocol",
        ),
        _ => {
            let net = word
                .parse()
                .or_else(|_| word.parse::<IpAddr>().map(IpNet::from));
            (
                net.ok().map(|net| Term::Address(ends, net)),
                "an address or a known word",
            )
        }
    };
    term.ok_or_else(|| format!("`{}` is not {wanted}", printable(word)))
}
