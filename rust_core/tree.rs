//! One regression tree on a loss's derivatives, which always splits the leaf that gains most (Ke et al. 2017).
//!
//! With G and H the sums of a leaf's gradients and Hessians, its value −G / (H + λ) lowers the loss by
//! half of G² / (H + λ).

use crate::bins::Table;
use crate::parallel::BLOCK;
use crate::simd::Block;
use std::ops::Range;

/// A gradient and a Hessian, or their sums.
pub type Pair = [f64; 2];

#[derive(Clone, Copy)]
pub struct Shape {
    pub most_leaves: usize,
    pub most_depth: usize,
    /// A leaf's rows are reckoned from its share of the Hessian, so that rows of little weight count little.
    pub least_rows: usize,
    pub least_hessian: f64,
    /// λ
    pub ridge: f64,
}

/// Split k sends those of a leaf's rows that lie above the edge to the new leaf k + 1.
struct Split {
    leaf: usize,
    column: usize,
    edge: f64,
}

pub struct Tree {
    splits: Vec<Split>,
    pub values: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Candidate {
    gain: f64,
    column: usize,
    /// The last bin that stays.
    bin: usize,
    above: Pair,
}

struct Leaf {
    /// Its stretch of the ordered rows.
    rows: Range<usize>,
    depth: usize,
    total: Pair,
    histogram: Vec<Pair>,
    /// The columns with a split that gains. The leaf's children search no others.
    useful: Vec<usize>,
    best: Option<Candidate>,
}

fn minus(a: Pair, b: Pair) -> Pair {
    [a[0] - b[0], a[1] - b[1]]
}

impl Shape {
    fn gain(&self, [gradient, hessian]: Pair) -> f64 {
        gradient * gradient / (hessian + self.ridge)
    }
}

impl Leaf {
    fn new(rows: Range<usize>, depth: usize, total: Pair, useful: Vec<usize>) -> Self {
        Leaf { rows, depth, total, histogram: Vec::new(), useful, best: None }
    }

    fn can_split(&self, shape: &Shape) -> bool {
        self.depth < shape.most_depth && self.rows.len() >= 2 * shape.least_rows
    }

    /// Finds the best split. Ties go to the first column.
    fn search(&mut self, table: &Table, shape: &Shape) {
        let candidates = self.useful.iter().filter_map(|&column| self.best_in(column, table, shape));
        let candidates: Vec<Candidate> = candidates.collect();
        self.useful = candidates.iter().map(|candidate| candidate.column).collect();
        self.best =
            candidates.into_iter().reduce(|best, next| if next.gain > best.gain { next } else { best });
    }

