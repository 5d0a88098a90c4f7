//! Joining the calls that many segments make to one switch at the same time.

use std::sync::{Mutex, PoisonError};

use tokio::sync::oneshot;

use crate::switch::SwitchError;

type Answer<A> = Result<A, SwitchError>;

/// Questions that wait for the next call. One call is under way at a time.
pub(super) struct Batch<Q, A> {
    waiting: Mutex<Vec<(Q, oneshot::Sender<Answer<A>>)>>,
    turn: tokio::sync::Mutex<()>,
}

impl<Q, A> Default for Batch<Q, A> {
    fn default() -> Self {
        Self {
            waiting: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
        }
    }
}

impl<Q: Clone, A> Batch<Q, A> {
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
                    // Let the tasks that the same clock has woken ask too.
                    tokio::task::yield_now().await;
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
