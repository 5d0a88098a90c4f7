//! Requests to the page of a `watch`.

use std::io::{Read, Write};
use std::net::TcpStream;

/// The whole reply to a request for `path` with these `headers`, each of which ends in CR LF.
pub fn get(address: &str, path: &str, headers: &str) -> String {
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    (stream.set_read_timeout(Some(super::commands::PATIENCE))).unwrap();
    let request = format!("GET {path} HTTP/1.0\r\n{headers}\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

/// The sum of the series that start with `name` in the metrics at `address`.
pub fn metric(address: &str, name: &str) -> f64 {
    let metrics = get(address, "/metrics", "");
    let series = metrics.lines().filter(|line| line.starts_with(name));
    let value = |line: &str| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
    series.map(value).sum()
}
