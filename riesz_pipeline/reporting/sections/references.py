"""The works that a methods paragraph may cite."""

REFERENCES = {
    "riesz": "Balkus, Testa and Hejazi (2026). A Riesz representer perspective on targeted learning. "
    "arXiv:2604.21721.",
    "tmle": "van der Laan and Rubin (2006). Targeted maximum likelihood learning. The International "
    "Journal of Biostatistics 2(1).",
    "cross-fitting": "Chernozhukov, Chetverikov, Demirer, Duflo, Hansen, Newey and Robins (2018). "
    "Double/debiased machine learning for treatment and structural parameters. The Econometrics "
    "Journal 21(1), C1–C68.",
    "super learner": "van der Laan, Polley and Hubbard (2007). Super learner. Statistical "
    "Applications in Genetics and Molecular Biology 6(1).",
    "sdr": "Díaz, Williams, Hoffman and Schenck (2023). Nonparametric causal effects based on "
    "longitudinal modified treatment policies. Journal of the American Statistical Association "
    "118(542), 846–857.",
    "sequential": "Luedtke, Sofrygin, van der Laan and Carone (2017). Sequential double robustness in "
    "right-censored longitudinal models. arXiv:1705.02459.",
    "two-phase": "Rose and van der Laan (2011). A targeted maximum likelihood estimator for "
    "two-stage designs. The International Journal of Biostatistics 7(1).",
    "imputation": "Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "few clusters": "Bell and McCaffrey (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28(2), 169–181.",
    "bounds": "Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2026). Long story short: omitted "
    "variable bias in causal machine learning. The Review of Economics and Statistics. "
    "doi:10.1162/REST.a.1705.",
    "target trial": "Hernán and Robins (2016). Using big data to emulate a target trial when a "
    "randomized trial is not available. American Journal of Epidemiology 183(8), 758–764.",
}


class Citations:
    """Numbers the works in the order in which they are first cited."""

    def __init__(self) -> None:
        self.cited: dict[str, int] = {}

    def __call__(self, key: str) -> str:
        return f"[{self.cited.setdefault(key, len(self.cited) + 1)}]"

    def listed(self) -> list[str]:
        """The references that have been cited."""
        return [REFERENCES[key] for key in self.cited]
