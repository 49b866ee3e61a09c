//! How much memory a worker may use, and the account that it keeps of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryConsumer, MemoryPool, MemoryReservation};
use hornet_data::Size;
use hornet_logic::{Error, ErrorKind, Result};

/// The program itself, and each thread's buffers for decoding and counting, are not in the account.
const FIXED_OVERHEAD: u64 = 48 << 20;
const THREAD_OVERHEAD: u64 = 16 << 20;

/// What a worker may use of its machine.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Threads that count.
    pub threads: usize,
    /// Bytes for the whole process.
    pub memory: u64,
}

impl Limits {
    /// These limits, or else those of the container or the machine.
    pub fn new(threads: Option<usize>, memory: Option<Size>) -> Self {
        let threads = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self { threads: threads.max(1), memory: memory.map_or_else(system_memory, |size| size.0) }
    }

    /// These limits, lowered to a job's own.
    pub(crate) fn lowered(self, threads: Option<usize>, memory: Option<u64>) -> Self {
        Self {
            threads: self.threads.min(threads.unwrap_or(usize::MAX)).max(1),
            memory: self.memory.min(memory.unwrap_or(u64::MAX)),
        }
    }

    /// The bytes that data may take. An eighth is left for what the allocator wastes.
    pub(crate) fn budget(&self) -> usize {
        let spare = self.memory.saturating_sub(FIXED_OVERHEAD + THREAD_OVERHEAD * self.threads as u64);
        usize::try_from(spare.max(self.memory / 4) / 8 * 7).unwrap_or(usize::MAX)
    }

    pub(crate) fn pool(&self) -> Arc<dyn MemoryPool> {
        Arc::new(GreedyMemoryPool::new(self.budget()))
    }
}

/// The least of the machine's memory and the limits of this process's control groups.
fn system_memory() -> u64 {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let files =
        std::path::Path::new(own).ancestors().map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let files = files.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".to_owned()]);
    let limits = files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok());
    limits.chain(kibibytes("/proc/meminfo", "MemTotal:")).min().unwrap_or(u64::MAX)
}

/// The memory that this process holds now, where the system says.
pub(crate) fn resident_bytes() -> Option<u64> {
    kibibytes("/proc/self/status", "VmRSS:")
}

fn kibibytes(file: &str, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    let number = text.lines().find_map(|line| line.strip_prefix(key))?.trim().strip_suffix("kB")?;
    number.trim().parse::<u64>().ok().map(|number| number * 1024)
}

/// Zeros, for an array that is read or written at random.
pub(crate) fn large<T: Clone + Default>(length: usize) -> Vec<T> {
    let mut zeros = vec![T::default(); length];
    prefer_huge_pages(&mut zeros);
    zeros
}

/// Asks for huge pages, which spare most of the page faults and TLB misses of a large array.
pub(crate) fn prefer_huge_pages<T>(vector: &mut Vec<T>) {
    const PAGE: usize = 4096;
    let (start, bytes) = (vector.as_mut_ptr().cast::<u8>(), vector.capacity() * size_of::<T>());
    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "there is no safe wrapper")]
    if bytes >= 16 << 20 {
        // SAFETY: the range is within the vector's allocation, and the advice changes no byte of it.
        unsafe {
            libc::madvise(start.wrapping_add(start.align_offset(PAGE)).cast(), bytes - 2 * PAGE, libc::MADV_HUGEPAGE)
        };
    }
}

/// Hands freed memory back to the system, which glibc does not do of its own accord.
pub(crate) fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code, reason = "there is no safe wrapper")]
    // SAFETY: `malloc_trim` has no preconditions, takes the allocator's locks and frees no live block.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The part of a worker's pool that one job may take.
#[derive(Debug)]
pub(crate) struct Share {
    pool: Arc<dyn MemoryPool>,
    limit: usize,
    used: AtomicUsize,
}

impl Share {
    pub(crate) fn of(pool: &Arc<dyn MemoryPool>, limit: usize) -> Arc<dyn MemoryPool> {
        Arc::new(Self { pool: Arc::clone(pool), limit, used: AtomicUsize::new(0) })
    }
}

impl MemoryPool for Share {
    fn name(&self) -> &str {
        "share"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.used.fetch_add(additional, Ordering::Relaxed);
        self.pool.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.used.fetch_sub(shrink, Ordering::Relaxed);
        self.pool.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> datafusion::error::Result<()> {
        if self.reserved().saturating_add(additional) > self.limit {
            return Err(datafusion::error::DataFusionError::ResourcesExhausted(exhausted().message));
        }
        self.pool.try_grow(reservation, additional)?;
        self.used.fetch_add(additional, Ordering::Relaxed);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }
}

impl std::fmt::Display for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a share of {} bytes", self.limit)
    }
}

/// Bytes reserved from DataFusion's pool, and returned to it on drop.
#[derive(Debug)]
pub(crate) struct Account(MemoryReservation, Arc<dyn MemoryPool>);

impl Account {
    pub(crate) fn new(pool: &Arc<dyn MemoryPool>) -> Self {
        Self(MemoryConsumer::new("hornet").register(pool), Arc::clone(pool))
    }

    pub(crate) fn pool(&self) -> &Arc<dyn MemoryPool> {
        &self.1
    }

    /// Another account with the same pool, holding room for `count` values.
    pub(crate) fn open<T>(&self, count: usize) -> Result<Self> {
        let account = Self(self.0.new_empty(), Arc::clone(&self.1));
        account.reserve::<T>(count)?;
        Ok(account)
    }

    /// Reserves room for `count` more values, before they are allocated.
    pub(crate) fn reserve<T>(&self, count: usize) -> Result<()> {
        self.0.try_grow(count.saturating_mul(size_of::<T>()).min(isize::MAX as usize)).map_err(|_| exhausted())
    }

    /// Sets the reservation to what a structure that grows by itself now holds.
    pub(crate) fn settle(&self, bytes: usize) -> Result<()> {
        self.0.try_resize(bytes).map_err(|_| exhausted())
    }
}

fn exhausted() -> Error {
    Error::new(ErrorKind::Memory, "the work does not fit in memory; raise --memory-limit")
}
