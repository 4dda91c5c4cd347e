//! Runs mathematics away from the async threads.
//!
//! Each task has a rayon pool to itself. In a shared pool, a thread that waits for its own subtask steals
//! other work, so a two-millisecond ask could end up behind a minute of someone's fit. With a pool each, the operating
//! system shares out the cores, and niceness says who comes first.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::error::{Code, Error, Result};
use crate::limits::MIB;

/// Tasks that may wait for each pool before more are shed.
const WAITING_PER_POOL: usize = 64;
pub const BACKGROUND_NICENESS: i32 = 10;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Locks a mutex whose contents stay sound even if a holder panicked.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A set of pools for one kind of work. They are made as needed and kept.
pub struct ComputePools {
    name: &'static str,
    niceness: i32,
    threads: usize,
    idle: Arc<Mutex<Vec<Arc<ThreadPool>>>>,
    running: Arc<Semaphore>,
    admitted: Semaphore,
}

impl ComputePools {
    pub fn new(name: &'static str, pools: usize, threads: usize, niceness: i32) -> Self {
        let (running, admitted) = (Arc::new(Semaphore::new(pools)), Semaphore::new(pools * WAITING_PER_POOL));
        Self { name, niceness, threads, idle: Arc::default(), running, admitted }
    }

    /// Runs `work` in a free pool. Once begun, it runs to its end even if this future is dropped.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let _place = self.admitted.try_acquire().map_err(|_| overloaded())?;
        let permit = self.running.clone().acquire_owned().await.map_err(Error::internal)?;
        let spare = lock(&self.idle).pop();
        let pool = spare.map_or_else(|| self.new_pool(), Ok)?;
        let (sender, receiver) = oneshot::channel();
        let (idle, returned) = (self.idle.clone(), pool.clone());
        pool.spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(work));
            lock(&idle).push(returned);
            drop(permit);
            let _ = sender.send(result.unwrap_or_else(|_| Err(Error::internal("a computation panicked"))));
        });
        receiver.await.map_err(Error::internal)?
    }

    fn new_pool(&self) -> Result<Arc<ThreadPool>> {
        let (name, niceness) = (self.name, self.niceness);
        let builder = ThreadPoolBuilder::new().num_threads(self.threads).stack_size(8 * MIB);
        let pool = builder.thread_name(move |_| name.into()).start_handler(move |_| yield_priority(niceness)).build();
        pool.map(Arc::new).map_err(|_| overloaded())
    }
}

fn yield_priority(niceness: i32) {
    // Only on Linux does niceness belong to the thread; elsewhere it would slow the whole process.
    if cfg!(target_os = "linux") && niceness > 0 {
        let _ = rustix::process::nice(niceness);
    }
}

pub fn overloaded() -> Error {
    Error::new(Code::Overloaded, "The service has more work than it can queue. Try again shortly.")
}

/// Runs plain, single-threaded work whose time grows with `size` bytes: in place if that is small.
pub async fn sized<T: Send + 'static>(size: usize, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if size <= 16 << 10 { work() } else { tokio::task::spawn_blocking(work).await? }
}

/// Freeing gigabytes takes long enough to keep it off the async threads.
pub fn discard<T: Send + 'static>(value: Option<T>) {
    if value.is_some() {
        tokio::task::spawn_blocking(move || drop(value));
    }
}

/// An amount of memory that tasks borrow from, waiting their turn when it is used up.
pub struct MemoryBudget {
    free: Arc<Semaphore>,
    total_mib: u32,
}

impl MemoryBudget {
    pub fn new(bytes: usize) -> Self {
        let total_mib = u32::try_from(bytes / MIB).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(total_mib as usize)), total_mib }
    }

    /// Less than a mebibyte is free of charge, so small tasks never wait behind large ones.
    pub async fn borrow(&self, bytes: usize) -> Result<OwnedSemaphorePermit> {
        let mib = u32::try_from(bytes / MIB).unwrap_or(u32::MAX).min(self.total_mib);
        match self.free.clone().try_acquire_many_owned(mib) {
            Ok(permit) => Ok(permit),
            Err(_) => self.free.clone().acquire_many_owned(mib).await.map_err(Error::internal),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_is_an_error_and_the_pool_lives_on() {
        let pools = ComputePools::new("test", 1, 1, 0);
        assert_eq!(pools.run::<()>(|| panic!("on purpose")).await.unwrap_err().code, Code::Internal);
        assert_eq!(pools.run(|| Ok(7)).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn work_beyond_the_queue_is_shed() {
        let pools = ComputePools::new("test", 1, 1, 0);
        let (release, released) = std::sync::mpsc::channel::<()>();
        let mut blocker = Box::pin(pools.run(move || Ok(released.recv().is_err())));
        assert!(futures_util::poll!(&mut blocker).is_pending());
        let mut waiting: Vec<_> = (1..WAITING_PER_POOL).map(|_| Box::pin(pools.run(|| Ok(())))).collect();
        for task in &mut waiting {
            assert!(futures_util::poll!(task).is_pending());
        }
        assert_eq!(pools.run(|| Ok(())).await.unwrap_err().code, Code::Overloaded);
        drop(release);
        assert!(futures_util::future::try_join_all(waiting).await.is_ok());
    }
}
