//! Keeps other web sites from reading a page on loopback.
//!
//! A site can point its own name at 127.0.0.1, and its scripts may then read whatever answers there
//! (DNS rebinding). Such a request has the site's name in its `Host` header. Only a browser can be
//! misled in this way, so other clients may use any name.

use std::net::{Ipv4Addr, Ipv6Addr};

use axum::http::HeaderMap;
use axum::http::header::{ACCEPT_LANGUAGE, HOST, ORIGIN, USER_AGENT};

/// The text that refuses a request with `headers`, if a browser sent it under a foreign name.
pub(super) fn refusal(headers: &HeaderMap, allowed: &[String]) -> Option<String> {
    let host = String::from_utf8_lossy(headers.get(HOST)?.as_bytes());
    let name = bare(&host);
    let is_ours = is_local(&name) || allowed.iter().any(|ours| bare(ours) == name);
    (!is_ours && is_from_browser(headers)).then(|| {
        format!(
            "This page is not served to browsers under the name {name:?}, since another web site \
             could read the flows that way. Open it by its IP address or as localhost. If that is \
             the name of your own proxy, start `dropsketch watch` with `--allow-host {name}`.\n"
        )
    })
}

/// A host without its port and its final dot, in lower case.
fn bare(host: &str) -> String {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    };
    name.trim_end_matches('.').to_ascii_lowercase()
}

/// Whether no DNS server has a say in where `name` leads.
fn is_local(name: &str) -> bool {
    let in_brackets = name.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
    name == "localhost"
        || name.ends_with(".localhost")
        || name.parse::<Ipv4Addr>().is_ok()
        || in_brackets.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
}

/// A site's script can change `User-Agent`, but it cannot remove `Accept-Language`, nor add a header
/// that starts with `Sec-`.
fn is_from_browser(headers: &HeaderMap) -> bool {
    let has = |name: &str| headers.contains_key(name);
    // The `fetch` of Node.js sends `Accept-Language` too. A browser sends both of these or neither.
    let is_node = has("sec-fetch-mode") && !has("sec-fetch-site");
    let agent = headers.get(USER_AGENT).and_then(|it| it.to_str().ok());
    has(ACCEPT_LANGUAGE.as_str()) && !is_node
        || has(ORIGIN.as_str())
        || agent.is_some_and(|agent| agent.starts_with("Mozilla/") && !agent.contains("PowerShell"))
}
