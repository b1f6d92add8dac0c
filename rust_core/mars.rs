//! The terms of multivariate adaptive regression splines (Friedman 1991).
//!
//! Knots lie on a grid of quantiles. Each candidate keeps its sums against the orthonormal basis, so
//! a new basis vector costs one binned pass for each parent and variable, whatever the number of knots.

use crate::design::Design;
use crate::error::{Error, Result, require, require_finite};
use crate::parallel;
use crate::pruning::{self, Sums};
use crate::simd::{add_scaled, dot};
use std::cmp::Reverse;

const KNOTS: usize = 32;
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
}

impl Variable {
    fn new(design: &Design, column: usize) -> Result<Self> {
        let rows = design.rows.len();
        let mut values = vec![0.0; rows];
        design.gather(column, &(0..rows), 0.0, 1.0, &mut values);
        require_finite(&values, "the features")?;
        let mut sorted: Vec<f64> = values.iter().step_by(rows.div_ceil(1024)).copied().collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let median = sorted[sorted.len() / 2];
        let mut knots: Vec<f64> = (1..KNOTS).map(|k| sorted[k * sorted.len() / KNOTS] - median).collect();
        knots.dedup();
        values.iter_mut().for_each(|x| *x -= median);
        let bins = values.iter().map(|x| knots.partition_point(|knot| knot < x) as u8).collect();
        Ok(Variable { values, median, knots, bins })
    }

    /// The sums of `N` quantities over the rows above each knot. Entry zero covers all the rows.
    fn sums_above<const N: usize>(
        &self,
        rows: &[u32],
        of: impl Fn(usize, f64) -> [f64; N],
    ) -> [[f64; N]; KNOTS] {
        let mut sums = [[0.0; N]; KNOTS];
        for row in rows.iter().map(|&row| row as usize) {
            add_scaled(&mut sums[self.bins[row] as usize % KNOTS], 1.0, &of(row, self.values[row]));
        }
        for bin in (1..KNOTS).rev() {
            let above = sums[bin];
            add_scaled(&mut sums[bin - 1], 1.0, &above);
        }
        sums
    }
}

/// A basis function, scaled by the root of each row's weight.
struct Term {
    factors: Vec<Factor>,
    values: Vec<f64>,
    support: Vec<u32>,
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
    fn new(search: &Search, parent: usize, variable: usize) -> Option<Self> {
        let (term, x) = (&search.terms[parent], &search.variables[variable]);
        let sums = x.sums_above(&term.support, |row, x| {
            let (square, product) = (term.values[row].powi(2), term.values[row] * search.residual[row]);
            [1.0, square, square * x, square * x * x, product, product * x]
        });
        let column = |[_, s0, s1, s2, r0, r1]: [f64; 6], knot: f64| {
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

    /// Takes out the basis vectors added since the last call, two to a pass.
    fn absorb(&mut self, search: &Search) {
        let (term, x, is_new) =
            (&search.terms[self.parent], &search.variables[self.variable], self.absorbed == 0);
        for pair in search.basis[self.absorbed..].chunks(2) {
            let (first, second) = (&pair[0].0, &pair[pair.len() - 1].0);
            let sums = x.sums_above(&term.support, |row, x| {
                let (a, b) = (term.values[row] * first[row], term.values[row] * second[row]);
                [a, a * x, b, b * x]
            });
            for (v, (_, explained)) in pair.iter().enumerate() {
                let along_line = sums[0][2 * v + 1];
                let remove = |column: &mut Column, along: f64| {
                    column.squares -= along * along;
                    column.with_line -= along * along_line;
                    // A new family was summed against a residual that is already orthogonal to the basis.
                    column.with_residual -= if is_new { 0.0 } else { along * explained };
                };
                remove(&mut self.line, along_line);
                for (k, hinge) in &mut self.hinges {
                    remove(hinge, sums[*k + 1][2 * v + 1] - x.knots[*k] * sums[*k + 1][2 * v]);
                }
            }
        }
        self.absorbed = search.basis.len();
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
    residual: Vec<f64>,
}

impl Search {
    /// Adds a term unless the basis already spans it.
    fn add(&mut self, factors: Vec<Factor>, values: Vec<f64>) {
        let mut vector = values.clone();
        for (earlier, _) in &self.basis {
            let along = dot(earlier, &vector);
            add_scaled(&mut vector, -along, earlier);
        }
        let squares = dot(&vector, &vector);
        if squares > NEW * dot(&values, &values) {
            let shrink = squares.sqrt().recip();
            vector.iter_mut().for_each(|v| *v *= shrink);
            let explained = dot(&vector, &self.residual);
            add_scaled(&mut self.residual, -explained, &vector);
            self.basis.push((vector, explained));
            let support = (0..values.len() as u32).filter(|&row| values[row as usize] != 0.0).collect();
            self.terms.push(Term { factors, values, support });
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
        let factors = &self.terms[parent].factors;
        let unused = (0..self.variables.len()).filter(|v| factors.iter().all(|f| f.0 != *v));
        let made = parallel::map(unused.collect(), |variable| Family::new(self, parent, variable));
        let mut families: Vec<Family> = made.into_iter().flatten().collect();
        if self.variables.len() > MANY_VARIABLES {
            keep_best(&mut families, PROMISING);
        }
        families
    }

    fn grow(&mut self, settings: &Settings, rows: f64) {
        let total = dot(&self.residual, &self.residual);
        let (mut families, mut parents) = (Vec::new(), 0);
        while self.terms.len() + 2 <= settings.max_terms {
            for parent in
                (parents..self.terms.len()).filter(|&t| self.terms[t].factors.len() < settings.degree)
            {
                families.extend(self.families(parent));
            }
            parents = self.terms.len();
            parallel::map(families.iter_mut().collect(), |family: &mut Family| family.absorb(self));
            if self.variables.len() > MANY_VARIABLES {
                keep_best(&mut families, MOST_INTERACTIONS);
            }
            let noise = dot(&self.residual, &self.residual) / rows;
            let candidates =
                families.iter().map(|family| (family.best((2.0 + settings.penalty) * noise), family));
            match candidates.max_by(|a, b| a.0.0.total_cmp(&b.0.0)) {
                Some(((gain, knot), family)) if gain > (settings.threshold * total).max(2.0 * noise) => {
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

    let mut search = Search { variables, terms: Vec::new(), basis: Vec::new(), residual };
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
