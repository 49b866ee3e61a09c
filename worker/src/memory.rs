//! How much memory a worker may use, as a DataFusion memory pool.

use std::path::Path;
use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryLimit, MemoryPool, MemoryReservation};
use hornet_data::{Size, from_datafusion};
use hornet_logic::Result;

use crate::context::Context;

const EXHAUSTED: &str = "the work does not fit in memory; raise --memory-limit";
/// The program itself, and each thread's buffers for decoding and counting, are not in the pool.
const FIXED_OVERHEAD: u64 = 56 << 20;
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
    /// These limits, or else those of the container or the machine. Threads are fewer if memory is short.
    pub fn new(threads: Option<usize>, memory: Option<Size>) -> Self {
        let threads = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self { threads: threads.max(1), memory: memory.map_or_else(system_memory, |size| size.0) }.affordable()
    }

    /// These limits, lowered to a job's own.
    pub(crate) fn lowered(self, threads: Option<usize>, memory: Option<u64>) -> Self {
        Self {
            threads: self.threads.min(threads.unwrap_or(usize::MAX)).max(1),
            memory: self.memory.min(memory.unwrap_or(u64::MAX)),
        }
        .affordable()
    }

    /// Past two, threads may take a third of what the program leaves, so that data has the rest.
    fn affordable(self) -> Self {
        let most = self.memory.saturating_sub(FIXED_OVERHEAD) / 3 / THREAD_OVERHEAD;
        Self { threads: self.threads.min(usize::try_from(most).unwrap_or(usize::MAX).max(2)), ..self }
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
    let limit = group_limit(Path::new("/sys/fs/cgroup"), &groups);
    limit.into_iter().chain(kibibytes("/proc/meminfo", "MemTotal:")).min().unwrap_or(u64::MAX)
}

/// The least limit of a process's groups and of those above them, in either version of the hierarchy.
fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let limits = [("", "memory.max"), ("memory", "memory.limit_in_bytes")].map(|(controller, file)| {
        let own = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
            controllers.split(',').any(|own| own == controller).then_some(path)
        });
        let limit = |group: &Path| std::fs::read_to_string(root.join(controller).join(group).join(file)).ok();
        Path::new(own.unwrap_or_default()).ancestors().filter_map(|group| limit(group)?.trim().parse().ok()).min()
    });
    limits.into_iter().flatten().min()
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
    let start = vector.as_mut_ptr().cast::<u8>();
    let bytes = vector.capacity() * size_of::<T>();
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

/// Under a small limit, has glibc return each large block when it is freed. Left to itself it keeps tens of
/// megabytes of them for each thread, which is quicker, and which only a large limit has room for.
pub(crate) fn keep_no_freed_blocks_if_tight(limits: Limits) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code, reason = "there is no safe wrapper")]
    if limits.memory / (limits.threads as u64 + 1) < 256 << 20 {
        // SAFETY: `mallopt` takes the allocator's lock, and this setting only chooses where later blocks come from.
        unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20) };
    }
}

/// The part of a worker's pool that one job may take.
#[derive(Debug)]
pub(crate) struct JobPool {
    worker: Arc<dyn MemoryPool>,
    job: GreedyMemoryPool,
    limit: usize,
}

impl JobPool {
    pub(crate) fn new(worker: Arc<dyn MemoryPool>, limit: usize) -> Self {
        Self { worker, job: GreedyMemoryPool::new(limit), limit }
    }
}

impl MemoryPool for JobPool {
    fn name(&self) -> &str {
        "job"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.job.grow(reservation, additional);
        self.worker.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.job.shrink(reservation, shrink);
        self.worker.shrink(reservation, shrink);
    }

