//! A thread for calls that can only block.

use std::sync::{Arc, mpsc};
use std::{io, thread};

use mio::Waker;
use parking_lot::Mutex;

/// Does one job at a time off the loop, and wakes it with the answer. The thread ends with this.
pub(super) struct Worker<Job, Answer> {
    jobs: mpsc::SyncSender<Job>,
    answer: Arc<Mutex<Option<Answer>>>,
}

impl<Job: Send + 'static, Answer: Send + 'static> Worker<Job, Answer> {
    pub fn spawn(
        name: &str,
        waker: &Arc<Waker>,
        mut work: impl FnMut(Job) -> Answer + Send + 'static,
    ) -> io::Result<Self> {
        let (jobs, inbox) = mpsc::sync_channel(1);
        let answer = Arc::new(Mutex::new(None));
        let (cell, waker) = (answer.clone(), waker.clone());
        thread::Builder::new().name(name.into()).spawn(move || {
            inbox.iter().try_for_each(|job| {
                let answer = work(job);
                *cell.lock() = Some(answer);
                waker.wake()
            })
        })?;
        Ok(Self { jobs, answer })
    }

    /// Does nothing if a job is waiting already.
    pub fn ask(&self, job: Job) {
        let _ = self.jobs.try_send(job);
    }

    /// The newest answer, once.
    pub fn take(&self) -> Option<Answer> {
        self.answer.lock().take()
    }
}
