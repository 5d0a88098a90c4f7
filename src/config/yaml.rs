//! YAML text to a tree that remembers where each value stands, within fixed limits.
//!
//! Scalars stay text, because only the key that holds one says whether `010` or `no` is a name.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;

use serde_saphyr::granit_parser::{ErrorKind, Event, Options, Parser, ScalarStyle, ScanError};

use super::error::{Fault, is_invisible, quote};

/// The deepest nesting. A config needs four levels.
const MAX_DEPTH: usize = 16;
/// The most keys and values, counting an alias as all that it stands for.
const MAX_NODES: usize = 250_000;
/// A scalar counts once more for each of this many bytes, since each alias of it may be copied.
const NODE_BYTES: usize = 64;
/// The longest key or value, in bytes.
const MAX_SCALAR: usize = 4096;

/// A key or a value. Cloning one shares it.
#[derive(Clone, Debug)]
pub(super) struct Node {
    at: Range<usize>,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    Empty,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[(Node, Node)]>),
}

impl Node {
    /// Where it stands in the text.
    pub fn span(&self) -> Range<usize> {
        self.at.clone()
    }

    /// A fault that points at this node.
    pub fn fault(&self, problem: impl Display, fix: impl Display) -> Fault {
        Fault::at(self.at.clone(), problem, fix)
    }
}

/// A node with its size and depth once aliases are expanded.
#[derive(Clone)]
struct Measured {
    node: Node,
    size: usize,
    depth: usize,
}

/// A list or mapping whose end is still to come.
struct Open {
    at: Range<usize>,
    anchor: usize,
    items: Vec<Node>,
    size_before: usize,
    depth: usize,
}

