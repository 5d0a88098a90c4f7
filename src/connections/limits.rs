//! Which connections to close.

use std::cmp::Reverse;
use std::time::Duration;

use tokio::time::Instant;

use super::connection::Activity;

/// The time that a new connection has to send its first request, TLS included.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// A connection keeps its place this long however many come after it, so that it can send a request.
const GRACE: Duration = Duration::from_millis(200);
/// The most new connections, and also the most used ones, where descriptors are plenty.
const MOST: usize = 128;

/// A connection is *new* until it has sent a request, and *used* from then on.
///
/// Each kind has its own room, so no number of new connections can push out a used one.
pub(super) struct Limits {
    /// The most connections of each kind.
    pub room: usize,
    /// How long a used connection may go without a request or a reply.
    pub quiet: Option<Duration>,
}

impl Limits {
    /// Limits that leave three quarters of the process's descriptors for its other work.
    pub fn new(quiet: Option<Duration>) -> Self {
        let room = (descriptors() / 8).clamp(2, MOST);
        Self { room, quiet }
    }

    /// The positions in `open`, which has the oldest first, of the connections to close at `now`.
    pub fn to_close(&self, open: &[Activity], now: Instant) -> Vec<usize> {
        let (mut closing, kept): (Vec<_>, Vec<_>) =
            (0..open.len()).partition(|&at| self.is_overdue(&open[at], now));
        let (new, mut used): (Vec<_>, Vec<_>) =
            (kept.into_iter()).partition(|&at| open[at].last_request.is_none());

        let oldest = &new[..new.len().saturating_sub(self.room)];
        closing.extend((oldest.iter()).filter(|&&at| now >= open[at].accepted + GRACE));

        // Those that have been idle for longest go first. If all are busy, the newest go.
        used.sort_by_key(|&at| match open[at].open_calls {
            0 => (false, open[at].last_request, Reverse(at)),
            _ => (true, None, Reverse(at)),
        });
        closing.extend(&used[..used.len().saturating_sub(self.room)]);
        closing
    }

    fn is_overdue(&self, activity: &Activity, now: Instant) -> bool {
        let Some(request) = activity.last_request else {
            return now >= activity.accepted + FIRST_REQUEST;
        };
        let is_quiet = |limit| now >= request.max(activity.last_write) + limit;
        activity.open_calls == 0 && self.quiet.is_some_and(is_quiet)
    }
}

/// How many files this process may have open.
fn descriptors() -> usize {
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: the call only fills in `limit`.
        if unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) } == 0 {
            return limit.rlim_cur.try_into().unwrap_or(usize::MAX);
        }
    }
    usize::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is closed at `now`, of connections that are each given as the time of its accept, of its
    /// last request and of our last write, and its open calls. Times are in milliseconds.
    fn closed(quiet: Option<u64>, now: u64, open: &[(u64, Option<u64>, u64, usize)]) -> Vec<usize> {
        let start = Instant::now();
        let at = |time| start + Duration::from_millis(time);
        let activity = |&(accepted, request, write, open_calls): &(_, Option<_>, _, _)| Activity {
            accepted: at(accepted),
            last_request: request.map(at),
            last_write: at(write),
            open_calls,
        };
        let quiet = quiet.map(Duration::from_millis);
        Limits { room: 2, quiet }.to_close(&Vec::from_iter(open.iter().map(activity)), at(now))
    }

    #[test]
    fn only_a_request_keeps_a_connection_past_the_deadline() {
        // The answer to an HTTP/2 preface is a write, but no request.
        let open = [(0, Some(5), 5, 0), (0, None, 9_999, 0)];
        assert_eq!(closed(None, 9_999, &open), [0; 0]);
        assert_eq!(closed(None, 10_000, &open), [1]);
        assert_eq!(closed(None, 3_600_000, &open), [1]);
    }

    #[test]
    fn a_quiet_connection_is_closed_but_not_a_slow_reply() {
        let open = [(0, Some(5), 5, 0), (0, Some(5), 900, 0), (0, Some(5), 0, 1)];
        assert_eq!(closed(Some(1000), 1005, &open), [0]);
    }

    #[test]
    fn new_connections_push_out_only_the_oldest_new_ones() {
        let new = |accepted| (accepted, None, accepted, 0);
        let open = [(0, Some(0), 0, 0), new(10), new(20), new(30), new(40)];
        assert_eq!(closed(None, 100, &open), [0; 0]);
        assert_eq!(closed(None, 215, &open), [1]);
        assert_eq!(closed(None, 900, &open), [1, 2]);
    }

    #[test]
    fn used_connections_never_push_out_an_older_one_with_a_stream() {
        let used = |request, calls| (0, Some(request), request, calls);
        let idle = [used(0, 1), used(30, 0), used(10, 0), used(20, 0)];
        assert_eq!(closed(None, 100, &idle), [2, 3]);
        let busy = [used(0, 1), used(30, 1), used(10, 1)];
        assert_eq!(closed(None, 100, &busy), [2]);
    }
}