    /// An operator that can spill does so at a third of the limit, and leaves the rest to those that cannot.
    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> datafusion::error::Result<()> {
        let must_spill = reservation.consumer().can_spill() && reservation.size() + additional > self.limit / 3;
        let is_granted = !must_spill
            && self.job.try_grow(reservation, additional).is_ok()
            && self
                .worker
                .try_grow(reservation, additional)
                .inspect_err(|_| self.job.shrink(reservation, additional))
                .is_ok();
        if is_granted { Ok(()) } else { Err(DataFusionError::ResourcesExhausted(EXHAUSTED.to_owned())) }
    }

    /// What the job cannot have: its own reservations, or more if other jobs have filled the worker's pool.
    fn reserved(&self) -> usize {
        let MemoryLimit::Finite(limit) = self.worker.memory_limit() else { return self.job.reserved() };
        self.job.reserved().max(self.limit.saturating_sub(limit.saturating_sub(self.worker.reserved())))
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

impl std::fmt::Display for JobPool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a job's {} bytes", self.limit)
    }
}

/// DataFusion's reservation, in values and with our errors. Memory is reserved before it is allocated.
#[derive(Debug)]
pub(crate) struct Reservation(MemoryReservation, Arc<dyn MemoryPool>);

impl Reservation {
    pub(crate) fn new(context: &Context, name: &str) -> Self {
        Self(context.reservation(name), Arc::clone(&context.runtime.memory_pool))
    }

    #[cfg(test)]
    pub(crate) fn unlimited() -> Self {
        let pool = Limits { threads: 1, memory: u64::MAX }.pool();
        Self(datafusion::execution::memory_pool::MemoryConsumer::new("test").register(&pool), pool)
    }

    pub(crate) fn new_empty(&self) -> Self {
        Self(self.0.new_empty(), Arc::clone(&self.1))
    }

    /// Another reservation, for `count` values.
    pub(crate) fn try_new_for<T>(&self, count: usize) -> Result<Self> {
        let other = self.new_empty();
        other.try_grow_for::<T>(count).map(|()| other)
    }

    /// The same for a cache that work can do without. It never takes more than a quarter of what is free.
    pub(crate) fn new_if_spare<T>(&self, count: usize) -> Option<Self> {
        let MemoryLimit::Finite(limit) = self.1.memory_limit() else { return self.try_new_for::<T>(count).ok() };
        let is_spare = count.saturating_mul(size_of::<T>()) <= limit.saturating_sub(self.1.reserved()) / 4;
        is_spare.then(|| self.try_new_for::<T>(count).ok()).flatten()
    }

    pub(crate) fn try_grow_for<T>(&self, count: usize) -> Result<()> {
        self.0.try_grow(count.saturating_mul(size_of::<T>()).min(isize::MAX as usize)).map_err(from_datafusion)
    }

    /// Follows a structure that grows by itself.
    pub(crate) fn try_resize(&self, bytes: usize) -> Result<()> {
        self.0.try_resize(bytes).map_err(from_datafusion)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_a_nested_control_group_is_found() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("memory/memory.limit_in_bytes", "900\n"),
            ("memory/a/memory.limit_in_bytes", "300\n"),
            ("memory/a/b/memory.limit_in_bytes", "500\n"),
            ("c/memory.max", "200\n"),
            ("c/d/memory.max", "max\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), limit).unwrap();
        }
        let limits = ["5:cpu:/c\n4:cpuacct,memory:/a/b\n0::/", "0::/c/d", "4:memory:/elsewhere"];
        assert_eq!(limits.map(|groups| group_limit(root.path(), groups)), [300, 200, 900].map(Some));
    }

    #[test]
    fn many_cores_leave_a_small_limit_room_for_data() {
        let threads = |mebibytes: u64| Limits::new(Some(32), Some(Size(mebibytes << 20))).threads;
        assert_eq!([threads(8), threads(192), threads(512), threads(2048)], [2, 2, 9, 32]);
        assert_eq!(Limits { threads: 32, memory: u64::MAX }.lowered(None, Some(512 << 20)).threads, 9);
    }
}
