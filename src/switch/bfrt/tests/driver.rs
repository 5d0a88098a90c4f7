//! A BF Runtime server that behaves as the open driver's source says, and can be made to fail.
//!
//! The crate in `interop/` compiles it too, and checks it with another client.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use prost::Message;
use tokio::net::TcpListener;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::TcpListenerStream;
use tonic::codegen::BoxStream;
use tonic::{Code, Request, Response, Status, Streaming};

use super::chip::Program;
use super::wire::bf_runtime_server::{BfRuntime, BfRuntimeServer};
use super::wire::set_forwarding_pipeline_config_request::Action;
use super::{requests, rich, wire};

#[derive(Default)]
pub struct State {
    pub programs: Vec<Program>,
    /// The client that holds the bind.
    pub bound: Option<u32>,
    /// The id of every client that has called.
    pub clients: BTreeSet<u32>,
    /// How often the programs were sent.
    pub descriptions: usize,
    /// The profiles of the last load.
    pub profiles: Vec<wire::forwarding_pipeline_config::Profile>,
    pub faults: Faults,
    subscribed: BTreeSet<u32>,
    /// The clients whose session is in a call.
    busy: BTreeSet<u32>,
}

#[derive(Default)]
pub struct Faults {
    /// The positions at which the chip fails, in the next batch that has them all.
    pub failing: BTreeSet<usize>,
    /// The time that each call takes.
    pub delay: Duration,
    /// Leaves every call unanswered.
    pub hangs: bool,
    /// Makes a load fail, which the driver does not report.
    pub restart_fails: bool,
    /// Turns the reply to a read into the messages that are sent.
    pub tamper: Option<fn(wire::ReadResponse) -> Vec<wire::ReadResponse>>,
}

#[derive(Clone)]
pub struct Driver {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Driver {
    /// Serves `programs` on a free port of loopback, until the runtime ends.
    pub async fn start(programs: Vec<Program>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = State {
            programs,
            ..State::default()
        };
        let driver = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::new(Mutex::new(state)),
        };
        let service = BfRuntimeServer::new(driver.clone()).max_decoding_message_size(usize::MAX);
        let connections = TcpListenerStream::new(listener)
            .map(|socket| socket.inspect(|socket| drop(socket.set_nodelay(true))));
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, connections));
        driver
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Runs one call in the session of `client`, which can be in only one at a time.
    async fn session<T>(
        &self,
        client: u32,
        call: impl FnOnce(&mut State) -> Result<T, Status>,
    ) -> Result<Response<T>, Status> {
        struct Busy<'a>(&'a Driver, u32);
        impl Drop for Busy<'_> {
            fn drop(&mut self) {
                self.0.state().busy.remove(&self.1);
            }
        }
        if self.state().faults.hangs {
            std::future::pending::<()>().await;
        }
        if !self.state().busy.insert(client) {
            return Err(Status::unavailable("the session is in use"));
        }
        let _busy = Busy(self, client);
        let delay = self.state().faults.delay;
        tokio::time::sleep(delay).await;
        let mut state = self.state();
        state.clients.insert(client);
        call(&mut state).map(Response::new)
    }
}

impl State {
    /// Runs `each` on the items of a batch, and gives the status of the call.
    fn batch<T>(
        &mut self,
        (target, p4_name): (Option<wire::TargetDevice>, &str),
        items: Vec<T>,
        mut each: impl FnMut(&mut Program, T) -> Result<(), Status>,
    ) -> Result<Option<Status>, Status> {
        let target = target.unwrap_or_default();
        let named = |program: &&mut Program| target.device_id == 0 && program.name == p4_name;
        let Some(program) = self.programs.iter_mut().find(named) else {
            return Err(Status::not_found(format!(
                "Unable to obtain BF_RT info for ({p4_name}) Object not found"
            )));
        };
        let long_enough = self.faults.failing.last() < Some(&items.len());
        let failing = if long_enough {
            std::mem::take(&mut self.faults.failing)
        } else {
            BTreeSet::new()
        };
        let mut errors = BTreeMap::new();
        for (index, item) in items.into_iter().enumerate() {
            let result = if failing.contains(&index) {
                Err(Status::unknown("HW update failed"))
            } else if target.pipe_id != 0xffff {
                Err(Status::invalid_argument("the table is symmetric"))
            } else {
                each(program, item)
            };
            errors.extend(result.err().map(|error| (index, error)));
        }
        // There is one result for each item, but only up to the last that failed.
        let detail = |index| {
            let error = errors.get(&index).map(|error| wire::Error {
                canonical_code: error.code().into(),
                message: error.message().into(),
            });
            rich::Any {
                type_url: "type.googleapis.com/bfrt_proto.Error".into(),
                value: error.unwrap_or_default().encode_to_vec(),
            }
        };
        Ok(errors.keys().last().map(|&last| {
            let status = rich::Status {
                code: Code::Unknown.into(),
                message: "Error Status".into(),
                details: (0..=last).map(detail).collect(),
            };
            Status::with_details(
                Code::Unknown,
                &status.message,
                status.encode_to_vec().into(),
            )
        }))
    }

