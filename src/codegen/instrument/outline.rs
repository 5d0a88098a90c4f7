//! Where the declarations of a program are. p4c has accepted it, so its syntax is right.

use std::collections::BTreeMap;
use std::ops::Range;

use super::tokens::Tokens;

/// A declaration, a field or a parameter.
#[derive(Clone)]
pub(super) struct Item {
    pub annotations: Range<usize>,
    /// What follows them.
    pub rest: Range<usize>,
}

/// A parser or a control.
pub(super) struct Block<'a> {
    pub name: &'a str,
    pub item: Item,
    pub parameters: Vec<Parameter<'a>>,
    /// What is between its braces.
    pub body: Range<usize>,
}

pub(super) struct Parameter<'a> {
    pub is_inout: bool,
    /// Its type, with typedefs followed.
    pub kind: &'a str,
    pub name: &'a str,
}

/// A header, a union or a struct.
pub(super) struct Record {
    pub item: Item,
    pub body: Range<usize>,
}

/// A field that is not a struct, however deep in structs it lies.
pub(super) struct Leaf<'a> {
    pub path: String,
    /// Its type, with typedefs followed.
    pub kind: &'a str,
    /// The name that its `@name` gives it.
    pub alias: Option<&'a str>,
}

pub(super) struct Outline<'a> {
    pub tokens: &'a Tokens<'a>,
    pub items: Vec<Item>,
    pub blocks: Vec<Block<'a>>,
    pub records: BTreeMap<&'a str, Record>,
    typedefs: BTreeMap<&'a str, &'a str>,
    /// What each `type` is made from.
    types: BTreeMap<&'a str, &'a str>,
}

impl<'a> Outline<'a> {
    pub fn new(tokens: &'a Tokens<'a>) -> Self {
        let mut outline = Self {
            tokens,
            items: Vec::new(),
            blocks: Vec::new(),
            records: BTreeMap::new(),
            typedefs: BTreeMap::new(),
            types: BTreeMap::new(),
        };
        outline.items = outline.items_in(tokens.all());
        for item in outline.items.clone() {
            let Range { start, end } = item.rest;
            let (name, body) = (tokens.at(start + 1), tokens.find(start..end, "{"));
            let parameters = tokens.find(start..end, "(");
            match (
                tokens.at(start),
                body.map(|at| tokens.inside(at)),
                parameters,
            ) {
                ("typedef", None, _) => {
                    let kind = outline.resolve(tokens.text(start + 1..end - 2));
                    outline.typedefs.insert(tokens.at(end - 2), kind);
                }
                ("type", None, _) => {
                    let kind = outline.resolve(tokens.text(start + 1..end - 2));
                    outline.types.insert(tokens.at(end - 2), kind);
                }
                ("struct" | "header" | "header_union", Some(body), _) => {
                    outline.records.insert(name, Record { item, body });
                }
                ("parser" | "control", Some(body), Some(at)) => {
                    let parameters = outline.parameters(at);
                    outline.blocks.push(Block {
                        name,
                        item,
                        parameters,
                        body,
                    });
                }
                _ => {}
            }
        }
        outline
    }

    /// The declarations in `range`. Each ends with a semicolon or a closing brace.
    pub fn items_in(&self, range: Range<usize>) -> Vec<Item> {
        let (tokens, mut start, mut items) = (self.tokens, range.start, Vec::new());
        while start < range.end {
            let mut item = self.item(start..range.end);
            let mut rest = tokens.outermost(item.rest.clone());
            let last = rest.find(|&index| matches!(tokens.at(index), ";" | "{"));
            start = last.map_or(range.end, |last| tokens.after(last));
            item.rest.end = start;
            items.push(item);
        }
        items
    }

    fn item(&self, range: Range<usize>) -> Item {
        let mut start = range.start;
        while self.tokens.at(start) == "@" {
            start += 2;
            if matches!(self.tokens.at(start), "(" | "[") {
                start = self.tokens.after(start);
            }
        }
        Item {
            annotations: range.start..start,
            rest: start..range.end,
        }
    }

