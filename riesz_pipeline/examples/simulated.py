"""The simulated examples' data. Each function states the true answer."""

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import expit


def regimes(n: int, random: np.random.Generator) -> pd.DataFrame:
    """Treatment lowers the next severity, which drives the next treatment. Always less never is −1.5."""
    d, a = pd.DataFrame({"age": random.integers(40, 80, n)}), np.zeros(n)
    there = np.ones(n, bool)
    for t in (1, 2):
        severity = random.normal(0.02 * (d.age - 60) - 0.5 * a)
        a = random.binomial(1, expit(0.8 * severity + 0.5 * a))
        stays = random.random(n) < expit(2.5 - 0.4 * severity)
        for name, values in (("severity", severity), ("drug", a), ("followed", stays)):
            d[f"{name}{t}"] = np.where(there, values, np.nan)
        there &= stays
    return d.assign(pain=np.where(there, random.normal(5 + severity - a), np.nan))


def shifts(n: int, random: np.random.Generator) -> pd.DataFrame:
    """Each unit of dose adds 0.5 to the response."""
    age, weight = random.integers(40, 80, n), random.normal(75, 10, n)
    dose = random.normal(5 + 0.05 * (weight - 75), 1)
    return pd.DataFrame(
        {
            "age": age,
            "weight": weight,
            "dose": dose,
            "response": random.normal(0.5 * dose + np.sin(weight / 10) - 0.02 * age),
        }
    )


def survival(n: int, random: np.random.Generator) -> pd.DataFrame:
    """Long data. A baseline treatment halves the yearly hazard of relapse. Death competes with it."""
    frailty = random.uniform(-1, 1, n)
    people = pd.DataFrame(
        {"person": np.arange(n), "frailty": frailty, "drug": random.binomial(1, expit(frailty))}
    )
    years = []
    for year in range(1, 5):
        chance = random.random((3, len(people)))
        followed = chance[0] > 0.05
        died = followed & (chance[1] < 0.03)
        relapsed = followed & ~died & (chance[2] < (0.14 + 0.08 * people.frailty) * 0.5**people.drug)
        years.append(people.assign(year=year, followed=followed * 1, died=died * 1, relapsed=relapsed * 1))
        people = people[followed & ~died & ~relapsed]
    return pd.concat(years).sort_values(["person", "year"])


def mediation(n: int, random: np.random.Generator) -> pd.DataFrame:
    """The direct effect is 0.3, and the indirect effect 0.4."""
    age = random.normal(size=n)
    training = random.binomial(1, expit(0.5 * age))
    skill = random.normal(0.8 * training + 0.3 * age)
    return pd.DataFrame(
        {
            "age": age,
            "training": training,
            "skill": skill,
            "wage": random.normal(0.3 * training + 0.5 * skill + np.tanh(age)),
        }
    )


def quantiles(n: int, random: np.random.Generator) -> pd.DataFrame:
    """Treatment multiplies the cost by exp(−0.2)."""
    risk = random.normal(size=n)
    treated = random.binomial(1, expit(0.6 * risk))
    return pd.DataFrame(
        {"risk": risk, "treated": treated, "cost": random.lognormal(1 + 0.4 * risk - 0.2 * treated, 0.5)}
    )


def custom(n: int, random: np.random.Generator) -> pd.DataFrame:
    """The front-door effect is 0.8, the derivative among the old 1.5, and the transported effect 1.25.

    The compliers' effect is 2, and the reform's 1.
    """
    hidden, old = random.normal(size=n), random.binomial(1, 0.4, n)
    smokes = random.binomial(1, expit(hidden))
    tar = random.binomial(1, 0.3 + 0.4 * smokes)
    dose = random.normal(0.5 * old)
    in_trial = random.binomial(1, 0.5, n)
    severity, drug = random.normal(0.5 * (1 - in_trial)), random.binomial(1, 0.5, n)
    data = pd.DataFrame(
        {
            "smokes": smokes,
            "tar": tar,
            "damage": random.normal(2 * tar + hidden),
            "old": old,
            "dose": dose,
            "response": random.normal(dose + 0.5 * dose**2),
            "in_trial": in_trial,
            "severity": severity,
            "drug": drug * in_trial,
            "recovery": np.where(in_trial, random.normal(drug * (1 + 0.5 * severity) - severity), np.nan),
        }
    )
    invited, reformed = random.binomial(1, 0.4 + 0.2 * old), random.binomial(1, expit(hidden + old - 1))
    screened = (hidden + 2 * invited > 1).astype(int)
    data = data.assign(invited=invited, screened=screened, health=random.normal(2 * screened + hidden - old))
    before, after = random.normal(hidden), random.normal(hidden + 0.5 * old + reformed)
    return data.assign(reformed=reformed, before=before, after=after)


def trial(n: int, random: np.random.Generator) -> pd.DataFrame:
    """A fifth as many people, randomised in pairs within six sites. The drug adds 2 to the score."""
    n //= 5
    site, before, age = np.arange(n) * 6 // n, random.normal(50, 10, n), random.uniform(30, 80, n)
    drug = random.permuted(np.tile([0, 1], (n // 2, 1)), axis=1).ravel()
    score = random.normal(0.8 * before - 0.1 * age + 3 * site + 2 * drug, 5)
    return pd.DataFrame({"site": site + 1, "score_before": before, "age": age, "drug": drug, "score": score})


SIMULATED = {make.__name__: make for make in (regimes, shifts, survival, mediation, quantiles, custom, trial)}
