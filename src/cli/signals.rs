//! The signals that end a command which otherwise runs for ever.

use std::time::Duration;

use futures::future::{Fuse, FusedFuture, FutureExt, LocalBoxFuture};
#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// How long a command that has been told to stop waits for output that nobody may be reading.
const LAST_OUTPUT: Duration = Duration::from_secs(1);

/// The request to stop, which is remembered once it has come.
pub struct Stop(Fuse<LocalBoxFuture<'static, ()>>);

impl Stop {
    pub fn at(request: impl Future<Output = ()> + 'static) -> Self {
        Self(request.boxed_local().fuse())
    }

    /// Waits for the request, unless it has already come.
    pub async fn requested(&mut self) {
        if !self.0.is_terminated() {
            (&mut self.0).await;
        }
    }

    /// Waits for `output` to be written, but only briefly once the request has come.
    pub async fn wait_for<T>(&mut self, output: impl Future<Output = T>) -> Option<T> {
        let given_up = async {
            self.requested().await;
            tokio::time::sleep(LAST_OUTPUT).await;
        };
        tokio::select! {
            biased;
            done = output => Some(done),
            () = given_up => None,
        }
    }
}

/// Lets Ctrl-C and SIGTERM kill the process again, which may yet block while it prints an error.
pub fn stop_catching() {
    #[cfg(unix)]
    for kind in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the default action runs no code of ours.
        unsafe { libc::signal(kind, libc::SIG_DFL) };
    }
}

/// Ends at Ctrl-C, or at the signal with which a service manager stops a program.
pub fn interruption() -> miette::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    return any_of(&[SignalKind::interrupt(), SignalKind::terminate()]);
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// Ends at a hangup too, for a command that must undo something when its terminal closes.
#[cfg(target_os = "linux")]
pub fn interruption_or_hangup() -> miette::Result<impl Future<Output = ()>> {
    any_of(&[
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ])
}

/// Ends at a hangup too, unless the command was started to ignore that, as by `nohup`.
pub fn interruption_or_heeded_hangup() -> miette::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        // SAFETY: zero is valid for every field, and with no new action the call only reads.
        let is_ignored = unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGHUP, std::ptr::null(), &raw mut action);
            action.sa_sigaction == libc::SIG_IGN
        };
        let kinds = [
            SignalKind::interrupt(),
            SignalKind::terminate(),
            SignalKind::hangup(),
        ];
        any_of(&kinds[..3 - usize::from(is_ignored)])
    }
    #[cfg(not(unix))]
    interruption()
}

/// Catches `kinds` from now on, and ends at the first of them.
#[cfg(unix)]
fn any_of(kinds: &[SignalKind]) -> miette::Result<impl Future<Output = ()> + use<>> {
    let streams: Result<Vec<_>, _> = kinds.iter().map(|&kind| signal(kind)).collect();
    let mut streams = streams.map_err(|error| miette::miette!("cannot catch signals: {error}"))?;
    Ok(async move {
        let arrivals = streams.iter_mut().map(|stream| Box::pin(stream.recv()));
        futures::future::select_all(arrivals).await;
    })
}
