//! The private module `riesz_pipeline._core`. It borrows NumPy's memory and releases the GIL.

use crate::design::Design;
use crate::fluctuation::{Sample, Submodel};
use crate::likelihood::Regression;
use crate::{
    aggregate, balance, bins, boosting, cholesky, dealing, error, fluctuation, glm, glmnet, hazards,
    influence, mars, parallel, rows, summary, tree, weights, wide_net,
};
use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Integers<'py> = PyReadonlyArray1<'py, i64>;
type Out<'py> = PyReadwriteArray1<'py, f64>;
/// The columns, the selected rows, the response, the weights, the offset, and whether it is logistic.
type Problem<'py> = (Vec<Floats<'py>>, Integers<'py>, Floats<'py>, Floats<'py>, Floats<'py>, bool);
/// The logit link's range, and whether the form is weighted.
type Form = (Option<(f64, f64)>, bool);
/// The baseline, each time's interval, and the units' relative hazards in each interval.
type HazardArrays<'py> = (Floats<'py>, Integers<'py>, Vec<Floats<'py>>);
/// The event's hazard, the competing one, the reward, and the gains.
type MeasureArrays<'py> = (HazardArrays<'py>, HazardArrays<'py>, f64, Floats<'py>);
/// Each unit's start, stop, cause and cap, and the hazards of censoring and of entry.
type ObservedArrays<'py> = ([Floats<'py>; 4], HazardArrays<'py>, Option<HazardArrays<'py>>);
/// The learning rate, the most bins, and the fields of a tree's `Shape`.
type BoostingSettings = (f64, usize, usize, usize, usize, f64, f64);

pyo3::create_exception!(riesz_pipeline._core, KernelError, pyo3::exceptions::PyValueError);

fn released<T: Send>(py: Python, work: impl FnOnce() -> error::Result<T> + Send) -> PyResult<T> {
    py.detach(work).map_err(|error| KernelError::new_err(error.to_string()))
}

fn slices<'a>(arrays: &'a [Floats]) -> PyResult<Vec<&'a [f64]>> {
    arrays.iter().map(|array| Ok(array.as_slice()?)).collect()
}

fn hazard<'a>(arrays: &'a HazardArrays) -> PyResult<hazards::Hazard<'a>> {
    Ok(hazards::Hazard {
        baseline: arrays.0.as_slice()?,
        interval: arrays.1.as_slice()?,
        relative: slices(&arrays.2)?,
    })
}

fn measured<'a>(arrays: &'a MeasureArrays) -> PyResult<hazards::Measure<'a>> {
    let (event, competing) = (hazard(&arrays.0)?, hazard(&arrays.1)?);
    Ok(hazards::Measure { event, competing, reward: arrays.2, gains: arrays.3.as_slice()? })
}

fn observed<'a>(arrays: &'a ObservedArrays) -> PyResult<hazards::Observed<'a>> {
    let units = slices(&arrays.0)?;
    let (censoring, entry) = (hazard(&arrays.1)?, arrays.2.as_ref().map(hazard).transpose()?);
    Ok(hazards::Observed {
        start: units[0],
        stop: units[1],
        cause: units[2],
        cap: units[3],
        censoring,
        entry,
    })
}

fn regress<T: Send>(
    py: Python,
    problem: Problem,
    work: impl FnOnce(Regression) -> error::Result<T> + Send,
) -> PyResult<T> {
    let (columns, rows, logistic) = (slices(&problem.0)?, problem.1.as_slice()?, problem.5);
    let (response, weights, offset) = (problem.2.as_slice()?, problem.3.as_slice()?, problem.4.as_slice()?);
    released(py, || {
        work(Regression { design: Design::new(&columns, rows)?, response, weights, offset, logistic })
    })
}

#[pymodule]
mod _core {
    use super::*;

    #[pymodule_export]
    use super::KernelError;

    /// A hash of the Rust sources, which goes into checkpoint keys.
    #[pymodule_export]
    const SOURCE: &str = env!("RIESZ_SOURCE");

