"""The works that a page may cite, by how it cites them."""

_JASA = "Journal of the American Statistical Association"
WORKS = {
    "Fine and Gray (1999)": "Fine JP, Gray RJ (1999). A proportional hazards model for the "
    f"subdistribution of a competing risk. {_JASA} 94, 496-509.",
    "Friedman 1991": "Friedman JH (1991). Multivariate adaptive regression splines. The Annals of "
    "Statistics 19, 1-67.",
    "Hainmueller 2012": (
        "Hainmueller J (2012). Entropy balancing for causal effects: a multivariate reweighting "
        "method to produce balanced samples in observational studies. Political Analysis 20, "
        "25-46."
    ),
    "Imbens 2000": "Imbens GW (2000). The role of the propensity score in estimating dose-response "
    "functions. Biometrika 87, 706-710.",
    "Li and Li 2019": "Li F, Li F (2019). Propensity score weighting for causal inference with "
    "multiple treatments. The Annals of Applied Statistics 13, 2389-2415.",
    "Li, Morgan and Zaslavsky 2018": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates "
    f"via propensity score weighting. {_JASA} 113, 390-400.",
    "Robins and Finkelstein 2000": "Robins JM, Finkelstein DM (2000). Correcting for noncompliance "
    "and dependent censoring in an AIDS clinical trial with inverse probability of censoring "
    "weighted (IPCW) log-rank tests. Biometrics 56, 779-788.",
    "Robins and Rotnitzky 1992": "Robins JM, Rotnitzky A (1992). Recovery of information and "
    "adjustment for dependent censoring using surrogate markers. In AIDS Epidemiology: "
    "Methodological Issues, 297-331. Birkhauser.",
    "Robins, Rotnitzky and Zhao 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of "
    f"regression coefficients when some regressors are not always observed. {_JASA} 89, 846-866.",
    "Rosenbaum 1991": "Rosenbaum PR (1991). A characterization of optimal designs for "
    "observational studies. Journal of the Royal Statistical Society B 53, 597-610.",
    "Rosenbaum (2007)": "Rosenbaum PR (2007). Sensitivity analysis for m-estimates, tests, and "
    "confidence intervals in matched observational studies. Biometrics 63, 456-464.",
    "Rosenbaum and Rubin 1983": "Rosenbaum PR, Rubin DB (1983). The central role of the propensity "
    "score in observational studies for causal effects. Biometrika 70, 41-55.",
    "Rubin's rules (1987)": (
        "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."
    ),
    "Ruzankin (arXiv": "Ruzankin PS. A fast algorithm for maximal propensity score matching. "
    "arXiv 1701.02201.",
    "Schemper and Smith 1996": "Schemper M, Smith TL (1996). A note on quantifying follow-up in "
    "studies of failure time. Controlled Clinical Trials 17, 343-346.",
    "van Buuren 2018": "van Buuren S (2018). Flexible Imputation of Missing Data, second edition. "
    "Chapman and Hall/CRC.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in "
    "observational research: introducing the E-value. Annals of Internal Medicine 167, 268-274.",
    "White and Royston 2009": "White IR, Royston P (2009). Imputing missing covariate values for "
    "the Cox model. Statistics in Medicine 28, 1982-1998.",
}


def references(text: str) -> list[str]:
    return [work for citation, work in WORKS.items() if citation in text]
