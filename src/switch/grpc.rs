//! Channels, deadlines and statuses, for any gRPC client.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use prost::Message;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};

use super::wire::google::rpc;
use crate::config::{SwitchConfig, Tls};
use crate::switch::SwitchError;

/// The largest trailers accepted. A failed batch has a status there for each update.
const MAX_TRAILER_BYTES: u32 = 4 << 20;
/// How tonic words a reply that is over the client's limit.
const TOO_LARGE: &str = "message length too large";
/// How much of a switch's own words goes into an error.
const MAX_QUOTE_CHARS: usize = 300;

/// Connects to `switch`, with TLS if its config has any.
pub(crate) async fn channel(
    switch: &SwitchConfig,
    timeout: Duration,
) -> Result<Channel, SwitchError> {
    let scheme = if switch.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let mut endpoint = Endpoint::from_shared(format!("{scheme}://{}", switch.address.authority()))
        .map_err(|error| SwitchError::Unreachable(root_cause(&error)))?
        .tcp_nodelay(true)
        .tcp_keepalive(Some(Duration::from_secs(15)))
        .http2_max_header_list_size(MAX_TRAILER_BYTES);
    if let Some(tls) = &switch.tls {
        endpoint = endpoint
            .tls_config(client_tls(tls, &switch.address.host)?)
            .map_err(|error| unusable_tls(&error))?;
    }
    within(timeout, async {
        let connected = endpoint.connect().await;
        connected.map_err(|error| {
            let cause = root_cause(&error);
            let mut steps = causes(&error).map(ToString::to_string);
            let before_tls = steps.any(|step| step.starts_with("tcp ") || step.starts_with("dns "));
            if switch.tls.is_none() || before_tls {
                return SwitchError::Unreachable(cause);
            }
            SwitchError::Unreachable(format!("the TLS handshake failed: {cause}"))
        })
    })
    .await
}

fn client_tls(tls: &Tls, host: &str) -> Result<ClientTlsConfig, SwitchError> {
    let mut config = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(read_pem(&tls.ca, "CERTIFICATE")?))
        .domain_name(tls.server_name.as_deref().unwrap_or(host));
    if let Some((certificate, key)) = &tls.identity {
        config = config.identity(read_identity(certificate, key)?);
    }
    Ok(config)
}

/// A certificate chain and its private key, from PEM files.
pub(crate) fn read_identity(certificate: &Path, key: &Path) -> Result<Identity, SwitchError> {
    Ok(Identity::from_pem(
        read_pem(certificate, "CERTIFICATE")?,
        read_pem(key, "PRIVATE KEY")?,
    ))
}

/// The file at `path`, which must have a PEM block whose label ends in `label`.
pub(crate) fn read_pem(path: &Path, label: &str) -> Result<Vec<u8>, SwitchError> {
    let text = std::fs::read(path).map_err(|error| SwitchError::Setup {
        problem: format!("cannot read {}: {error}", path.display()),
        fix: "correct the path in the TLS settings".into(),
    })?;
    if String::from_utf8_lossy(&text).contains(&format!("{label}-----")) {
        return Ok(text);
    }
    Err(SwitchError::Setup {
        problem: format!("{} holds no {}", path.display(), label.to_lowercase()),
        fix: format!("name a PEM file with a line `-----BEGIN {label}-----`"),
    })
}

/// The TLS library turned down the files or the server name.
pub(crate) fn unusable_tls(error: &(dyn Error + 'static)) -> SwitchError {
    SwitchError::Setup {
        problem: format!("the TLS settings cannot be used: {}", root_cause(error)),
        fix: "check that the key is unencrypted and belongs to the certificate".into(),
    }
}

/// Runs `call`, and gives up after `timeout`.
pub(crate) async fn within<T>(
    timeout: Duration,
    call: impl Future<Output = Result<T, SwitchError>>,
) -> Result<T, SwitchError> {
    let result = tokio::time::timeout(timeout, call).await;
    result.unwrap_or(Err(SwitchError::Timeout(timeout)))
}

/// Adds the likely reason to the `error` of the first call on a new channel to `switch`.
pub(crate) fn first_call_error(switch: &SwitchConfig, error: SwitchError) -> SwitchError {
    let SwitchError::Unreachable(cause) = error else {
        return error;
    };
    let reason = match switch.tls {
        None => "it does not speak gRPC, or it needs TLS",
        Some(_) => "it may need a client certificate from an authority that it trusts",
    };
    SwitchError::Unreachable(format!(
        "it took the connection but not a call, so {reason} ({cause})"
    ))
}

/// What `status` means in any gRPC protocol. Match the codes of your own protocol first.
pub(crate) fn error(status: &Status) -> SwitchError {
    let message = quote(status.message());
    // Only a status that was made on this side has a source.
    if let Some(source) = status.source() {
        return SwitchError::Unreachable(root_cause(source));
    }
    match status.code() {
        Code::Unavailable | Code::Cancelled => SwitchError::Unreachable(message),
        Code::OutOfRange if message.contains(TOO_LARGE) => {
            let sizes = message.split(TOO_LARGE).last().unwrap_or_default();
            SwitchError::BadReply(format!("it is too large{sizes}"))
        }
        Code::Internal if message.starts_with("failed to decode") => SwitchError::BadReply(message),
        Code::Unimplemented if message.is_empty() => {
            SwitchError::BadReply("it speaks gRPC, but does not have this call".into())
        }
        code => refusal(code, &message),
    }
}

/// The messages of one reply add up to more than `limit` bytes.
pub(crate) fn too_large(limit: usize) -> Status {
    Status::out_of_range(format!("{TOO_LARGE}: the limit is {limit} bytes"))
}

/// A request, or one update of a batch, was turned down.
pub(crate) fn refusal(code: Code, message: &str) -> SwitchError {
    SwitchError::Refused(format!("{} ({code:?})", quote(message)).trim().to_owned())
}

/// The details of a failed batch, each decoded as `M`. Empty unless all of them decode.
pub(crate) fn details<M: Message + Default>(status: &Status) -> Vec<M> {
    let details = rpc::Status::decode(status.details()).map_or(Vec::new(), |rich| rich.details);
    let decoded = details.iter().map(|detail| M::decode(&*detail.value));
    decoded.collect::<Result<_, _>>().unwrap_or_default()
}

/// Text from a switch, made short and safe for a terminal.
pub(crate) fn quote(text: &str) -> String {
    let printable = |letter: char| if letter.is_control() { ' ' } else { letter };
    text.chars().take(MAX_QUOTE_CHARS).map(printable).collect()
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    quote(&causes(error).last().unwrap_or(error).to_string())
}
