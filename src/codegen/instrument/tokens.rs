//! Preprocessed P4 as words and signs, and changes to its text.

use std::ops::Range;

/// The tokens of a program. Comments and lines that begin with `#` are left out.
pub(super) struct Tokens<'a> {
    text: &'a str,
    spans: Vec<Range<usize>>,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let (mut spans, mut at) = (Vec::new(), 0);
        while let Some(first) = text[at..].chars().next() {
            let rest = &text[at..];
            let (length, is_token) = match first {
                _ if rest.starts_with("//") || first == '#' => (rest.find('\n'), false),
                _ if rest.starts_with("/*") => (rest[2..].find("*/").map(|end| end + 4), false),
                '"' => (string_length(rest), true),
                _ if is_word(first) => (rest.find(|c| !is_word(c)), true),
                _ => (Some(first.len_utf8()), !first.is_whitespace()),
            };
            let end = at + length.unwrap_or(rest.len());
            spans.extend(is_token.then_some(at..end));
            at = end;
        }
        Self { text, spans }
    }

    pub fn all(&self) -> Range<usize> {
        0..self.spans.len()
    }

    /// Whether the byte at `offset` is part of a token.
    pub fn covers(&self, offset: usize) -> bool {
        let next = self.spans.partition_point(|span| span.end <= offset);
        self.spans
            .get(next)
            .is_some_and(|span| span.contains(&offset))
    }

    /// The token at `index`, which is empty past the end.
    pub fn at(&self, index: usize) -> &'a str {
        (self.spans.get(index)).map_or("", |span| &self.text[span.clone()])
    }

    /// The text from the first token of `range` to its last.
    pub fn text(&self, range: Range<usize>) -> &'a str {
        &self.text[self.bytes(range)]
    }

    fn bytes(&self, range: Range<usize>) -> Range<usize> {
        match self.spans.get(range) {
            Some(spans @ [first, ..]) => first.start..spans[spans.len() - 1].end,
            _ => 0..0,
        }
    }

    /// The index after the token at `index`, or after its partner if it opens a bracket.
    pub fn after(&self, index: usize) -> usize {
        let mut depth = 0;
        for next in index..self.spans.len() {
            match self.at(next) {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth -= 1,
                _ => {}
            }
            if depth <= 0 {
                return next + 1;
            }
        }
        self.spans.len().max(index + 1)
    }

    /// What is between the bracket at `index` and its partner.
    pub fn inside(&self, index: usize) -> Range<usize> {
        index + 1..self.after(index) - 1
    }

    /// The tokens of `range` that are not within brackets.
    pub fn outermost(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(range.start), |&index| Some(self.after(index)))
            .take_while(move |&index| index < range.end)
    }

    /// The first `word` of `range` that is not within brackets.
    pub fn find(&self, range: Range<usize>, word: &str) -> Option<usize> {
        self.outermost(range).find(|&index| self.at(index) == word)
    }

    /// Every `word` in `range`, at any depth.
    pub fn each(&self, range: Range<usize>, word: &str) -> impl Iterator<Item = usize> {
        range.filter(move |&index| self.at(index) == word)
    }

    /// The parts of `range` between each `sign` that is not within brackets.
    pub fn split(&self, range: Range<usize>, sign: &str) -> Vec<Range<usize>> {
        let signs = self.outermost(range.clone());
        let ends = signs.filter(|&index| self.at(index) == sign);
        let mut start = range.start;
        let part = |end| std::mem::replace(&mut start, end + 1)..end;
        let parts = ends.chain([range.end]).map(part);
        parts.filter(|part| !part.is_empty()).collect()
    }
}

fn string_length(text: &str) -> Option<usize> {
    let mut is_escaped = true;
    let is_end = |c| {
        let is_end = c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        is_end
    };
    text.find(is_end).map(|end| end + 1)
}

/// Changes to the text of some tokens. They must not overlap.
pub(super) struct Edits<'a> {
    tokens: &'a Tokens<'a>,
    changes: Vec<(Range<usize>, String)>,
}

impl<'a> Edits<'a> {
    pub fn new(tokens: &'a Tokens<'a>) -> Self {
        let changes = Vec::new();
        Self { tokens, changes }
    }

    pub fn replace(&mut self, range: Range<usize>, text: impl Into<String>) {
        self.changes.push((self.tokens.bytes(range), text.into()));
    }

    pub fn before(&mut self, index: usize, text: impl Into<String>) {
        let at = self.tokens.spans[index].start;
        self.changes.push((at..at, text.into()));
    }

    pub fn after(&mut self, index: usize, text: impl Into<String>) {
        let at = self.tokens.spans[index].end;
        self.changes.push((at..at, text.into()));
    }

    pub fn apply(mut self) -> String {
        self.changes.sort_by_key(|(at, _)| (at.start, at.end));
        let (mut result, mut done) = (String::new(), 0);
        for (at, text) in &self.changes {
            result += &self.tokens.text[done..at.start];
            result += text;
            done = at.end;
        }
        result + &self.tokens.text[done..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_strings_hide_their_brackets() {
        let tokens = Tokens::new("#x (\nf(a /* ) */, \"\\\",)\\\\\", {b, é}) // (\n; /*/");
        let parts = tokens.split(tokens.inside(1), ",");
        let parts = Vec::from_iter(parts.into_iter().map(|part| tokens.text(part)));
        assert_eq!(parts, ["a", "\"\\\",)\\\\\"", "{b, é}"]);
        assert_eq!(tokens.text(tokens.after(1)..tokens.all().end), ";");
    }
}
