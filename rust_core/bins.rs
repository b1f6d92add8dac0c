//! Columns cut into bins of about equal counts, so that a tree's split search costs one pass over the rows.
//!
//! The bins are those that LightGBM would choose, which lets the tests hold our trees to its.

use crate::design::Design;
use crate::error::{Error, Result, require, require_finite};
use crate::simd::sorted;
use std::array::from_fn;

/// The most rows that the edges are chosen on.
const SAMPLE: usize = 200_000;
const LEAST_IN_A_BIN: usize = 3;
/// Zero has a bin of its own, from −ZERO to ZERO, since it often means "none".
const ZERO: f64 = 1e-35;

/// A distinct value, and how many rows hold it.
type Run = (f64, usize);

pub struct Binned {
    /// A value's bin is the number of edges below it.
    pub edges: Vec<f64>,
    pub bins: Vec<u8>,
    /// The bin with the most rows.
    pub commonest: usize,
    /// Where the column's bins start in a histogram.
    pub start: usize,
}

pub struct Table {
    pub columns: Vec<Binned>,
    /// The length of a histogram.
    pub cells: usize,
    /// `width` histogram cells for each row. The commonest bins are left out, and spare cells fill the gaps.
    entries: Vec<u32>,
    width: usize,
}

impl Table {
    pub fn new(design: &Design, most_bins: usize) -> Result<Self> {
        let rows = design.rows.len();
        require((1..=i32::MAX as usize).contains(&rows), Error::Invalid("there are no rows, or too many"))?;
        require((4..=255).contains(&most_bins), Error::Invalid("a column needs from 4 to 255 bins"))?;
        let (mut values, mut columns, mut cells) = (vec![0.0; rows], Vec::new(), 0);
        let mut uncommon = vec![0; rows];
        for j in 0..design.columns.len() {
            design.gather(j, &(0..rows), 0.0, 1.0, &mut values);
            require_finite(&values, "the features")?;
            let column = Binned::new(&values, most_bins, cells);
            for (count, &bin) in uncommon.iter_mut().zip(&column.bins) {
                *count += usize::from(bin as usize != column.commonest);
            }
            cells += column.edges.len() + 1;
            columns.push(column);
        }
        let width = uncommon.iter().copied().max().unwrap_or(0).max(1);
        let mut entries = (cells as u32..(cells + width) as u32).collect::<Vec<_>>().repeat(rows);
        for (row, entries) in entries.chunks_mut(width).enumerate() {
            let listed = columns.iter().filter(|column| column.bins[row] as usize != column.commonest);
            for (entry, column) in entries.iter_mut().zip(listed) {
                *entry = column.start as u32 + u32::from(column.bins[row]);
            }
        }
        Ok(Table { columns, cells: cells + width, entries, width })
    }

    pub fn rows(&self) -> usize {
        self.entries.len() / self.width
    }

    /// The sums of `pairs` over `rows` in each bin of each column. `total` is their sum over all those rows.
    pub fn histogram(&self, rows: &[u32], pairs: &[[f64; 2]], total: [f64; 2]) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; self.cells];
        for row in rows.iter().map(|&row| row as usize) {
            let pair = pairs[row];
            for &cell in &self.entries[row * self.width..][..self.width] {
                let sum = &mut sums[cell as usize];
                *sum = [sum[0] + pair[0], sum[1] + pair[1]];
            }
        }
        for column in &self.columns {
            let own = &mut sums[column.start..=column.start + column.edges.len()];
            // Four running sums don't wait for each other, as one would.
            let (fours, rest) = own.as_chunks::<4>();
            let counted =
                fours.iter().fold([[0.0; 2]; 4], |a, b| from_fn(|k| [a[k][0] + b[k][0], a[k][1] + b[k][1]]));
            own[column.commonest] =
                counted.iter().chain(rest).fold(total, |rest, sum| [rest[0] - sum[0], rest[1] - sum[1]]);
        }
        sums
    }
}

