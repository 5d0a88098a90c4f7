//! A ledger as the bytes of its state file.
//!
//! A file is the line `dropsketch-watch 1 <CRC-32 of the rest, in hex>`, then the ledger as JSON.

use std::io;

use super::ledger::Ledger;

pub(super) fn encode(ledger: &Ledger) -> io::Result<Vec<u8>> {
    let body = serde_json::to_vec(ledger)?;
    Ok([heading(&body).as_bytes(), &body].concat())
}

pub(super) fn decode(bytes: &[u8]) -> io::Result<Ledger> {
    match bytes.split_at_checked(heading(&[]).len()) {
        Some((found, body)) if found == heading(body).as_bytes() => {
            Ok(serde_json::from_slice(body)?)
        }
        _ => Err(io::Error::other("it is damaged")),
    }
}

fn heading(body: &[u8]) -> String {
    format!("dropsketch-watch 1 {:08x}\n", crc32fast::hash(body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_or_missing_byte_is_noticed() {
        let bytes = encode(&Ledger {
            epoch: 41,
            ..Ledger::default()
        })
        .unwrap();
        assert_eq!(decode(&bytes).unwrap().epoch, 41);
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