/// Parses the one document in `text`.
pub(super) fn parse(text: &str) -> Result<Node, Fault> {
    check_foreign_text(text)?;
    let mut options = Options::default();
    options.set_emit_comments(false);
    options.flow_nesting_limit = 2 * MAX_DEPTH;
    let mut anchors: HashMap<usize, Measured> = HashMap::new();
    let mut open: Vec<Open> = Vec::new();
    let mut size = 0;
    let mut root = None;
    for event in Parser::new_from_str_with_options(text, options) {
        let (event, span) = event.map_err(|error| syntax(text, &error))?;
        let at = span.byte_range().unwrap_or_default();
        let (done, anchor) = match event {
            Event::Scalar {
                value,
                style,
                anchor_id,
                ..
            } => {
                let weight = 1 + value.len() / NODE_BYTES;
                size += weight;
                let node = scalar(&value, style, at)?;
                (
                    Measured {
                        node,
                        size: weight,
                        depth: 0,
                    },
                    anchor_id,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let Some(mut named) = anchors.get(&anchor_id).cloned() else {
                    return Err(Fault::at(
                        at,
                        "this alias is inside its own anchor",
                        "remove it",
                    ));
                };
                size += named.size;
                named.node.at = at;
                (named, 0)
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if open.len() == MAX_DEPTH {
                    return Err(too_deep(at));
                }
                open.push(Open {
                    at,
                    anchor: anchor_id,
                    items: Vec::new(),
                    size_before: size,
                    depth: 1,
                });
                size += 1;
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(ended) = open.pop() else { continue };
                let value = if matches!(event, Event::SequenceEnd { .. }) {
                    Value::List(ended.items.into())
                } else {
                    let pair = |pair: &[Node]| (pair[0].clone(), pair[1].clone());
                    Value::Map(ended.items.chunks_exact(2).map(pair).collect())
                };
                let node = Node {
                    at: ended.at,
                    value,
                };
                (
                    Measured {
                        node,
                        size: size - ended.size_before,
                        depth: ended.depth,
                    },
                    ended.anchor,
                )
            }
            _ => continue,
        };
        if open.len() + done.depth > MAX_DEPTH {
            return Err(too_deep(done.node.at));
        }
        if size > MAX_NODES {
            return Err(done.node.fault(
                format!("there are over {MAX_NODES} keys and values, with aliases expanded"),
                "use fewer aliases, or split the fleet into several configs",
            ));
        }
        if anchor != 0 {
            anchors.insert(anchor, done.clone());
        }
        if let Some(parent) = open.last_mut() {
            parent.depth = parent.depth.max(done.depth + 1);
            parent.items.push(done.node);
        } else if !matches!(done.node.value, Value::Empty) {
            if root.is_some() {
                return Err(done.node.fault(
                    "a second YAML document starts here",
                    "remove the `---` above it: a config is one document",
                ));
            }
            root = Some(done.node);
        }
    }
    root.ok_or_else(|| Fault::of_file("the config is empty", "write one with `dropsketch init`"))
}

/// Names what other formats leave in a file, which the parser would report only as bad syntax.
fn check_foreign_text(text: &str) -> Result<(), Fault> {
    if let Some((at, c)) = text
        .char_indices()
        .find(|&(_, c)| c < ' ' && c != '\n' && c != '\t')
    {
        return Err(Fault::at(
            at..at + 1,
            format!(
                "the control character {} cannot be in YAML",
                c.escape_unicode()
            ),
            "remove it, or check that this is the config and not a capture or a snapshot",
        ));
    }
    let mut end = 0;
    for line in text.split_inclusive('\n') {
        end += line.len();
        let line = line.trim_start();
        let (problem, fix) = match line.as_bytes() {
            [b'`', b'`', b'`', ..] => (
                "this is a Markdown code fence",
                "remove it, and the other one",
            ),
            [b'/', b'/' | b'*', ..] | [b';', ..] => {
                ("this is not a YAML comment", "start a comment with `#`")
            }
            _ => continue,
        };
        let start = end - line.len();
        return Err(Fault::at(
            start..start + line.trim_end().len(),
            problem,
            fix,
        ));
    }
    Ok(())
}

fn scalar(text: &str, style: ScalarStyle, at: Range<usize>) -> Result<Node, Fault> {
    if text.len() > MAX_SCALAR {
        let problem = format!("this value is over {MAX_SCALAR} bytes long");
        return Err(Fault::at(
            at,
            problem,
            "check that this is the config, and that each quote is closed",
        ));
    }
    if text.contains(char::REPLACEMENT_CHARACTER) {
        let problem = format!("{} has bytes that are not UTF-8", quote(text));
        return Err(Fault::at(at, problem, "save the file as UTF-8"));
    }
    let plain = matches!(style, ScalarStyle::Plain { .. });
    let text = text.trim();
    if plain && text.starts_with(['“', '”', '‘', '’', '„']) {
        let problem = format!(
            "{} has curly quotes, which YAML takes as part of the text",
            quote(text)
        );
        return Err(Fault::at(at, problem, "use straight quotes"));
    }
    if let Some(c) = text.chars().find(|&c| is_invisible(c)) {
        let problem = format!(
            "{} has the control character {}",
            quote(text),
            c.escape_unicode()
        );
        return Err(Fault::at(
            at,
            problem,
            "remove it; a backslash stays itself in single quotes",
        ));
    }
    let value = if text.is_empty() || plain && matches!(text, "~" | "null" | "Null" | "NULL") {
        Value::Empty
    } else {
        Value::Text(text.into())
    };
    Ok(Node { at, value })
}

const TOO_DEEP_FIX: &str = "a config needs four; check the brackets and the indentation";

fn too_deep(at: Range<usize>) -> Fault {
    Fault::at(
        at,
        format!("the nesting is over {MAX_DEPTH} levels deep"),
        TOO_DEEP_FIX,
    )
}

fn syntax(text: &str, error: &ScanError) -> Fault {
    let start = error.marker().byte_offset().unwrap_or_default();
    let rest = text.get(start..).unwrap_or_default();
    let at = start..start + rest.chars().next().map_or(0, char::len_utf8);
    let line = text
        .lines()
        .nth(error.marker().line().saturating_sub(1))
        .unwrap_or_default();
    let fix = match error.kind() {
        ErrorKind::RecursionLimitExceeded => return too_deep(at),
        ErrorKind::UnknownAnchor => "define the anchor with `&name` above its first use",
        ErrorKind::UnknownQuotedScalarEscape | ErrorKind::InvalidQuotedScalarHexEscape => {
            "put a path with backslashes in single quotes"
        }
        _ if line.trim_start_matches(' ').starts_with('\t') => "indent with spaces, not tabs",
        _ if line.contains("://[") => "put an IPv6 address in quotes: \"p4runtime://[::1]:9559\"",
        _ => {
            "check the indentation, the space after each colon, and that each bracket and quote is closed"
        }
    };
    Fault::at(at, format!("this is not valid YAML: {}", error.info()), fix)
}
