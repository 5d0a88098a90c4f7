//! From an address to a client of its protocol.

use std::time::Duration;

use super::protocol::Switch;
use super::{SwitchError, bfrt, p4runtime, thrift};
use crate::config::{Protocol, SwitchConfig};

/// A way to reach the switches of a config.
#[async_trait::async_trait]
pub trait Connector: Send + Sync {
    /// A client of the switch called `name`, whose calls end within `timeout`.
    async fn connect(
        &self,
        name: &str,
        switch: &SwitchConfig,
        timeout: Duration,
    ) -> Result<Box<dyn Switch>, SwitchError>;
}

/// Reaches each switch over the network, by the protocol of its address.
#[derive(Clone, Copy, Debug, Default)]
pub struct ByAddress;

#[async_trait::async_trait]
impl Connector for ByAddress {
    async fn connect(
        &self,
        _: &str,
        switch: &SwitchConfig,
        timeout: Duration,
    ) -> Result<Box<dyn Switch>, SwitchError> {
        Ok(match switch.address.protocol {
            Protocol::P4Runtime => Box::new(p4runtime::connect(switch, timeout).await?),
            Protocol::Thrift => Box::new(thrift::connect(switch, timeout).await?),
            Protocol::BfRuntime => Box::new(bfrt::connect(switch, timeout).await?),
        })
    }
}
