"""One data set from a model, as its design would sample, censor, impute and lay it out."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri

from flows.simulation.generator.model import COVARIATES, Model, natural_course
from flows.simulation.generator.noise import Noise
from flows.simulation.generator.outcomes import Additive, Binary, Columns, Timed, on_the_grid
from riesz_pipeline.arrays import Array

CLUSTER_SIZE, COPIES = 10, 5
# With any of these, an imputation model of the outcome that ignored them would be wrong.
_BEYOND_THE_IMPUTER = {"weights", "strata", "clusters", "blocks", "two phases", "two periods", "censoring"}


def draw(model: Model, size: int, random: Generator) -> pd.DataFrame:
    """`size` people, with a row for each. Imputed copies and start-stop rows make more."""
    has = model.features
    noise = Noise(size, random, np.arange(size) // CLUSTER_SIZE if "clusters" in has else None)
    units, design = _sampled(model, noise)
    history, eta = model.run(units, noise, natural_course)
    u = noise["Y"]
    if "delayed entry" in has:
        late = model.entry_lag * (history["A1"] > 0.5) + np.maximum(noise["entry"] - 0.5, 0)
        design["entry"] = np.minimum(on_the_grid(late), 0.9)
        # Those who enter are still free of events, so the entrants' covariates keep the model's law.
        survived = np.exp(-design["entry"] * (0.15 * np.exp(eta.first) + eta.competing))
        u = 1 - (1 - u) * survived
    data = pd.DataFrame(design | history | model.outcome.draw(eta, u))
    _follow(model, data, noise)
    if "two phases" in has:
        _sample_phase_two(model, data, noise)
    if "removed rows" in has:
        data.loc[random.random(size) < 0.3, "X"] = np.nan
    if "imputation" in has:
        data = _imputed(model, data, random)
    return _start_stop(data) if isinstance(model.outcome, Timed) and model.periods == 2 else data


def _sampled(model: Model, noise: Noise) -> tuple[Columns, Columns]:
    """The units' covariates, and the columns that say how they were sampled and randomised."""
    has, unit = model.features, noise.sampling_unit
    design = {
        "id": np.arange(noise.size),
        "cluster": unit,
        "fold": noise.random.permutation(noise.size)[unit] % 3,
    }
    if "strata" in has:
        design["stratum"] = noise.stratify("X", 5)
    if "blocks" in has:
        design["site"] = noise.randomise_in_blocks("A1", "Y")
    if "weights" in has:
        noise.oversample("X", below=0.5, share=0.65)
    units = model.baseline(noise)
    # Sampling on the treatment would undo the blocks, and make the sample's own target depend on it.
    if "weights" in has and not has & {"blocks", "effect_in"}:
        noise.oversample("Y", below=0.5, share=0.6)
        if not model.is_dose:
            noise.oversample(
                "A1", below=model.propensity(units) * (0.6 if model.has_three_arms else 1), share=0.4
            )
    return units, design | {"weight": noise.weight}


def _follow(model: Model, data: pd.DataFrame, noise: Noise) -> None:
    """Censors at rates that depend on X and the treatment, and blanks what is then unseen."""
    tendency = 0.5 * data.X + 0.3 * data.A1 if "censoring" in model.features else -np.inf
    stays = expit(1.4 - tendency)
    if isinstance(model.outcome, Timed):
        if model.periods == 2:
            end = np.where(noise["C1"] < stays, 2.0, 1.0)
        else:
            with np.errstate(divide="ignore"):
                wait = -np.log(noise["C1"]) / (0.2 * np.exp(tendency))
            end = on_the_grid(np.minimum(data.get("entry", 0) + wait, 2.5))
        data["status"], data["time"] = data.status * (data.time <= end), np.minimum(data.time, end)
        return
    if "censoring" not in model.features:
        return
    data["C1"] = 1.0 * (noise["C1"] < stays)
    data.loc[data.C1 == 0, data.columns.intersection(["L", "A2", "M2", "Y", "Y1", "Y2"])] = np.nan
    if model.periods == 2 or "Y2" in data:
        had_the_event = data.get("Y1", 0) == 1
        data["C2"] = data.C1 * ((noise["C2"] < stays) | had_the_event)
        data.loc[data.C2 == 0, data.columns.intersection(["Y", "Y2"])] = np.nan


