//! The terms of multivariate adaptive regression splines (Friedman 1991).
//!
//! Knots lie on a grid of quantiles. Each candidate keeps its sums against the orthonormal basis, so
//! a new basis vector costs one binned pass for each parent and variable, whatever the number of knots.

use crate::design::Design;
use crate::error::{Error, Result, require, require_finite};
use crate::parallel;
use crate::pruning::{self, Sums};
use crate::simd::{add_scaled, dot, sorted};
use std::array::from_fn;
use std::cmp::Reverse;

const KNOTS: usize = 32;
/// Basis vectors that one pass can take out.
const GROUP: usize = 8;
/// A candidate is new if the basis leaves at least this share of its sum of squares.
const NEW: f64 = 1e-8;
/// With more variables than this, an interaction's parent keeps only its most promising ones, in the
/// spirit of fast MARS (Friedman 1993).
const MANY_VARIABLES: usize = 32;
const PROMISING: usize = 12;
/// Then no more candidates for interactions than this stay in the search.
const MOST_INTERACTIONS: usize = 96;

/// `max(0, direction · (x − knot))`, or `x − knot` when the direction is zero.
pub type Factor = (usize, f64, i8);

pub struct Settings {
    pub degree: usize,
    pub max_terms: usize,
    pub penalty: f64,
    /// The forward pass stops when a step explains less than this share of the variance.
    pub threshold: f64,
}

struct Variable {
    /// Less the median, which keeps the sums accurate.
    values: Vec<f64>,
    median: f64,
    knots: Vec<f64>,
    /// How many knots lie below each value.
    bins: Vec<u8>,
    /// The rows away from the median, which for an indicator are few.
    unusual: Vec<u32>,
}

impl Variable {
    fn new(design: &Design, column: usize) -> Result<Self> {
        let rows = design.rows.len();
        let mut values = vec![0.0; rows];
        design.gather(column, &(0..rows), 0.0, 1.0, &mut values);
        require_finite(&values, "the features")?;
        let sorted = sorted(values.iter().step_by(rows.div_ceil(1024)).copied());
        let median = sorted[sorted.len() / 2];
        let mut knots: Vec<f64> = (1..KNOTS).map(|k| sorted[k * sorted.len() / KNOTS] - median).collect();
        knots.dedup();
        values.iter_mut().for_each(|x| *x -= median);
        let bins = values.iter().map(|x| knots.partition_point(|knot| knot < x) as u8).collect();
        Ok(Variable { unusual: non_zero(&values), values, median, knots, bins })
    }

    /// The sums of `N` quantities over a term's rows above each knot. Entry zero covers all its rows.
    ///
    /// The first few quantities have known `totals`, and the rest vanish at the median. So no row there
    /// need be read.
    #[inline(always)]
    fn sums_above<const N: usize>(
        &self,
        term: &Term,
        totals: &[f64],
        of: impl Fn(usize, f64) -> [f64; N],
    ) -> [[f64; N]; KNOTS] {
        let skips = self.unusual.len() < term.support.len();
        let (pairs, rest) = if skips { &self.unusual } else { &term.support }.as_chunks::<2>();
        // Rows take turns between two tables, so that neighbours in one bin don't wait for each other.
        let (mut sums, mut others) = ([[0.0; N]; KNOTS], [[0.0; N]; KNOTS]);
        let (bins, values) = (&self.bins[..], &self.values[..self.bins.len()]);
        for pair in pairs {
            for (table, row) in [(&mut sums, pair[0] as usize), (&mut others, pair[1] as usize)] {
                let new = of(row, values[row]);
                add_scaled(&mut table[bins[row] as usize % KNOTS], 1.0, &new);
            }
        }
        for row in rest.iter().map(|&row| row as usize) {
            add_scaled(&mut sums[bins[row] as usize % KNOTS], 1.0, &of(row, values[row]));
        }
        add_scaled(sums.as_flattened_mut(), 1.0, others.as_flattened());
        for (i, total) in totals.iter().enumerate().filter(|_| skips) {
            let unread = sums.iter().fold(*total, |left, sum| left - sum[i]);
            sums[self.knots.partition_point(|&knot| knot < 0.0)][i] += unread;
        }
        for bin in (1..KNOTS).rev() {
            let above = sums[bin];
            add_scaled(&mut sums[bin - 1], 1.0, &above);
        }
        sums
    }
}