    #[pyfunction]
    fn set_threads(threads: usize) {
        parallel::set_threads(threads);
    }

    #[pyfunction]
    fn threads() -> usize {
        parallel::threads()
    }

    #[pyfunction]
    fn running_products(py: Python, factors: Vec<Floats>, mut out: Vec<Out>) -> PyResult<()> {
        let factors = slices(&factors)?;
        let mut out = out.iter_mut().map(|array| array.as_slice_mut()).collect::<Result<Vec<_>, _>>()?;
        released(py, || weights::running_products(&factors, &mut out))
    }

    #[pyfunction]
    fn influence_values(
        py: Python,
        maps: Vec<Floats>,
        omegas: Vec<Floats>,
        fitted: Vec<Floats>,
        mut out: Out,
    ) -> PyResult<()> {
        let (maps, omegas, fitted, out) =
            (slices(&maps)?, slices(&omegas)?, slices(&fitted)?, out.as_slice_mut()?);
        released(py, || influence::influence_values(&maps, &omegas, &fitted, out))
    }

    #[pyfunction]
    fn means(py: Python, columns: Vec<Floats>, weights: Floats) -> PyResult<Vec<f64>> {
        let (columns, weights) = (slices(&columns)?, weights.as_slice()?);
        released(py, || aggregate::means(&columns, weights))
    }

    #[pyfunction]
    fn covariance(
        py: Python,
        columns: Vec<Floats>,
        weights: Floats,
        clusters: Option<Integers>,
    ) -> PyResult<Vec<f64>> {
        let (columns, weights) = (slices(&columns)?, weights.as_slice()?);
        let clusters = clusters.as_ref().map(|c| c.as_slice()).transpose()?;
        released(py, || aggregate::covariance(&columns, weights, clusters))
    }

    #[pyfunction]
    fn identity_sums(
        py: Python,
        features: Vec<(Vec<Floats>, f64)>,
        coefficients: Vec<Floats>,
        weights: Floats,
        rows: usize,
    ) -> PyResult<Vec<f64>> {
        let features = features
            .iter()
            .map(|(values, centre)| Ok(balance::Feature { values: slices(values)?, centre: *centre }));
        let features = features.collect::<PyResult<Vec<_>>>()?;
        let (coefficients, weights) = (slices(&coefficients)?, weights.as_slice()?);
        released(py, || balance::identity_sums(&features, &coefficients, weights, rows))
    }

    #[pyfunction]
    fn tally(py: Python, values: Floats, levels: Vec<f64>) -> PyResult<(summary::Extent, Vec<usize>)> {
        let values = values.as_slice()?;
        released(py, || Ok(summary::tally(values, &levels)))
    }

    #[pyfunction]
    fn sizes(py: Python, values: Floats, weights: Floats) -> PyResult<(summary::Extent, usize, [f64; 4])> {
        let (values, weights) = (values.as_slice()?, weights.as_slice()?);
        released(py, || summary::sizes(values, weights))
    }

    /// `state` is that of NumPy's PCG64, with its increment.
    #[pyfunction]
    fn deal(
        py: Python,
        strata: PyReadonlyArray1<i16>,
        folds: usize,
        state: (u128, u128),
        mut out: PyReadwriteArray1<i16>,
    ) -> PyResult<()> {
        let (strata, out) = (strata.as_slice()?, out.as_slice_mut()?);
        released(py, || dealing::deal(strata, folds, dealing::Random::new(state.0, state.1), out))
    }

    #[pyfunction]
    fn any_tie(py: Python, hashes: PyReadonlyArray1<u64>) -> PyResult<bool> {
        let hashes = hashes.as_slice()?;
        released(py, || Ok(rows::any_tie(hashes)))
    }

    #[pyfunction]
    fn fluctuate(
        py: Python,
        form: Form,
        response: Floats,
        fitted: Floats,
        omega: Floats,
        weights: Floats,
    ) -> PyResult<f64> {
        let (response, fitted) = (response.as_slice()?, fitted.as_slice()?);
        let sample = Sample { response, fitted, omega: omega.as_slice()?, weights: weights.as_slice()? };
        released(py, || fluctuation::solve(&Submodel { bounds: form.0, weighted: form.1 }, &sample))
    }

