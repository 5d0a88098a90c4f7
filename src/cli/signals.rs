//! The signals that end a command which otherwise runs for ever.

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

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
