//! The bytes of a state file.
//!
//! A file is the line `dropsketch-watch 1 <CRC-32 of the rest, in hex>`, and then JSON.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) fn encode(contents: &impl Serialize) -> io::Result<Vec<u8>> {
    let body = serde_json::to_vec(contents)?;
    Ok([heading(&body).as_bytes(), &body].concat())
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    match bytes.split_at_checked(heading(&[]).len()) {
        Some((found, body)) if found == heading(body).as_bytes() => {
            Ok(serde_json::from_slice(body)?)
        }
        _ => Err(io::Error::other("it is damaged")),
    }
}

/// The contents of a file that has been loaded, if there was one.
pub(super) fn contents<T: DeserializeOwned>(
    loaded: io::Result<Option<Vec<u8>>>,
) -> io::Result<Option<T>> {
    loaded?.as_deref().map(decode).transpose()
}

fn heading(body: &[u8]) -> String {
    format!("dropsketch-watch 1 {:08x}\n", crc32fast::hash(body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_or_missing_byte_is_noticed() {
        let (bytes, decode) = (encode(&[41, 7]).unwrap(), decode::<[u8; 2]>);
        assert_eq!(decode(&bytes).unwrap(), [41, 7]);
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert!(
                decode(&changed).is_err() && decode(&bytes[..at]).is_err(),
                "{at}"
            );
        }
    }
}
