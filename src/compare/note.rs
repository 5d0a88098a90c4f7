//! The sentences that belong with a result.

use std::fmt;

use serde::Serialize;

choice! {
    /// What a [`Note`] tells of.
    NoteKind {
        /// A reason why the victims may be wrong.
        Doubt = "uncertain",
        /// Something odd that is too small to be a doubt.
        Warning = "warning",
        /// Something that was worked out from the captures.
        Assumption = "assumed",
        /// Packets that were left out.
        NotCompared = "not compared",
        /// A likely cause, or something to try.
        Hint = "hint",
    }
}

/// A sentence that belongs with a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Note {
    /// What it tells of.
    #[serde(skip)]
    pub kind: NoteKind,
    /// The sentence.
    pub text: String,
    /// The flag of `dropsketch compare` that overrides it.
    pub flag: Option<&'static str>,
}

impl Note {
    pub(super) fn new(kind: NoteKind, text: String) -> Self {
        Self {
            kind,
            text,
            flag: None,
        }
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind, self.text)?;
        self.flag.map_or(Ok(()), |flag| write!(f, " [{flag}]"))
    }
}