    fn parameters(&self, bracket: usize) -> Vec<Parameter<'a>> {
        let tokens = self.tokens;
        let parameter = |range| {
            let Range { start, end } = self.item(range).rest;
            let end = tokens.find(start..end, "=").unwrap_or(end);
            let has_direction = matches!(tokens.at(start), "in" | "out" | "inout");
            Parameter {
                is_inout: tokens.at(start) == "inout",
                kind: self.resolve(tokens.text(start + usize::from(has_direction)..end - 1)),
                name: tokens.at(end - 1),
            }
        };
        let all = tokens.split(tokens.inside(bracket), ",");
        all.into_iter().map(parameter).collect()
    }

    fn resolve(&self, kind: &'a str) -> &'a str {
        self.typedefs.get(kind).copied().unwrap_or(kind)
    }

    /// `kind` and the types that it is made from, short of plain bits. A cast takes one step of them.
    pub fn casts(&self, kind: &'a str) -> Vec<String> {
        let kinds = std::iter::successors(Some(kind), |kind| self.types.get(kind).copied());
        let is_plain = |kind: &str| kind.split('<').next().map(str::trim) == Some("bit");
        let casts = kinds.take_while(|kind| !is_plain(kind));
        casts.map(|kind| format!("({kind}) ")).collect()
    }

    /// The string in the annotation of `item` that is called `name`.
    pub fn annotation(&self, item: &Item, name: &str) -> Option<&'a str> {
        let at = self.tokens.find(item.annotations.clone(), name)?;
        Some(self.tokens.at(at + 2).trim_matches('"'))
    }

    pub fn block(&self, name: &str) -> Option<&Block<'a>> {
        self.blocks.iter().find(|block| block.name == name)
    }

    /// The parser or control that has the token at `index`.
    pub fn block_around(&self, index: usize) -> Option<&Block<'a>> {
        self.blocks.iter().find(|block| block.body.contains(&index))
    }

    /// The names of `block` and of every parser or control that it uses, however indirectly.
    pub fn used_by(&self, block: &Block<'a>) -> Vec<&'a str> {
        let mut used = vec![block.name];
        // A block is declared before those that use it.
        for user in self.blocks.iter().rev() {
            if used.contains(&user.name) {
                let words = user.body.clone().map(|index| self.tokens.at(index));
                used.extend(words.filter(|word| self.block(word).is_some()));
            }
        }
        used
    }

    /// The fields of the record called `name`, with those of its structs in their place.
    pub fn leaves(&self, name: &str) -> Vec<Leaf<'a>> {
        let Some(record) = self.records.get(name) else {
            return Vec::new();
        };
        let mut leaves = Vec::new();
        for field in self.items_in(record.body.clone()) {
            let Range { start, end } = field.rest;
            let kind = self.resolve(self.tokens.text(start..end - 2));
            let path = self.tokens.at(end - 2).to_owned();
            let is_struct = |inner: &Record| self.tokens.at(inner.item.rest.start) == "struct";
            if self.records.get(kind).is_some_and(is_struct) {
                leaves.extend(self.leaves(kind).into_iter().map(|leaf| Leaf {
                    path: format!("{path}.{}", leaf.path),
                    ..leaf
                }));
            } else {
                let alias = self.annotation(&field, "name");
                leaves.push(Leaf { path, kind, alias });
            }
        }
        leaves
    }
}

/// A parser or control as `main` has it.
pub(super) struct Stage<'a> {
    pub block: &'a Block<'a>,
    /// Its constructor call.
    pub call: Range<usize>,
}

/// The parts of a v1model program that the taps touch.
pub(super) struct Main<'a> {
    /// The first token of the declaration.
    pub start: usize,
    pub parser: Stage<'a>,
    pub ingress: Stage<'a>,
    pub egress: Stage<'a>,
    pub deparser: Stage<'a>,
    /// The names of the two structs.
    pub headers: &'a str,
    pub metadata: &'a str,
}

impl<'a> Main<'a> {
    pub fn find(outline: &'a Outline<'a>) -> Option<Self> {
        let tokens = outline.tokens;
        let is_main = |item: &&Item| tokens.text(item.rest.clone()).starts_with("V1Switch");
        let item = outline.items.iter().rfind(is_main)?;
        let bracket = tokens.find(item.rest.clone(), "(")?;
        let arguments = tokens.split(tokens.inside(bracket), ",");
        let stage = |position: usize, name: &str| {
            let is_named = |argument: &&Range<usize>| {
                tokens.at(argument.start) == name && tokens.at(argument.start + 1) == "="
            };
            let named = arguments.iter().find(is_named);
            let call = named.map(|argument| argument.start + 2..argument.end);
            let call = call.or(arguments.get(position).cloned())?;
            let block = outline.block(tokens.at(call.start))?;
            Some(Stage { block, call })
        };
        let parser = stage(0, "p")?;
        let kind = |position: usize| {
            let kind = parser.block.parameters.get(position)?.kind;
            outline.records.contains_key(kind).then_some(kind)
        };
        Some(Self {
            start: item.annotations.start,
            headers: kind(1)?,
            metadata: kind(2)?,
            ingress: stage(2, "ig")?,
            egress: stage(3, "eg")?,
            deparser: stage(5, "dep")?,
            parser,
        })
    }
}
