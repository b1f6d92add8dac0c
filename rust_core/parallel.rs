//! Work split into chunks whose bounds never depend on the number of threads.

use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

/// Rows that a thread takes at a time.
pub const CHUNK: usize = 8192;
/// Rows that a kernel holds in the first-level cache at a time.
pub const BLOCK: usize = 256;

static THREADS: AtomicUsize = AtomicUsize::new(1);
/// Keyed by process as well as size, because a forked child inherits no threads.
static POOLS: Mutex<Vec<(u32, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

pub fn set_threads(threads: usize) {
    THREADS.store(threads.max(1), Ordering::Relaxed);
}

pub fn threads() -> usize {
    THREADS.load(Ordering::Relaxed)
}

fn pool() -> Option<Arc<ThreadPool>> {
    let (threads, process) = (threads(), std::process::id());
    if threads == 1 {
        return None;
    }
    let mut pools = POOLS.lock().ok()?;
    if let Some((_, pool)) = pools.iter().find(|(id, p)| *id == process && p.current_num_threads() == threads)
    {
        return Some(pool.clone());
    }
    let pool = Arc::new(ThreadPoolBuilder::new().num_threads(threads).build().ok()?);
    pools.push((process, pool.clone()));
    Some(pool)
}

/// Applies `work` to each item, and returns the results in order.
pub fn map<I: Send, T: Send>(items: Vec<I>, work: impl Fn(I) -> T + Sync + Send) -> Vec<T> {
    match if items.len() > 1 { pool() } else { None } {
        Some(pool) => pool.install(|| items.into_par_iter().map(work).collect()),
        None => items.into_iter().map(work).collect(),
    }
}

pub fn split(rows: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(size).map(move |start| start..(start + size).min(rows.end))
}

/// Every `stride`-th block of a chunk, counted from the first row of all.
pub fn blocks(chunk: Range<usize>, stride: usize) -> impl Iterator<Item = Range<usize>> {
    split(chunk, BLOCK).filter(move |rows| (rows.start / BLOCK).is_multiple_of(stride))
}

/// Adds up, in chunk order, the `width` sums that `work` accumulates over each chunk.
pub fn sum(rows: usize, width: usize, work: impl Fn(Range<usize>, &mut [f64]) + Sync + Send) -> Vec<f64> {
    // Wide sums take longer chunks, so that the partial results stay within 128 MB.
    let size = CHUNK * (rows.div_ceil(CHUNK) * width).div_ceil(1 << 24).max(1);
    let parts = map(split(0..rows, size).collect(), |chunk| {
        let mut part = vec![0.0; width];
        work(chunk, &mut part);
        part
    });
    let mut total = vec![0.0; width];
    for part in parts {
        total.iter_mut().zip(part).for_each(|(t, p)| *t += p);
    }
    total
}

/// Lets `work` write each chunk of `out`.
pub fn fill<V: Send, T: Send>(
    out: &mut [V],
    work: impl Fn(Range<usize>, &mut [V]) -> T + Sync + Send,
) -> Vec<T> {
    map(split(0..out.len(), CHUNK).zip(out.chunks_mut(CHUNK)).collect(), |(rows, part)| work(rows, part))
}

/// Lets `work` write each chunk of several columns of one length.
pub fn fill_columns<T: Send>(
    out: &mut [&mut [f64]],
    work: impl Fn(Range<usize>, Vec<&mut [f64]>) -> T + Sync + Send,
) -> Vec<T> {
    let rows = out.first().map_or(0, |column| column.len());
    let mut chunks: Vec<_> = split(0..rows, CHUNK).map(|rows| (rows, Vec::new())).collect();
    for column in out {
        chunks.iter_mut().zip(column.chunks_mut(CHUNK)).for_each(|(chunk, part)| chunk.1.push(part));
    }
    map(chunks, |(rows, parts)| work(rows, parts))
}

/// A column read block by block. A single value stands for every row.
pub struct Reader<'a> {
    values: &'a [f64],
    constant: [f64; BLOCK],
}

impl<'a> Reader<'a> {
    pub fn new(values: &'a [f64]) -> Self {
        Reader { values, constant: [values.first().copied().unwrap_or(0.0); BLOCK] }
    }

    #[inline(always)]
    pub fn block(&self, rows: &Range<usize>) -> &[f64] {
        if self.values.len() == 1 { &self.constant[..rows.len()] } else { &self.values[rows.clone()] }
    }
}
