//! Another project's decoder, run as a command that an environment variable names.
//!
//! The command gets three more arguments: the victims, the buckets in each of three arrays, and
//! the number of sketches. It fills each sketch with random 30-bit ids whose counts are 1 to 10,
//! decodes each once, and prints the mean CPU seconds of a decode.

use std::io;
use std::process::Command;

pub struct Peer(String);

impl Peer {
    pub fn named_by(variable: &str) -> Option<Self> {
        std::env::var(variable).ok().map(Self)
    }

    pub fn seconds(&self, victims: usize, buckets: usize, sketches: usize) -> io::Result<f64> {
        let fail = |cause: String| io::Error::other(format!("the peer `{}` {cause}", self.0));
        let mut words = self.0.split_whitespace();
        let output = Command::new(words.next().unwrap_or_default())
            .args(words)
            .args([victims, buckets, sketches].map(|number| number.to_string()))
            .output()
            .map_err(|error| fail(format!("did not start: {error}")))?;
        if !output.status.success() {
            return Err(fail(format!("ended with {}", output.status)));
        }
        let text = String::from_utf8_lossy(&output.stdout);
        let seconds = text
            .split_whitespace()
            .next()
            .and_then(|word| word.parse().ok());
        seconds.ok_or_else(|| fail(format!("printed {text:?}, not a number of seconds")))
    }
}
