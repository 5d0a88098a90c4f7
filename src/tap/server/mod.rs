//! A counter's P4Runtime server.

mod election;
mod p4info;
mod service;
mod store;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::{Connected, TlsConnectInfo};
use tonic::transport::{Certificate, ServerTlsConfig};
use tonic::{Request, Status};

use super::Counter;
use super::source::Source;
use crate::config::{Address, Protocol};
use crate::connections::{Client, Connection, Connections, Listener};
use crate::switch::wire::p4::v1::p4_runtime_server::P4RuntimeServer;
use crate::switch::{SwitchError, grpc};

/// The largest request.
const MAX_REQUEST_BYTES: usize = 1 << 20;
/// The most calls at once on a connection.
const MAX_CALLS: u32 = 128;
/// The time for a TLS handshake, between pings, and for a ping's answer. A controller that has
/// vanished keeps its election id for twice this.
const PATIENCE: Duration = Duration::from_secs(10);

/// How a tap serves P4Runtime. The default is device 0, without TLS.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The device id that requests must name.
    pub device_id: u64,
    /// The tap's certificate and private key, as PEM files, for TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The authority that must have signed each client's certificate, for mutual TLS.
    pub client_ca: Option<PathBuf>,
}

impl ServerOptions {
    fn tls(&self) -> Result<Option<ServerTlsConfig>, SwitchError> {
        let Some((certificate, key)) = &self.identity else {
            return match self.client_ca {
                None => Ok(None),
                Some(_) => Err(SwitchError::Setup {
                    problem: "clients can be checked only with TLS".into(),
                    fix: "give the tap a certificate and a key too".into(),
                }),
            };
        };
        let identity = grpc::read_identity(certificate, key)?;
        let mut tls = ServerTlsConfig::new().identity(identity).timeout(PATIENCE);
        if let Some(ca) = &self.client_ca {
            tls = tls.client_ca_root(Certificate::from_pem(grpc::read_pem(ca, "CERTIFICATE")?));
        }
        Ok(Some(tls))
    }
}

/// A running P4Runtime server. Dropping it closes the listener and every connection.
pub struct Server {
    socket: SocketAddr,
    connections: Connections,
    task: JoinHandle<()>,
}

impl Counter {
    /// Serves P4Runtime on `listener`, in a task of the current Tokio runtime.
    ///
    /// ```
    /// use dropsketch::config::{Config, SwitchConfig, Target};
    /// use dropsketch::switch::{Switch, p4runtime};
    /// use dropsketch::tap::{Counter, ServerOptions};
    /// use dropsketch::{flow::Profile, sketch::Params};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let config = Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2)));
    /// let counter = Counter::new(&config)?;
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let server = counter.serve(listener, &ServerOptions::default())?;
    ///
    /// let switch = SwitchConfig::new(server.address());
    /// let client = p4runtime::connect(&switch, config.timing.timeout).await?;
    /// counter.layout().check_signature(&client.signature().await?)?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn serve(
        &self,
        listener: TcpListener,
        options: &ServerOptions,
    ) -> Result<Server, SwitchError> {
        Server::start(self.clone(), None, listener, options)
    }
}

impl Server {
    pub(super) fn start(
        counter: Counter,
        source: Option<Arc<dyn Source>>,
        listener: TcpListener,
        options: &ServerOptions,
    ) -> Result<Self, SwitchError> {
        let socket = listener.local_addr();
        let socket = socket.map_err(|error| SwitchError::Unreachable(error.to_string()))?;
        let mut builder = tonic::transport::Server::builder()
            .max_concurrent_streams(MAX_CALLS)
            .http2_keepalive_interval(Some(PATIENCE))
            .http2_keepalive_timeout(Some(PATIENCE));
        if let Some(tls) = options.tls()? {
            builder = builder
                .tls_config(tls)
                .map_err(|error| grpc::unusable_tls(&error))?;
        }
        let store = Arc::new(store::Store::new(counter, source));
        let service = P4RuntimeServer::new(service::Service {
            store: store.clone(),
            election: election::Election::new(options.device_id),
        });
        let service = service.max_decoding_message_size(MAX_REQUEST_BYTES);
        // A collector may be quiet for an epoch of any length. The pings find one that has gone.
        let listener = Listener::new(listener, None);
        let connections = listener.connections();
        let incoming = futures::stream::unfold(listener, |listener| async {
            Some((std::io::Result::Ok(listener.next().await.0), listener))
        });
        let serving =
            builder.serve_with_incoming(InterceptedService::new(service, note_call), incoming);
        // Failed accepts are tried again, so serving ends only by being stopped.
        let task = tokio::spawn(async {
            tokio::select! {
                _ = serving => {}
                () = store.watch_lease() => {}
            }
        });
        Ok(Self {
            socket,
            connections,
            task,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> Address {
        Address::of(Protocol::P4Runtime, self.socket)
    }

    /// Closes every connection, and waits until the port is free.
    pub async fn stop(mut self) {
        self.task.abort();
        let _cancelled = (&mut self.task).await;
    }
}

impl Connected for Connection {
    type ConnectInfo = Client;

    fn connect_info(&self) -> Client {
        self.client()
    }
}

/// Tells the listener that the connection of `request` is in use, and gives the request its `Call`.
fn note_call(mut request: Request<()>) -> Result<Request<()>, Status> {
    let extensions = request.extensions_mut();
    let with_tls = extensions.get::<TlsConnectInfo<Client>>();
    let client = with_tls.map(TlsConnectInfo::get_ref).or(extensions.get());
    if let Some(call) = client.map(Client::call) {
        extensions.insert(Arc::new(call));
    }
    Ok(request)
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        self.connections.close();
    }
}
