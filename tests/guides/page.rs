//! The headings, links and code blocks of a Markdown page.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Default)]
pub struct Page {
    pub anchors: Vec<String>,
    pub links: Vec<String>,
    pub blocks: Vec<Block>,
}

pub struct Block {
    /// The nearest heading above it.
    pub section: String,
    pub language: String,
    /// What a `<!-- test: … -->` before it says.
    pub notes: Vec<String>,
    pub text: String,
}

impl Page {
    /// Reads the page at `path`, from the root of the repository.
    pub fn read(path: &Path) -> Self {
        let source = std::fs::read_to_string(Path::new(ROOT).join(path)).unwrap();
        let mut page = Self::default();
        let (mut section, mut language) = (String::new(), String::new());
        let (mut text, mut notes) = (String::new(), Vec::new());
        for event in Parser::new_ext(&source, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(name))) => {
                    language = name.into_string();
                    text.clear();
                }
                Event::Text(more) | Event::Code(more) => text += &more,
                Event::Html(html) => {
                    if let Some(list) = html.strip_prefix("<!-- test:") {
                        let list = list.trim_end().trim_end_matches("-->").split(';');
                        notes = list.map(|note| note.trim().to_owned()).collect();
                    }
                }
                Event::End(TagEnd::Heading(_)) => {
                    page.anchors.push(anchor(&text));
                    section = text.clone();
                }
                Event::End(TagEnd::CodeBlock) => page.blocks.push(Block {
                    section: section.clone(),
                    language: std::mem::take(&mut language),
                    notes: std::mem::take(&mut notes),
                    text: text.clone(),
                }),
                _ => {}
            }
        }
        page
    }
}

impl Block {
    /// The rest of the note that starts with `word`.
    pub fn note(&self, word: &str) -> Option<&str> {
        let mut notes = self.notes.iter();
        notes.find_map(|note| note.strip_prefix(word).map(str::trim))
    }
}

/// The anchor that GitHub gives a heading.
pub fn anchor(heading: &str) -> String {
    let mut anchor = heading.to_lowercase().replace(' ', "-");
    anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
    anchor
}

/// The pages in `folder` and below it.
pub fn under(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in Path::new(ROOT).join(&folder).read_dir().unwrap() {
        let entry = entry.unwrap();
        let path = folder.as_ref().join(entry.file_name());
        if entry.path().is_dir() {
            pages.extend(under(path));
        } else if path.extension().is_some_and(|it| it == "md") {
            pages.push(path);
        }
    }
    pages
}

/// The README and all the pages under `docs`.
pub fn all() -> Vec<PathBuf> {
    [vec!["README.md".into()], under("docs")].concat()
}
