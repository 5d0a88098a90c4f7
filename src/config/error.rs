//! What is wrong with a config, where, and how to put it right.

use std::fmt::Display;
use std::ops::Range;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

/// The most characters of one line that an error shows.
const WIDTH: usize = 160;

/// A fault at some bytes of the text, before the file's name and lines are attached.
#[derive(Debug)]
pub(super) struct Fault {
    at: Option<Range<usize>>,
    /// The other side of a conflict.
    also: Option<Range<usize>>,
    problem: String,
    fix: String,
}

impl Fault {
    pub fn at(at: Range<usize>, problem: impl Display, fix: impl Display) -> Self {
        Self {
            at: Some(at),
            ..Self::of_file(problem, fix)
        }
    }

    /// A fault that belongs to no one line.
    pub fn of_file(problem: impl Display, fix: impl Display) -> Self {
        Self {
            at: None,
            also: None,
            problem: problem.to_string(),
            fix: fix.to_string(),
        }
    }

    /// The fault with a second place, which the first conflicts with.
    pub fn and_at(self, also: Range<usize>) -> Self {
        Self {
            also: Some(also),
            ..self
        }
    }

    /// The error for the file called `name` that holds `text`.
    pub fn locate(self, name: &str, text: &str) -> ConfigError {
        let line = |at: &Range<usize>| 1 + text[..at.start].matches('\n').count();
        let at = self.at.filter(|at| text.get(at.clone()).is_some());
        let other = self.also.map(|also| {
            let problem = "this is the other one";
            Self::at(also, problem, &self.fix).locate(name, text)
        });
        ConfigError(Box::new(Located {
            other,
            name: name.to_owned(),
            line: at.as_ref().map(line),
            excerpt: at.map(|at| {
                let (shown, mark) = excerpt(text, at);
                (NamedSource::new(name, shown), mark)
            }),
            // The YAML parser quotes the text too.
            problem: self.problem.replace(is_invisible, "\u{fffd}"),
            fix: self.fix,
        }))
    }
}

/// A config cannot be used. As a [`Diagnostic`] it shows the line at fault and a fix.
#[derive(Debug)]
pub struct ConfigError(Box<Located>);

#[derive(Debug)]
struct Located {
    name: String,
    line: Option<usize>,
    other: Option<ConfigError>,
    excerpt: Option<(NamedSource<String>, Range<usize>)>,
    problem: String,
    fix: String,
}

impl ConfigError {
    /// The line at fault, counted from 1, unless the fault is in the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    /// What would be right.
    pub fn fix(&self) -> &str {
        &self.0.fix
    }
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Located { name, problem, .. } = &*self.0;
        match self.line() {
            Some(line) => write!(f, "{name}, line {line}: {problem}"),
            None => write!(f, "{name}: {problem}"),
        }
    }
}

impl std::error::Error for ConfigError {}

impl Diagnostic for ConfigError {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(self.fix()))
    }

    fn related<'a>(&'a self) -> Option<Box<dyn Iterator<Item = &'a dyn Diagnostic> + 'a>> {
        let other: &dyn Diagnostic = self.0.other.as_ref()?;
        Some(Box::new(std::iter::once(other)))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.0.excerpt.as_ref()?.0)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let mark = self.0.excerpt.as_ref()?.1.clone();
        Some(Box::new(std::iter::once(LabeledSpan::underline(mark))))
    }
}

/// Whether `c` would move the cursor, or hide or reorder text, instead of showing.
pub(super) fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
        )
        || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// The start of `text`, safe for a terminal.
fn clip(text: &str, most: usize) -> String {
    let safe = |c| {
        if c != '\t' && is_invisible(c) {
            '\u{fffd}'
        } else {
            c
        }
    };
    text.chars().take(most).map(safe).collect()
}

/// Text from the config, in backticks, short and safe enough for a message.
pub(super) fn quote(text: &str) -> String {
    let more = if text.chars().nth(64).is_some() {
        "…"
    } else {
        ""
    };
    format!("`{}{more}`", clip(text, 64))
}

/// `text` up to the line after `at` with long lines cut, and where `at` lies in that.
fn excerpt(text: &str, at: Range<usize>) -> (String, Range<usize>) {
    let mut above = text[..at.start].split('\n');
    let left = above.next_back().unwrap_or_default();
    let mut shown: String = above.map(|line| clip(line, WIDTH) + "\n").collect();
    let kept = left.char_indices().rev().nth(WIDTH);
    shown += &clip(&left[kept.map_or(0, |(from, _)| from)..], WIDTH + 1);

    let mut below = text[at.start..].split('\n');
    let right = below.next().unwrap_or_default();
    let marked = clip(&right[..at.len().min(right.len())], WIDTH);
    let mark = shown.len()..shown.len() + marked.len();
    shown += &(clip(right, WIDTH) + "\n");
    shown += &clip(below.next().unwrap_or_default(), WIDTH);
    (shown, mark)
}