    #[pyfunction]
    fn update(
        py: Python,
        form: Form,
        fitted: Floats,
        omega: Floats,
        epsilon: f64,
        mut out: Out,
    ) -> PyResult<()> {
        let (fitted, omega, out) = (fitted.as_slice()?, omega.as_slice()?, out.as_slice_mut()?);
        released(py, || {
            fluctuation::update(&Submodel { bounds: form.0, weighted: form.1 }, fitted, omega, epsilon, out)
        })
    }

    #[pyfunction]
    fn predict(
        py: Python,
        columns: Vec<Floats>,
        rows: Integers,
        beta: Vec<f64>,
        logistic: bool,
        mut out: Out,
    ) -> PyResult<()> {
        let (columns, rows, out) = (slices(&columns)?, rows.as_slice()?, out.as_slice_mut()?);
        released(py, || Design::new(&columns, rows)?.predict(&beta, logistic, out))
    }

    #[pyfunction]
    fn gather(py: Python, columns: Vec<Floats>, rows: Integers, mut out: Out) -> PyResult<()> {
        let (columns, rows, out) = (slices(&columns)?, rows.as_slice()?, out.as_slice_mut()?);
        let mut out: Vec<&mut [f64]> = out.chunks_mut(rows.len().max(1)).collect();
        released(py, || Design::new(&columns, rows)?.copy_to(&mut out))
    }

    #[pyfunction]
    #[pyo3(signature = (problem, ridge, start, priors = Vec::new()))]
    fn fit_glm(
        py: Python,
        problem: Problem,
        ridge: f64,
        start: Option<Vec<f64>>,
        priors: Vec<f64>,
    ) -> PyResult<Vec<f64>> {
        regress(py, problem, |data| glm::fit(data, ridge, &priors, start.as_deref()))
    }

    #[pyfunction]
    fn hazard_values(py: Python, measure: MeasureArrays, epsilon: f64, mut out: Out) -> PyResult<()> {
        let (measure, out) = (measured(&measure)?, out.as_slice_mut()?);
        released(py, || hazards::values(&measure, epsilon, out))
    }

    #[pyfunction]
    fn hazard_residuals(
        py: Python,
        measure: MeasureArrays,
        seen: ObservedArrays,
        epsilon: f64,
        mut out: Out,
    ) -> PyResult<()> {
        let (measure, seen, out) = (measured(&measure)?, observed(&seen)?, out.as_slice_mut()?);
        released(py, || hazards::residuals(&measure, &seen, epsilon, out))
    }

    #[pyfunction]
    fn least_chances(
        py: Python,
        measure: MeasureArrays,
        seen: ObservedArrays,
        mut ever: Out,
        mut at_risk: Out,
    ) -> PyResult<()> {
        let (measure, seen) = (measured(&measure)?, observed(&seen)?);
        let (ever, at_risk) = (ever.as_slice_mut()?, at_risk.as_slice_mut()?);
        released(py, || hazards::least_chances(&measure, &seen, ever, at_risk))
    }

    #[pyfunction]
    fn largest_penalty(py: Python, problem: Problem) -> PyResult<f64> {
        regress(py, problem, glmnet::largest_penalty)
    }

    #[pyfunction]
    fn glmnet_path(
        py: Python,
        problem: Problem,
        penalties: Vec<f64>,
        l1_ratio: f64,
        tolerance: f64,
        start: Option<Vec<f64>>,
    ) -> PyResult<Vec<f64>> {
        regress(py, problem, |data| glmnet::path(data, &penalties, l1_ratio, tolerance, start.as_deref()))
    }

    #[pyclass]
    struct WidePaths(wide_net::Paths);

