//! What a code block asks the reader to do.

use crate::page::{self, Block, Page};

const NOTES: [&str; 6] = [
    "skip: ",
    "from ",
    "first ",
    "background",
    "exit ",
    "numbers vary",
];

#[derive(Debug, Default)]
pub struct Step {
    /// The name in its prompt, such as `web` in `web$`. It is empty for the reader's own shell.
    pub machine: String,
    pub command: String,
    /// The lines that the page shows, if it shows any output at all.
    pub output: Option<Vec<String>>,
    pub numbers_vary: bool,
    pub in_background: bool,
    pub exit_code: i32,
}

fn plain(command: impl Into<String>) -> Step {
    Step {
        command: command.into(),
        ..Step::default()
    }
}

/// The machine and the command of a line such as `$ ls`, `web$ ls` or `mininet> nodes`.
fn prompted(line: &str) -> Option<(&str, &str)> {
    let mininet = line.strip_prefix("mininet> ").map(|rest| ("mininet", rest));
    let (machine, command) = mininet.or(line.split_once("$ "))?;
    (machine.chars().all(|c| c.is_ascii_lowercase())).then_some((machine, command))
}

fn transcript(block: &Block) -> Vec<Step> {
    let mut steps = Vec::<Step>::new();
    for line in block.text.replace("\\\n", "").lines() {
        match prompted(line) {
            Some((machine, command)) => steps.push(Step {
                machine: machine.into(),
                output: Some(Vec::new()),
                numbers_vary: block.note("numbers vary").is_some(),
                ..plain(command)
            }),
            None => {
                let output = steps.last_mut().and_then(|step| step.output.as_mut());
                output.expect("a prompt comes first").push(line.into());
            }
        }
    }
    steps
}

pub fn steps(block: &Block) -> Vec<Step> {
    for note in &block.notes {
        let is_known = NOTES.iter().any(|known| note.starts_with(known));
        assert!(is_known, "unknown note {note:?}");
    }
    if block.note("skip:").or(block.note("from")).is_some() {
        return Vec::new();
    }
    let text = &block.text;
    let mut steps = match &*block.language {
        "console" => transcript(block),
        "sh" => vec![plain(text)],
        "yaml" => {
            let name = text.lines().next().and_then(|it| it.strip_prefix("# "));
            let name = name.expect("a comment names the file");
            vec![plain(format!("cat >{name} <<'END'\n{text}END"))]
        }
        "text" => return Vec::new(),
        other => panic!("a block of {other:?} cannot be run"),
    };
    let last = steps.last_mut().unwrap();
    last.in_background = block.note("background").is_some();
    last.exit_code = block.note("exit").map_or(0, |code| code.parse().unwrap());
    let first = block.note("first").map(plain);
    first.into_iter().chain(steps).collect()
}

pub fn check_excerpts() {
    for path in page::all() {
        for block in Page::read(&path).blocks {
            let Some(source) = block.note("from") else {
                continue;
            };
            let blocks = Page::read(&path.with_file_name(source)).blocks;
            let mut theirs = blocks.iter().flat_map(|block| block.text.lines());
            for line in block.text.lines().filter(|&line| line != "…") {
                assert!(theirs.any(|it| it == line), "{source} lacks {line:?}");
            }
        }
    }
}