fn non_zero(values: &[f64]) -> Vec<u32> {
    (0..values.len() as u32).filter(|&row| values[row as usize] != 0.0).collect()
}

/// A basis function, scaled by the root of each row's weight.
struct Term {
    factors: Vec<Factor>,
    values: Vec<f64>,
    support: Vec<u32>,
    /// Its products with the basis vectors up to its own. It is orthogonal to the later ones.
    coordinates: Vec<f64>,
}

/// A candidate column's sums, less what the basis explains.
#[derive(Clone, Copy, Default)]
struct Column {
    original: f64,
    squares: f64,
    with_line: f64,
    with_residual: f64,
}

impl Column {
    fn gain(&self) -> f64 {
        if self.squares > NEW * self.original { self.with_residual.powi(2) / self.squares } else { 0.0 }
    }
}

/// A parent times a variable: the line, and the upper hinge at each knot with enough rows on both sides.
struct Family {
    parent: usize,
    variable: usize,
    line: Column,
    hinges: Vec<(usize, Column)>,
    absorbed: usize,
}

impl Family {
    /// `totals` are the parent's rows, its sum of squares, and its product with the residual.
    fn new(search: &Search, parent: usize, totals: [f64; 3], variable: usize) -> Option<Self> {
        let (term, x) = (&search.terms[parent], &search.variables[variable]);
        let sums = x.sums_above(
            term,
            &totals,
            #[inline(always)]
            |row, x| {
                let value = term.values[row];
                let (square, product) = (value * value, value * search.residual[row]);
                [f64::from(value != 0.0), square, product, square * x, square * x * x, product * x]
            },
        );
        let column = |[_, s0, r0, s1, s2, r1]: [f64; 6], knot: f64| {
            let squares = s2 - 2.0 * knot * s1 + knot * knot * s0;
            Column {
                original: s2 + knot * knot * s0,
                squares,
                with_line: s2 - knot * s1,
                with_residual: r1 - knot * r0,
            }
        };
        // Friedman's end span, doubled inside interactions, where the edges are sparser.
        let span = (3.0 + (20.0 * search.variables.len() as f64).log2()) * if parent > 0 { 2.0 } else { 1.0 };
        let roomy = |k: &usize| sums[k + 1][0] >= span && sums[0][0] - sums[k + 1][0] >= span;
        let hinges: Vec<_> =
            (0..x.knots.len()).filter(roomy).map(|k| (k, column(sums[k + 1], x.knots[k]))).collect();
        // An interaction's slope needs that room too, or it rests on a few rows and extrapolates wildly.
        let usable = parent == 0 || !hinges.is_empty();
        usable.then(|| Family { parent, variable, line: column(sums[0], 0.0), hinges, absorbed: 0 })
    }

    /// Takes out the next `K` basis vectors, or those that are left, in one pass. `N` is twice `K`.
    #[inline(always)]
    fn absorb<const K: usize, const N: usize>(&mut self, search: &Search, is_new: bool) {
        let (term, x) = (&search.terms[self.parent], &search.variables[self.variable]);
        let (group, first) = (&search.interleaved[self.absorbed / GROUP][..], self.absorbed % GROUP / K * K);
        let start = self.absorbed / K * K;
        let totals: [f64; K] = from_fn(|v| term.coordinates.get(start + v).copied().unwrap_or(0.0));
        let sums: [[f64; N]; KNOTS] = x.sums_above(
            term,
            &totals,
            #[inline(always)]
            |row, x| {
                let (value, vectors) = (term.values[row], &group[row][first..first + K]);
                let mut products = [0.0; N];
                for v in 0..K {
                    (products[v], products[K + v]) = (value * vectors[v], value * x * vectors[v]);
                }
                products
            },
        );
        let end = search.basis.len().min(start + K);
        for v in self.absorbed - start..end - start {
            let (along_line, explained) = (sums[0][K + v], search.basis[start + v].1);
            let remove = |column: &mut Column, along: f64| {
                column.squares -= along * along;
                column.with_line -= along * along_line;
                // A new family was summed against a residual that is already orthogonal to the basis.
                column.with_residual -= if is_new { 0.0 } else { along * explained };
            };
            remove(&mut self.line, along_line);
            for (k, hinge) in &mut self.hinges {
                remove(hinge, sums[*k + 1][K + v] - x.knots[*k] * sums[*k + 1][v]);
            }
        }
        self.absorbed = end;
    }

