//! The client for the Thrift service of BMv2's `simple_switch`.
//!
//! Thrift has neither mastership nor TLS. Names and widths come from the program's JSON, which the
//! switch hands back.

mod program;
mod rpc;
mod scopes;
mod standard;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::SwitchError;
use super::grpc::within;
use super::protocol::Switch;
use crate::codegen::Pipeline;
use crate::config::SwitchConfig;
use crate::target::{Entry, ScopeEntry, ScopeTable, Span};
use standard::Standard;

/// Entries that share one deadline.
const BATCH: usize = 100;

/// A connection to BMv2's Thrift service.
pub struct Client {
    standard: Arc<Mutex<Standard>>,
    timeout: Duration,
}

/// Connects to `switch`, which need not have a program yet. Each call gets `timeout`.
pub async fn connect(switch: &SwitchConfig, timeout: Duration) -> Result<Client, SwitchError> {
    if switch.tls.is_some() {
        return Err(SwitchError::Setup {
            problem: "BMv2's Thrift service has no TLS".into(),
            fix: "remove `tls`, or use a p4runtime:// address".into(),
        });
    }
    within(timeout, async {
        let open = async {
            let address = (switch.address.host.as_str(), switch.address.port);
            let socket = tokio::net::TcpStream::connect(address).await?.into_std()?;
            rpc::Connection::new(socket)
        };
        let connection = open
            .await
            .map_err(|error| SwitchError::Unreachable(error.to_string()))?;
        let client = Client {
            standard: Arc::new(Mutex::new(Standard::new(connection))),
            timeout,
        };
        match client.run(Standard::adopt).await {
            Ok(_) | Err(SwitchError::NoPipeline) => Ok(client),
            Err(error) => Err(error),
        }
    })
    .await
}

impl Client {
    /// Runs `work` on a thread that may block. The thread too stops at the deadline.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Standard) -> Result<T, SwitchError> + Send + 'static,
    ) -> Result<T, SwitchError> {
        let (start, timeout) = (Instant::now(), self.timeout);
        within(timeout, async {
            let mut standard = self.standard.clone().lock_owned().await;
            standard.connection.set_deadline(start, timeout);
            let done = tokio::task::spawn_blocking(move || work(&mut standard)).await;
            done.map_err(|error| SwitchError::Unreachable(error.to_string()))?
        })
        .await
    }

    async fn update(&self, change: standard::Change, entries: &[Entry]) -> Result<(), SwitchError> {
        for batch in entries.chunks(BATCH).map(<[Entry]>::to_vec) {
            self.run(move |standard| standard.update(change, &batch))
                .await?;
        }
        Ok(())
    }
}

#[async_trait::async_trait]
impl Switch for Client {
    async fn load(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        let json = pipeline.binary.clone();
        self.run(move |standard| standard.load(json)).await
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        self.run(|standard| standard.adopt()?.schema.signature())
            .await
    }

    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError> {
        let table = table.to_owned();
        self.run(move |standard| standard.read_table(&table)).await
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(standard::Change::Write, entries).await
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(standard::Change::Modify, entries).await
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(standard::Change::Delete, entries).await
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        self.run(move |standard| standard.read_scopes(table)).await
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        for batch in old.chunks(BATCH).map(<[_]>::to_vec) {
            self.run(move |standard| standard.delete_scopes(&batch))
                .await?;
        }
        for batch in new.chunks(BATCH).map(<[_]>::to_vec) {
            self.run(move |standard| standard.add_scopes(&batch))
                .await?;
        }
        Ok(())
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let (spans, asked) = (spans.to_vec(), Instant::now());
        self.run(move |standard| standard.read_registers(&spans, asked))
            .await
    }
}
