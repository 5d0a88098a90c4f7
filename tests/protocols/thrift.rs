//! The Thrift client against servers that misbehave. bmv2-tests/clients has the real one.

use std::time::Duration;

use dropsketch::config::{Address, Protocol, SwitchConfig};
use dropsketch::switch::{SwitchError, p4runtime, thrift};
use dropsketch::tap::ServerOptions;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::{PATIENT, assert_fails, new_counter, serve};

/// The start of the reply to the first call, up to its result's type.
const REPLY: &[u8] = b"\x80\x01\x00\x02\x00\x00\x00\x01x\x00\x00\x00\x01";

/// A server that answers the first request with `bytes`, and then sends `more` for ever.
async fn answering(bytes: Vec<u8>, more: &'static [u8], pause: Duration) -> SwitchConfig {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = Address::of(Protocol::Thrift, listener.local_addr().unwrap());
    tokio::spawn(async move {
        let (mut socket, _) = listener.accept().await.unwrap();
        assert!(socket.read(&mut [0; 1000]).await.unwrap() > 0);
        socket.write_all(&bytes).await.unwrap();
        while socket.write_all(more).await.is_ok() {
            tokio::time::sleep(pause).await;
        }
    });
    SwitchConfig::new(address)
}

#[tokio::test]
async fn a_reply_past_a_limit_is_refused_before_it_arrives() {
    let deep = b"\x0c\x00\x00".repeat(20);
    for (result, words) in [
        (&b"\x0b\x00\x00\x7f\xff\xff\xff"[..], "exceeds maximum"),
        (b"\x0b\x00\x00\xff\xff\xff\xff", "Negative"),
        (b"\x0f\x00\x00\x0a\x7f\xff\xff\xff", "exceed"),
        (&deep, "12 levels"),
    ] {
        let switch = answering([REPLY, result].concat(), b"", PATIENT).await;
        assert_fails(thrift::connect(&switch, PATIENT).await, words);
    }
    let endless = answering(REPLY.to_vec(), &[8; 7000], Duration::ZERO).await;
    assert_fails(
        thrift::connect(&endless, PATIENT).await,
        "limit of 65536 bytes",
    );
}

#[tokio::test]
async fn silence_and_a_trickle_end_at_the_deadline() {
    let timeout = Duration::from_millis(100);
    let expected = Some(SwitchError::Timeout(timeout));
    let trickle = answering(REPLY.to_vec(), &[8], timeout / 10).await;
    assert_eq!(thrift::connect(&trickle, timeout).await.err(), expected);
    let silent = answering(Vec::new(), b"", PATIENT).await;
    assert_eq!(thrift::connect(&silent, timeout).await.err(), expected);
    let silent = answering(Vec::new(), b"", PATIENT).await;
    assert_eq!(p4runtime::connect(&silent, timeout).await.err(), expected);
}

#[tokio::test]
async fn another_protocol_is_named() {
    let tap = serve(&new_counter(), &ServerOptions::default()).await;
    assert_fails(
        thrift::connect(&SwitchConfig::new(tap.address()), PATIENT).await,
        "not Thrift",
    );
    let web = answering(b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec(), b"", PATIENT).await;
    assert_fails(
        p4runtime::connect(&web, PATIENT).await,
        "does not speak gRPC",
    );
}
