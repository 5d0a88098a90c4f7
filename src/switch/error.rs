//! Why a call to a switch failed, in no protocol's terms.

use std::time::Duration;

use crate::sketch::ParamsError;
use crate::target::SignatureError;

/// A call to a switch failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum SwitchError {
    /// There is no connection, or it broke.
    #[error("cannot reach it: {0}")]
    #[diagnostic(help("check that it is running, and its address and TLS settings in the config"))]
    Unreachable(String),
    /// It did not answer in time.
    #[error("it did not answer within {0:?}")]
    #[diagnostic(help(
        "check its load and the protocol of its address, or raise `timeout` in the config"
    ))]
    Timeout(Duration),
    /// It runs no program.
    #[error("it has no pipeline")]
    #[diagnostic(help("load one with `dropsketch deploy`"))]
    NoPipeline,
    /// Its program was replaced during the call.
    #[error("its pipeline was replaced")]
    #[diagnostic(help("run the command again"))]
    Reloaded,
    /// Its program lacks the table, action or register with this name.
    #[error("its program has no `{0}`")]
    #[diagnostic(help(
        "include dropsketch.p4 in the program, and load it with `dropsketch deploy`"
    ))]
    Missing(String),
    /// Its program was generated from another config.
    #[error(transparent)]
    #[diagnostic(help("use the config that the program came from, or run `dropsketch deploy`"))]
    OtherProgram(#[from] SignatureError),
    /// Another controller is the primary P4Runtime client.
    #[error("another controller is its primary P4Runtime client")]
    #[diagnostic(help(
        "use its thrift:// address, which needs no mastership, or set `election_id` to take over"
    ))]
    NotPrimary,
    /// In-band reads went unanswered.
    #[error("{0} read probes got no reply")]
    #[diagnostic(help(
        "start simple_switch_grpc with `-- --cpu-port N`, where N is `cpu_port` in the config"
    ))]
    ProbesLost(usize),
    /// It turned the request down.
    #[error("it refused: {0}")]
    Refused(String),
    /// Its reply breaks the protocol or a size limit.
    #[error("its reply is not valid: {0}")]
    #[diagnostic(help("check that the address has the right protocol and port"))]
    BadReply(String),
    /// The setup cannot work, for a reason that the user can remove.
    #[error("{problem}")]
    #[diagnostic(help("{fix}"))]
    Setup {
        /// What is wrong.
        problem: String,
        /// What to do about it.
        fix: String,
    },
}

impl SwitchError {
    /// What to do about it. A host has no pipeline to load and no other protocol to try, so it
    /// gets advice of its own.
    pub(crate) fn advice(&self, is_host: bool) -> Option<String> {
        let for_host = match self {
            Self::Unreachable(_) => {
                "check that `dropsketch tap` runs there, and its `--listen` and TLS flags against the config"
            }
            Self::Timeout(_) => {
                "check its load and the path to it, or raise `timeout` in the config"
            }
            Self::NoPipeline | Self::Missing(_) | Self::ProbesLost(_) | Self::BadReply(_) => {
                "check that its address is that of a `dropsketch tap` of this release"
            }
            Self::OtherProgram(_) => "restart its `dropsketch tap` with this config",
            Self::NotPrimary => "stop the other collector, or set `election_id` to take over",
            Self::Reloaded | Self::Refused(_) | Self::Setup { .. } => "",
        };
        if is_host && !for_host.is_empty() {
            return Some(for_host.to_owned());
        }
        miette::Diagnostic::help(self).map(|help| help.to_string())
    }
}

impl From<ParamsError> for SwitchError {
    fn from(ParamsError { problem, fix, .. }: ParamsError) -> Self {
        Self::Setup { problem, fix }
    }
}