    /// The best gain and its knot. A knot has to gain `knot_cost` more than the line alone does.
    fn best(&self, knot_cost: f64) -> (f64, Option<usize>) {
        let (line, line_gain) = (self.line, self.line.gain());
        let beyond_line = |hinge: &Column| {
            let slope = if line_gain > 0.0 { hinge.with_line / line.squares } else { 0.0 };
            let with_residual = hinge.with_residual - slope * line.with_residual;
            Column { squares: hinge.squares - slope * hinge.with_line, with_residual, ..*hinge }.gain()
        };
        let knots =
            self.hinges.iter().map(|(k, hinge)| (line_gain + beyond_line(hinge) - knot_cost, Some(*k)));
        knots.fold((line_gain, None), |best, next| if next.0 > best.0 { next } else { best })
    }
}

vectorised! {
    /// Takes the basis vectors that were added since the last call out of a family's sums.
    fn catch_up(family: &mut Family, search: &Search) {
        let is_new = family.absorbed == 0;
        while family.absorbed < search.basis.len() {
            if is_new {
                family.absorb::<GROUP, { 2 * GROUP }>(search, is_new);
            } else {
                family.absorb::<4, 8>(search, is_new);
            }
        }
    }
}

/// Keeps the main effects, and the interactions that gain most.
fn keep_best(families: &mut Vec<Family>, interactions: usize) {
    // The bits of a gain, which is never negative, are in its order.
    families.sort_by_cached_key(|family| (family.parent > 0, Reverse(family.best(0.0).0.to_bits())));
    families.truncate(families.partition_point(|family| family.parent == 0) + interactions);
}

struct Search {
    variables: Vec<Variable>,
    terms: Vec<Term>,
    /// Orthonormal vectors, each with the part of the response that it explains.
    basis: Vec<(Vec<f64>, f64)>,
    /// The same vectors in groups, with a row's values side by side.
    interleaved: Vec<Vec<[f64; GROUP]>>,
    residual: Vec<f64>,
}

impl Search {
    /// Adds a term unless the basis already spans it.
    fn add(&mut self, factors: Vec<Factor>, values: Vec<f64>) {
        let (mut vector, mut coordinates) = (values.clone(), Vec::new());
        for (earlier, _) in &self.basis {
            let along = dot(earlier, &vector);
            add_scaled(&mut vector, -along, earlier);
            coordinates.push(along);
        }
        let squares = dot(&vector, &vector);
        if squares > NEW * dot(&values, &values) {
            let shrink = squares.sqrt().recip();
            vector.iter_mut().for_each(|v| *v *= shrink);
            let explained = dot(&vector, &self.residual);
            add_scaled(&mut self.residual, -explained, &vector);
            let (group, place) = (self.basis.len() / GROUP, self.basis.len() % GROUP);
            self.interleaved.resize_with(group + 1, || vec![[0.0; GROUP]; vector.len()]);
            self.interleaved[group].iter_mut().zip(&vector).for_each(|(row, &value)| row[place] = value);
            self.basis.push((vector, explained));
            coordinates.push(squares.sqrt());
            self.terms.push(Term { factors, support: non_zero(&values), values, coordinates });
        }
    }

    fn add_children(&mut self, parent: usize, variable: usize, knot: Option<usize>) {
        let x = &self.variables[variable];
        let (at, directions): (f64, &[i8]) = knot.map_or((0.0, &[0]), |k| (x.knots[k], &[1, -1]));
        for &direction in directions {
            let (term, x) = (&self.terms[parent], &self.variables[variable]);
            let shape = |x: f64| if direction == 0 { x } else { (f64::from(direction) * (x - at)).max(0.0) };
            let values = term.values.iter().zip(&x.values).map(|(p, &x)| p * shape(x)).collect();
            self.add([&term.factors[..], &[(variable, at + x.median, direction)]].concat(), values);
        }
    }