    #[pymethods]
    impl WidePaths {
        #[new]
        fn new(py: Python, problem: Problem, folds: Integers) -> PyResult<Self> {
            let folds = folds.as_slice()?;
            regress(py, problem, |data| wide_net::Paths::new(data, folds)).map(Self)
        }

        fn largest_penalty(&self) -> f64 {
            self.0.largest_penalty()
        }

        fn advance(
            &mut self,
            py: Python,
            penalty: f64,
            l1_ratio: f64,
            tolerance: f64,
            mut held_out: Out,
        ) -> PyResult<Vec<f64>> {
            let held_out = held_out.as_slice_mut()?;
            released(py, || self.0.advance(glmnet::Penalty::new(penalty, l1_ratio)?, tolerance, held_out))
        }
    }

    #[pyclass]
    struct Booster(boosting::Booster);

    #[pymethods]
    impl Booster {
        /// With a `level`, the loss is the pinball loss.
        #[new]
        fn new(
            py: Python,
            problem: Problem,
            level: Option<f64>,
            settings: BoostingSettings,
        ) -> PyResult<Self> {
            let (learning_rate, most_bins, most_leaves, most_depth, least_rows, least_hessian, ridge) =
                settings;
            let shape = tree::Shape { most_leaves, most_depth, least_rows, least_hessian, ridge };
            regress(py, problem, |data| {
                let smooth = if data.logistic { boosting::Loss::Logistic } else { boosting::Loss::Quadratic };
                let loss = level.map_or(smooth, boosting::Loss::Pinball);
                let each = |values: &[f64]| {
                    values.repeat(if values.len() == 1 { data.design.rows.len() } else { 1 })
                };
                let rows = boosting::Rows {
                    response: each(data.response),
                    weights: each(data.weights),
                    fitted: each(data.offset),
                };
                boosting::Booster::new(
                    bins::Table::new(&data.design, most_bins)?,
                    rows,
                    loss,
                    shape,
                    learning_rate,
                )
            })
            .map(Self)
        }

        fn grow(&mut self, py: Python, rounds: usize) -> PyResult<()> {
            released(py, || self.0.grow(rounds))
        }

        fn predict(
            &self,
            py: Python,
            columns: Vec<Floats>,
            rows: Integers,
            since: usize,
            until: usize,
            mut out: Out,
        ) -> PyResult<()> {
            let (columns, rows, out) = (slices(&columns)?, rows.as_slice()?, out.as_slice_mut()?);
            released(py, || self.0.predict(&Design::new(&columns, rows)?, since..until, out))
        }
    }

    /// (G + diag(λ))⁻¹ b, and the diagonal of that inverse.
    #[pyfunction]
    fn ridge(py: Python, gram: Floats, penalties: Floats, right: Floats) -> PyResult<(Vec<f64>, Vec<f64>)> {
        let (gram, penalties, right) = (gram.as_slice()?, penalties.as_slice()?, right.as_slice()?);
        released(py, || cholesky::ridge(gram, penalties, right))
    }

    #[pyfunction]
    fn interleave(
        py: Python,
        folds: PyReadonlyArray1<i16>,
        parts: Vec<Floats>,
        mut out: Out,
    ) -> PyResult<()> {
        let (folds, parts, out) = (folds.as_slice()?, slices(&parts)?, out.as_slice_mut()?);
        released(py, || rows::interleave(folds, &parts, out))
    }

    #[pyfunction]
    fn fingerprints(py: Python, columns: Vec<Floats>, mut out: PyReadwriteArray1<u64>) -> PyResult<()> {
        let (columns, out) = (slices(&columns)?, out.as_slice_mut()?);
        released(py, || rows::fingerprints(&columns, out))
    }

    #[pyfunction]
    fn mars_terms(
        py: Python,
        problem: Problem,
        degree: usize,
        max_terms: usize,
        penalty: f64,
        threshold: f64,
    ) -> PyResult<Vec<Vec<mars::Factor>>> {
        let settings = mars::Settings { degree, max_terms, penalty, threshold };
        regress(py, problem, |data| mars::select_terms(data.design, data.response, data.weights, &settings))
    }
}
