//! The links between the files of this repository.

use std::path::Path;

use crate::page::{self, Page, ROOT};

fn exists(from: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => from.to_owned(),
        file => from.with_file_name(file),
    };
    let has_anchor = || Page::read(&target).anchors.iter().any(|it| it == anchor);
    Path::new(ROOT).join(&target).exists() && (anchor.is_empty() || has_anchor())
}

pub fn all_exist() {
    let readme = Path::new("README.md");
    assert!(exists(readme, "#limits") && !exists(readme, "#limit") && !exists(readme, "doc"));
    let mut broken = Vec::new();
    for path in page::all() {
        for link in Page::read(&path).links {
            if !link.contains("://") && !exists(&path, &link) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}
