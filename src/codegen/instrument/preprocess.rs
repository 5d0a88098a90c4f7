//! The output of p4c's preprocessor, as one file that a person can still read.

use super::tokens::Tokens;

/// The `V1MODEL_VERSION` of a program that chooses none.
const DEFAULT_VERSION: &str = "20180101";

/// A program with its own includes and macros expanded, and without the architecture.
pub(super) struct Flat {
    pub text: String,
    /// Its `V1MODEL_VERSION`, if that is not the default.
    pub version: Option<String>,
    pub is_v1model: bool,
}

pub(super) fn flatten(preprocessed: &str) -> Flat {
    let mut flat = Flat {
        text: String::new(),
        version: None,
        is_v1model: false,
    };
    let mut is_architecture = false;
    for line in preprocessed.lines() {
        if let Some(file) = marked_file(line) {
            is_architecture = matches!(file, "core.p4" | "v1model.p4");
            flat.is_v1model |= file == "v1model.p4";
        } else if is_architecture {
            let value = line.strip_prefix("const bit<32> __v1model_version = ");
            if let Some(version) = value.and_then(|value| value.trim_end().strip_suffix(';')) {
                flat.version = (version != DEFAULT_VERSION).then(|| version.to_owned());
            }
        } else {
            flat.text += line;
            flat.text += "\n";
        }
    }
    flat.text = tidy(&flat.text);
    flat
}

/// `text` without runs of empty lines, or spaces at their ends. Strings stay, since P4Info has them.
fn tidy(text: &str) -> String {
    let (tokens, mut tidy, mut end) = (Tokens::new(text), String::new(), 0);
    for line in text.split_inclusive('\n') {
        end += line.len();
        let words = line.trim_end();
        if tokens.covers(end - 1) {
            tidy += line;
        } else if !words.is_empty() || !(tidy.is_empty() || tidy.ends_with("\n\n")) {
            tidy += words;
            tidy += "\n";
        }
    }
    tidy
}

/// The name of the file in a line such as `# 12 "folder/file.p4" 2`.
fn marked_file(line: &str) -> Option<&str> {
    let (number, rest) = line.strip_prefix("# ")?.split_once(" \"")?;
    number.parse::<u32>().ok()?;
    rest.rsplit_once('"')?.0.rsplit('/').next()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_lines_go_unless_they_are_in_a_string() {
        let flat = flatten("\n// a \" mark  \n\n\n@rule(\"x \n\n\n y\")  \n\n\ntable\n");
        assert_eq!(
            flat.text,
            "// a \" mark\n\n@rule(\"x \n\n\n y\")\n\ntable\n"
        );
    }
}