    /// Ties go to the highest edge.
    fn best_in(&self, column: usize, table: &Table, shape: &Shape) -> Option<Candidate> {
        let binned = &table.columns[column];
        let rows_per_hessian = self.rows.len() as f64 / self.total[1];
        let (unsplit, least_rows) = (shape.gain(self.total), shape.least_rows as i32);
        let (mut above, mut rows_above, mut best, mut most) = ([0.0; 2], 0_i32, None, unsplit);
        for (bin, next) in self.histogram[binned.start + 1..][..binned.edges.len()].iter().enumerate().rev() {
            above = [above[0] + next[0], above[1] + next[1]];
            rows_above += (next[1] * rows_per_hessian + 0.5) as i32;
            let below = minus(self.total, above);
            if rows_above < least_rows || above[1] < shape.least_hessian {
                continue;
            }
            if self.rows.len() as i32 - rows_above < least_rows || below[1] < shape.least_hessian {
                break;
            }
            // Few splits come near the best so far, and that can be seen without dividing.
            let (lower, upper) = (below[1] + shape.ridge, above[1] + shape.ridge);
            if below[0] * below[0] * upper + above[0] * above[0] * lower < 0.999_999 * most * lower * upper {
                continue;
            }
            let gain = shape.gain(below) + shape.gain(above);
            if gain > most {
                (most, best) = (gain, Some(Candidate { gain: gain - unsplit, column, bin, above }));
            }
        }
        best
    }
}

/// Moves the rows in bins above `last` to the end, keeping their order. Returns how many stay before them.
fn partition(rows: &mut [u32], bins: &[u8], last: usize, spare: &mut [u32]) -> usize {
    let (mut stay, mut moved) = (0, 0);
    for place in 0..rows.len() {
        // Each row is written to both sides, since a branch here would be guessed wrong half the time.
        let row = rows[place];
        (rows[stay], spare[moved]) = (row, row);
        let moves = usize::from(bins[row as usize] as usize > last);
        (stay, moved) = (stay + 1 - moves, moved + moves);
    }
    rows[stay..].copy_from_slice(&spare[..moved]);
    stay
}

impl Tree {
    /// The tree, the rows in the order of its leaves, and each leaf's stretch of them.
    pub fn grow(table: &Table, pairs: &[Pair], shape: &Shape) -> (Tree, Vec<u32>, Vec<Range<usize>>) {
        let mut order: Vec<u32> = (0..pairs.len() as u32).collect();
        let mut spare = vec![0; pairs.len()];
        let total = pairs.iter().fold([0.0; 2], |sum, pair| [sum[0] + pair[0], sum[1] + pair[1]]);
        let mut root = Leaf::new(0..pairs.len(), 0, total, (0..table.columns.len()).collect());
        if root.can_split(shape) {
            root.histogram = table.histogram(&order, pairs, total);
            root.search(table, shape);
        }
        let (mut leaves, mut splits) = (vec![root], Vec::new());
        while leaves.len() < shape.most_leaves {
            let candidates = leaves.iter().enumerate().filter_map(|(k, leaf)| Some((k, leaf.best?)));
            let best = candidates.reduce(|best, next| if next.1.gain > best.1.gain { next } else { best });
            let Some((k, best)) = best else { break };
            let (is_last, column) = (leaves.len() + 1 == shape.most_leaves, &table.columns[best.column]);
            let Leaf { rows, depth, total, histogram, useful, .. } = &mut leaves[k];
            let middle = rows.start + partition(&mut order[rows.clone()], &column.bins, best.bin, &mut spare);
            let mut below =
                Leaf::new(rows.start..middle, *depth + 1, minus(*total, best.above), useful.clone());
            let mut above = Leaf::new(middle..rows.end, *depth + 1, best.above, useful.clone());
            let (small, large) = if below.rows.len() < above.rows.len() {
                (&mut below, &mut above)
            } else {
                (&mut above, &mut below)
            };
            if !is_last && large.can_split(shape) {
                // Only the smaller child is counted. The larger is what that leaves of the parent.
                small.histogram = table.histogram(&order[small.rows.clone()], pairs, small.total);
                large.histogram = std::mem::take(histogram);
                large
                    .histogram
                    .iter_mut()
                    .zip(&small.histogram)
                    .for_each(|(all, part)| *all = minus(*all, *part));
                small.search(table, shape);
                large.search(table, shape);
            }
            splits.push(Split { leaf: k, column: best.column, edge: column.edges[best.bin] });
            leaves[k] = below;
            leaves.push(above);
        }
        let values = leaves.iter().map(|leaf| -leaf.total[0] / (leaf.total[1] + shape.ridge)).collect();
        (Tree { splits, values }, order, leaves.into_iter().map(|leaf| leaf.rows).collect())
    }

    /// Adds the tree's values for a block of rows. Every row meets every split, so that none needs a branch.
    #[inline(always)]
    pub fn add_to(&self, x: &[Block], out: &mut [f64]) {
        let mut leaves = [0_u64; BLOCK];
        for (new, split) in (1..).zip(&self.splits) {
            for (leaf, &value) in leaves.iter_mut().zip(&x[split.column].0) {
                *leaf = if (*leaf == split.leaf as u64) & (value > split.edge) { new } else { *leaf };
            }
        }
        out.iter_mut().zip(&leaves).for_each(|(sum, &leaf)| *sum += self.values[leaf as usize]);
    }
}