    /// A parent's candidates: with each variable that it lacks, or with the best of many.
    fn families(&self, parent: usize) -> Vec<Family> {
        let Term { factors, values, support, .. } = &self.terms[parent];
        let totals = [support.len() as f64, dot(values, values), dot(values, &self.residual)];
        let unused = (0..self.variables.len()).filter(|v| factors.iter().all(|f| f.0 != *v));
        let made = parallel::map(unused.collect(), |variable| Family::new(self, parent, totals, variable));
        let mut families: Vec<Family> = made.into_iter().flatten().collect();
        if self.variables.len() > MANY_VARIABLES {
            keep_best(&mut families, PROMISING);
        }
        families
    }

    fn grow(&mut self, settings: &Settings, rows: f64) {
        let total = dot(&self.residual, &self.residual);
        let (mut families, mut parents) = (Vec::new(), 0);
        // The best of p columns of noise gains about 2 ln p times its variance (Foster and George 1994).
        let variables = self.variables.len();
        let by_chance = 2.0 * if variables > MANY_VARIABLES { (variables as f64).ln() } else { 1.0 };
        while self.terms.len() + 2 <= settings.max_terms {
            for parent in
                (parents..self.terms.len()).filter(|&t| self.terms[t].factors.len() < settings.degree)
            {
                families.extend(self.families(parent));
            }
            parents = self.terms.len();
            parallel::map(families.iter_mut().collect(), |family| catch_up(family, self));
            if self.variables.len() > MANY_VARIABLES {
                keep_best(&mut families, MOST_INTERACTIONS);
            }
            let noise = dot(&self.residual, &self.residual) / rows;
            let candidates =
                families.iter().map(|family| (family.best((2.0 + settings.penalty) * noise), family));
            match candidates.max_by(|a, b| a.0.0.total_cmp(&b.0.0)) {
                Some(((gain, knot), family))
                    if gain > (settings.threshold * total).max(by_chance * noise) =>
                {
                    self.add_children(family.parent, family.variable, knot);
                }
                _ => break,
            }
            if self.terms.len() == parents {
                break;
            }
        }
    }
}

/// The pruned terms, each a product of factors, without the intercept.
pub fn select_terms(
    design: Design,
    response: &[f64],
    weights: &[f64],
    settings: &Settings,
) -> Result<Vec<Vec<Factor>>> {
    let count = design.rows.len();
    require(
        response.len() == count && weights.len() == count,
        Error::Length("the rows, response and weights"),
    )?;
    require(count <= u32::MAX as usize, Error::Invalid("there are too many rows"))?;
    let roots: Vec<f64> = weights.iter().map(|w| w.sqrt()).collect();
    let residual: Vec<f64> = response.iter().zip(&roots).map(|(y, root)| y * root).collect();
    require_finite(&residual, "the response or the roots of the weights")?;
    require(dot(&roots, &roots) > 0.0, Error::Invalid("the weights add up to zero"))?;
    let variables = (0..design.columns.len()).map(|j| Variable::new(&design, j)).collect::<Result<_>>()?;
    let effective_rows = dot(&roots, &roots).powi(2) / dot(weights, weights);

    let mut search =
        Search { variables, terms: Vec::new(), basis: Vec::new(), interleaved: Vec::new(), residual };
    search.add(Vec::new(), roots);
    let centred = search.residual.clone();
    search.grow(settings, effective_rows);

    let terms = &search.terms;
    let sums = Sums {
        gram: (0..terms.len())
            .map(|j| terms[..=j].iter().map(|t| dot(&t.values, &terms[j].values)).collect())
            .collect(),
        with_response: terms.iter().map(|t| dot(&t.values, &centred)).collect(),
        total_squares: dot(&centred, &centred),
    };
    Ok(pruning::prune(&sums, effective_rows, settings.penalty)[1..]
        .iter()
        .map(|&j| terms[j].factors.clone())
        .collect())
}