def _sample_phase_two(model: Model, data: pd.DataFrame, noise: Noise) -> None:
    """Z is measured in most of the cases, and in a few of the others."""
    outcome = data[data.columns.intersection(["Y", "Y2", "status"])[0]]
    data["case"] = 1.0 * (outcome > 5.5 if isinstance(model.outcome, Additive) else outcome == 1)
    data["chance"] = np.where(data.case, 0.9, 0.08 if "rare events" in model.features else 0.35)
    data["sampled"] = 1.0 * (noise["sampled"] < data.chance)
    data.loc[data.sampled == 0, "Z"] = np.nan


def _imputed(model: Model, data: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """Stacked copies with P imputed, and also the outcome outside the smallest group if a regression can."""
    gaps, copies = random.random(len(data)) < 0.3, []
    has_outcome = isinstance(model.outcome, Additive | Binary) and not model.features & _BEYOND_THE_IMPUTER
    has_outcome &= not model.features & {"skewed", "rare events", "small arm", "removed rows"}
    outcome_gaps = (random.random(len(data)) < 0.4) & (data.G > 0).to_numpy()
    for number in range(1, COPIES + 1):
        # The approximate Bayesian bootstrap draws the donors first, so that the imputation is proper.
        donors = random.choice(data.P[~gaps], (~gaps).sum())
        copy = data.assign(copy=number, P=np.where(gaps, random.choice(donors, len(data)), data.P))
        if has_outcome:
            copy["Y"] = np.where(
                outcome_gaps, _from_the_posterior(model, data, ~outcome_gaps, random), data.Y
            )
        copies.append(copy)
    return pd.concat(copies, ignore_index=True)


def _from_the_posterior(model: Model, data: pd.DataFrame, seen: Array, random: Generator) -> Array:
    """Outcomes from the right regression, whose coefficients are drawn from their normal posterior."""
    a = data.A1
    terms = [np.ones(len(data)), data.X, data.Z, data.G == 1, data.G == 2, a, a * data.X]
    terms += [data.X.gt(model.step_at)]
    terms += [data.M] if "M" in data else [a > model.dose_step_at] if model.is_dose else []
    terms += [a == 1] if model.has_three_arms else []
    x, y = np.column_stack(terms).astype(float), data.Y.to_numpy()
    is_binary, beta = isinstance(model.outcome, Binary), np.zeros(len(terms))
    for _ in range(8):
        mean = expit(x[seen] @ beta) if is_binary else x[seen] @ beta
        inverse = np.linalg.inv((x[seen].T * (mean * (1 - mean) if is_binary else 1)) @ x[seen])
        beta = beta + inverse @ x[seen].T @ (y[seen] - mean)
    u = random.random(len(y))
    if is_binary:
        return np.asarray(1.0 * (u < expit(x @ random.multivariate_normal(beta, inverse))))
    variance = np.sum((y[seen] - x[seen] @ beta) ** 2) / random.chisquare(seen.sum() - len(beta))
    return np.asarray(x @ random.multivariate_normal(beta, variance * inverse) + np.sqrt(variance) * ndtri(u))


def _start_stop(data: pd.DataFrame) -> pd.DataFrame:
    """A row for each period that a person began, with that period's covariate in L and treatment in A."""
    goes_on = data.time > 1
    first = data.assign(
        start=0.0, time=np.minimum(data.time, 1), status=data.status * ~goes_on, L=0.0, A=data.A1
    )
    second = data[goes_on].assign(start=1.0, A=data.A2[goes_on])
    return pd.concat([first, second], ignore_index=True)


def analysed(data: pd.DataFrame) -> pd.DataFrame:
    """One row for each person whom the study keeps, from the first copy."""
    first = data[data["copy"] == 1] if "copy" in data else data
    return first.drop_duplicates("id", keep="last").dropna(subset="X").sort_values("id")


def units_of(data: pd.DataFrame) -> Columns:
    """The analysed people's covariates and natural treatment."""
    return {name: values.to_numpy() for name, values in analysed(data)[[*COVARIATES, "A1"]].items()}
