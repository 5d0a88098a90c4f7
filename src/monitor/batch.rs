//! Joining the calls that many segments make to one switch at the same time.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::switch::SwitchError;

type Answer<A> = Result<A, SwitchError>;

/// With more taps than this on a switch, their questions take a while to come.
const FEW_TAPS: usize = 16;
/// A call then waits until none has come for this long, but at most so many times.
const LULL: Duration = Duration::from_millis(4);
const MOST_LULLS: usize = 12;

/// Questions that wait for the next call. One call is under way at a time.
pub(super) struct Batch<Q, A> {
    waiting: Mutex<Vec<(Q, oneshot::Sender<Answer<A>>)>>,
    turn: tokio::sync::Mutex<()>,
    /// How many taps the switch has.
    taps: usize,
}

impl<Q: Clone, A> Batch<Q, A> {
    pub fn new(taps: usize) -> Self {
        Self {
            waiting: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
            taps,
        }
    }

    /// Lets the tasks that the same clock has woken ask too.
    async fn gather(&self, asked: impl Fn() -> usize) {
        tokio::task::yield_now().await;
        let mut before = 0;
        for _ in (0..MOST_LULLS).filter(|_| self.taps > FEW_TAPS) {
            let now = asked();
            if now >= self.taps || now == std::mem::replace(&mut before, now) {
                break;
            }
            tokio::time::sleep(LULL).await;
        }
    }

    /// The answer to `question`, from a call that begins after it was asked.
    ///
    /// Whoever has the turn runs `call` for all who wait. It gives their answers in order.
    pub async fn ask<F>(&self, question: Q, call: impl Fn(Vec<Q>) -> F) -> Answer<A>
    where
        F: Future<Output = Answer<Vec<A>>>,
    {
        let waiting = || self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        // The question is asked again if the task that took it is cancelled.
        loop {
            let (sender, mut receiver) = oneshot::channel();
            waiting().push((question.clone(), sender));
            let answer = tokio::select! {
                biased;
                answer = &mut receiver => answer,
                _turn = self.turn.lock() => {
                    self.gather(|| waiting().len()).await;
                    let mut taken = std::mem::take(&mut *waiting());
                    taken.retain(|(_, sender)| !sender.is_closed());
                    let (questions, senders): (Vec<_>, Vec<_>) = taken.into_iter().unzip();
                    if !questions.is_empty() {
                        let mut answers = call(questions).await.map(Vec::into_iter);
                        for sender in senders {
                            let next = answers.as_mut().map(|all| all.next().expect("an answer each"));
                            // Nobody waits for the answer to a cancelled question.
                            let _ = sender.send(next.map_err(|error| error.clone()));
                        }
                    }
                    receiver.await
                }
            };
            if let Ok(answer) = answer {
                return answer;
            }
        }
    }
}
