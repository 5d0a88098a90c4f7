//! The six calls of P4Runtime.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use super::election::Election;
use super::store::Store;
use crate::connections::Call;
use crate::switch::wire::p4::v1 as p4;

use p4::get_forwarding_pipeline_config_request::ResponseType;
use p4::set_forwarding_pipeline_config_request::Action;

/// Entities in one message of a reply, which keeps it far below gRPC's usual limit of 4 MiB.
const ENTITIES_A_MESSAGE: usize = 4096;

pub(super) struct Service {
    pub store: Arc<Store>,
    pub election: Arc<Election>,
}

type Reply<T> = Result<Response<T>, Status>;

impl Service {
    /// Runs `work`, off the runtime if it may wait for sockets or for `nft`.
    async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        if self.store.source.is_none() {
            return work(&self.store);
        }
        let store = self.store.clone();
        let done = tokio::task::spawn_blocking(move || work(&store)).await;
        done.map_err(|error| Status::internal(error.to_string()))?
    }
}

#[async_trait::async_trait]
impl p4::p4_runtime_server::P4Runtime for Service {
    type ReadStream = BoxStream<'static, Result<p4::ReadResponse, Status>>;
    type StreamChannelStream = BoxStream<'static, Result<p4::StreamMessageResponse, Status>>;

    async fn capabilities(
        &self,
        _: Request<p4::CapabilitiesRequest>,
    ) -> Reply<p4::CapabilitiesResponse> {
        Ok(Response::new(p4::CapabilitiesResponse {
            p4runtime_api_version: "1.3.0".into(),
        }))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::GetForwardingPipelineConfigResponse> {
        self.election.check_device(request.get_ref().device_id)?;
        let p4info = match request.get_ref().response_type() {
            ResponseType::All | ResponseType::P4infoAndCookie => self.store.p4info.clone(),
            ResponseType::CookieOnly | ResponseType::DeviceConfigAndCookie => Vec::new(),
        };
        let cookie = self.store.cookie;
        let config = Some(p4::ForwardingPipelineConfig {
            p4info,
            p4_device_config: Vec::new(),
            cookie: Some(p4::forwarding_pipeline_config::Cookie { cookie }),
        });
        Ok(Response::new(p4::GetForwardingPipelineConfigResponse {
            config,
        }))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::SetForwardingPipelineConfigResponse> {
        let request = request.into_inner();
        self.election.check_device(request.device_id)?;
        self.election
            .check_primary(request.election_id, &request.role)?;
        let action = request.action();
        self.store
            .verify(&request.config.unwrap_or_default().p4info)?;
        match action {
            Action::Verify => {}
            Action::VerifyAndCommit => self.with_store(Store::reset).await?,
            Action::Unspecified => {
                return Err(Status::unimplemented(
                    "a tap has only VERIFY and VERIFY_AND_COMMIT",
                ));
            }
        }
        Ok(Response::new(p4::SetForwardingPipelineConfigResponse {}))
    }

    async fn read(&self, request: Request<p4::ReadRequest>) -> Reply<Self::ReadStream> {
        let request = request.into_inner();
        self.election.check_device(request.device_id)?;
        let found = self
            .with_store(|store| store.read(request.entities))
            .await?;
        let mut found = found.map(|entity| p4::Entity {
            entity: Some(entity),
        });
        let messages = std::iter::from_fn(move || {
            let entities: Vec<_> = found.by_ref().take(ENTITIES_A_MESSAGE).collect();
            (!entities.is_empty()).then_some(Ok(p4::ReadResponse { entities }))
        });
        Ok(Response::new(futures::stream::iter(messages).boxed()))
    }

    async fn write(&self, request: Request<p4::WriteRequest>) -> Reply<p4::WriteResponse> {
        let request = request.into_inner();
        self.election.check_device(request.device_id)?;
        self.election
            .check_primary(request.election_id, &request.role)?;
        if request.atomicity != i32::from(p4::write_request::Atomicity::ContinueOnError) {
            return Err(Status::unimplemented("a tap has only CONTINUE_ON_ERROR"));
        }
        self.with_store(move |store| store.write(&request.updates))
            .await?;
        Ok(Response::new(p4::WriteResponse {}))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        // The stream keeps the call, so that its connection counts as busy for as long as it lasts.
        let call = request.extensions().get::<Arc<Call>>().cloned();
        let replies = self.election.join(request.into_inner());
        let replies = replies.inspect(move |_| _ = call.as_ref());
        Ok(Response::new(replies.boxed()))
    }
}