impl Binned {
    fn new(values: &[f64], most_bins: usize, start: usize) -> Self {
        // Steps of the golden ratio share no period with a file whose arms or visits alternate.
        let spread =
            |k: usize| values[((k as f64 * 0.618_033_988_749_895).fract() * values.len() as f64) as usize];
        let sample = if values.len() > SAMPLE { (0..SAMPLE).map(spread).collect() } else { values.to_vec() };
        let edges = edges(sample, most_bins);
        let bins: Vec<u8> = values.iter().map(|x| edges.partition_point(|edge| edge < x) as u8).collect();
        let mut counts = vec![0; edges.len() + 1];
        bins.iter().for_each(|&bin| counts[bin as usize] += 1);
        let commonest = (0..counts.len()).max_by_key(|&bin| counts[bin]).unwrap_or(0);
        Binned { edges, bins, commonest, start }
    }
}

/// The negative and the positive values share the bins in proportion to their counts.
fn edges(values: Vec<f64>, most_bins: usize) -> Vec<f64> {
    let values = sorted(values.into_iter().filter(|x| x.abs() > ZERO));
    let (negative, positive) = values.split_at(values.partition_point(|&x| x < 0.0));
    let mut edges = Vec::new();
    if !negative.is_empty() {
        let share = negative.len() as f64 / values.len() as f64;
        edges = cuts(negative, ((share * (most_bins - 1) as f64) as usize).max(1));
        edges.push(-ZERO);
    }
    let left = most_bins - 1 - edges.len();
    if !positive.is_empty() && left > 0 {
        edges.push(ZERO);
        edges.extend(cuts(positive, left));
    }
    edges
}

/// Edges halfway between sorted values, for at most `bins` bins.
fn cuts(sorted: &[f64], bins: usize) -> Vec<f64> {
    let runs: Vec<Run> =
        sorted.chunk_by(|a, b| *b <= a.next_up()).map(|run| (run[run.len() - 1], run.len())).collect();
    let ends = if runs.len() <= bins {
        fine_ends(&runs)
    } else {
        even_ends(&runs, sorted.len(), bins.min(sorted.len() / LEAST_IN_A_BIN).max(1))
    };
    ends.into_iter().map(|k| runs[k].0.midpoint(runs[k + 1].0).next_up()).collect()
}

/// The runs that end a bin, when each does so that has rows enough.
fn fine_ends(runs: &[Run]) -> Vec<usize> {
    let mut held = 0;
    let fills = |k: &usize| {
        held += runs[*k].1;
        let full = held >= LEAST_IN_A_BIN;
        held = if full { 0 } else { held };
        full
    };
    (0..runs.len() - 1).filter(fills).collect()
}

/// The same for many runs. One that would fill a bin stands alone, and the rest share the other bins evenly.
fn even_ends(runs: &[Run], rows: usize, bins: usize) -> Vec<usize> {
    let is_heap = |run: &Run| run.1 as f64 >= rows as f64 / bins as f64;
    let (heaps, others): (Vec<Run>, Vec<Run>) = runs.iter().partition(|run| is_heap(run));
    let (mut rows_left, mut bins_left) =
        (others.iter().map(|run| run.1 as f64).sum::<f64>(), (bins - heaps.len()) as f64);
    let (mut ends, mut held, mut fair) = (Vec::new(), 0.0, rows_left / bins_left);
    for (k, pair) in runs.windows(2).enumerate() {
        held += pair[0].1 as f64;
        rows_left -= if is_heap(&pair[0]) { 0.0 } else { pair[0].1 as f64 };
        let enough = if is_heap(&pair[1]) { (fair / 2.0).max(1.0).min(fair) } else { fair };
        if ends.len() + 1 < bins && (is_heap(&pair[0]) || held >= enough) {
            ends.push(k);
            held = 0.0;
            if !is_heap(&pair[0]) {
                bins_left -= 1.0;
                fair = rows_left / bins_left;
            }
        }
    }
    ends
}
