//! The output of p4c's preprocessor, as one file that a person can still read.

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
    for line in preprocessed.lines().map(str::trim_end) {
        if let Some(file) = marked_file(line) {
            is_architecture = matches!(file, "core.p4" | "v1model.p4");
            flat.is_v1model |= file == "v1model.p4";
        } else if is_architecture {
            let value = line.strip_prefix("const bit<32> __v1model_version = ");
            if let Some(version) = value.and_then(|value| value.strip_suffix(';')) {
                flat.version = (version != DEFAULT_VERSION).then(|| version.to_owned());
            }
        } else if !line.is_empty() || !(flat.text.is_empty() || flat.text.ends_with("\n\n")) {
            flat.text += line;
            flat.text += "\n";
        }
    }
    flat
}

/// The name of the file in a line such as `# 12 "folder/file.p4" 2`.
fn marked_file(line: &str) -> Option<&str> {
    let (number, rest) = line.strip_prefix("# ")?.split_once(" \"")?;
    number.parse::<u32>().ok()?;
    rest.rsplit_once('"')?.0.rsplit('/').next()
}