    fn bind(&mut self, client: u32, name: &str) -> Result<(), Status> {
        if !self.subscribed.contains(&client) {
            return Err(Status::unavailable("Unknown client"));
        }
        if let Some(owner) = self.bound {
            return Err(Status::already_exists(format!(
                "Client ID {owner} already owns this P4"
            )));
        }
        if !self.programs.iter().any(|program| program.name == name) {
            return Err(Status::not_found("Failed to find BfRtInfo"));
        }
        self.bound = Some(client);
        Ok(())
    }
}

#[tonic::async_trait]
impl BfRuntime for Driver {
    type ReadStream = BoxStream<wire::ReadResponse>;
    type StreamChannelStream = BoxStream<wire::StreamMessageResponse>;

    async fn write(
        &self,
        request: Request<wire::WriteRequest>,
    ) -> Result<Response<wire::WriteResponse>, Status> {
        let request = request.into_inner();
        self.session(request.client_id, |state| {
            let status = state.batch(
                (request.target, &request.p4_name),
                request.updates,
                requests::write,
            )?;
            status.map_or(Ok(wire::WriteResponse {}), Err)
        })
        .await
    }

    async fn read(
        &self,
        request: Request<wire::ReadRequest>,
    ) -> Result<Response<Self::ReadStream>, Status> {
        let request = request.into_inner();
        self.session(request.client_id, |state| {
            let mut entities = Vec::new();
            let status = state.batch(
                (request.target, &request.p4_name),
                request.entities,
                |program, wanted| {
                    entities.extend(requests::read(program, wanted)?);
                    Ok(())
                },
            )?;
            let replies =
                state.faults.tamper.unwrap_or(|reply| vec![reply])(wire::ReadResponse { entities });
            let messages = replies.into_iter().map(Ok).chain(status.map(Err));
            Ok(Box::pin(tokio_stream::iter(messages)) as Self::ReadStream)
        })
        .await
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<wire::SetForwardingPipelineConfigRequest>,
    ) -> Result<Response<wire::SetForwardingPipelineConfigResponse>, Status> {
        let request = request.into_inner();
        self.session(request.client_id, |state| {
            if request.action() == Action::Bind {
                state.bind(request.client_id, &request.config[0].p4_name)?;
            } else if !state.faults.restart_fails {
                let programs = request.config.iter();
                state.programs = programs
                    .map(|config| Program::new(&config.p4_name, &config.bfruntime_info))
                    .collect();
                state.profiles = request.config[0].profiles.clone();
            }
            Ok(wire::SetForwardingPipelineConfigResponse {})
        })
        .await
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<wire::GetForwardingPipelineConfigRequest>,
    ) -> Result<Response<wire::GetForwardingPipelineConfigResponse>, Status> {
        self.session(request.get_ref().client_id, |state| {
            state.descriptions += 1;
            let config = |program: &Program| wire::ForwardingPipelineConfig {
                p4_name: program.name.clone(),
                bfruntime_info: program.json.clone(),
                profiles: state.profiles.clone(),
            };
            Ok(wire::GetForwardingPipelineConfigResponse {
                config: state.programs.iter().map(config).collect(),
                non_p4_config: Some(wire::get_forwarding_pipeline_config_response::NonP4Config {
                    bfruntime_info: br#"{"tables": []}"#.to_vec(),
                }),
            })
        })
        .await
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<wire::StreamMessageRequest>>,
    ) -> Result<Response<Self::StreamChannelStream>, Status> {
        let driver = self.clone();
        let replies = request.into_inner().map(move |request| {
            driver.state().subscribed.insert(request?.client_id);
            Ok(wire::StreamMessageResponse {
                subscribe: Some(wire::Subscribe {
                    status: Some(rich::Status::default()),
                }),
            })
        });
        Ok(Response::new(Box::pin(replies)))
    }
}
