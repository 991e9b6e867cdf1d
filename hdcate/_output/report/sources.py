"""The works that a methods paragraph may cite."""

PAPER = "Fan, Hsu, Lieli and Zhang (2022)"
LOW = "Lee, Okui and Whang (2017)"
AHL = "Abrevaya, Hsu and Lieli (2015)"
CCF = "Calonico, Cattaneo and Farrell (2018)"
LEPSKI = "Lepski, Mammen and Spokoiny (1997)"
CGM = "Cameron, Gelbach and Miller (2011)"
RW = "Romano and Wolf (2005)"
_REFERENCES = {
    AHL: "Abrevaya, J., Hsu, Y.-C. and Lieli, R. P. (2015). Estimating conditional average "
    "treatment effects. Journal of Business & Economic Statistics 33(4), 485–505.",
    "Callaway and Sant'Anna (2021)": "Callaway, B. and Sant'Anna, P. H. C. (2021). "
    "Difference-in-differences with multiple time periods. Journal of Econometrics 225(2), "
    "200–230.",
    CCF: "Calonico, S., Cattaneo, M. D. and Farrell, M. H. (2018). On the effect of bias "
    "estimation on coverage accuracy in nonparametric inference. Journal of the American "
    "Statistical Association 113(522), 767–779.",
    CGM: "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with multiway "
    "clustering. Journal of Business & Economic Statistics 29(2), 238–249.",
    "Cattaneo (2010)": "Cattaneo, M. D. (2010). Efficient semiparametric estimation of "
    "multi-valued treatment effects under ignorability. Journal of Econometrics 155(2), 138–154.",
    "Chernozhukov et al. (2018)": "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., "
    "Hansen, C., Newey, W. and Robins, J. (2018). Double/debiased machine learning for treatment "
    "and structural parameters. The Econometrics Journal 21(1), C1–C68.",
    "Crump, Hotz, Imbens and Mitnik (2009)": "Crump, R. K., Hotz, V. J., Imbens, G. W. and "
    "Mitnik, O. A. (2009). Dealing with limited overlap in estimation of average treatment "
    "effects. Biometrika 96(1), 187–199.",
    PAPER: "Fan, Q., Hsu, Y.-C., Lieli, R. P. and Zhang, Y. (2022). Estimation of conditional "
    "average treatment effects with high-dimensional data. Journal of Business & Economic "
    "Statistics 40(1), 313–327. doi:10.1080/07350015.2020.1811102",
    "Frölich (2007)": "Frölich, M. (2007). Nonparametric IV estimation of local average treatment "
    "effects with covariates. Journal of Econometrics 139(1), 35–75.",
    LOW: "Lee, S., Okui, R. and Whang, Y.-J. (2017). Doubly robust uniform confidence band for "
    "the conditional average treatment effect function. Journal of Applied Econometrics 32(7), "
    "1207–1225.",
    LEPSKI: "Lepski, O. V., Mammen, E. and Spokoiny, V. G. (1997). Optimal spatial adaptation to "
    "inhomogeneous smoothness: an approach based on kernel estimates with variable bandwidth "
    "selectors. The Annals of Statistics 25(3), 929–947.",
    "Li, Morgan and Zaslavsky (2018)": "Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). "
    "Balancing covariates via propensity score weighting. Journal of the American Statistical "
    "Association 113(521), 390–400.",
    "Robins, Rotnitzky and Zhao (1994)": "Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). "
    "Estimation of regression coefficients when some regressors are not always observed. Journal "
    "of the American Statistical Association 89(427), 846–866.",
    "Robinson (1988)": "Robinson, P. M. (1988). Root-N-consistent semiparametric regression. "
    "Econometrica 56(4), 931–954.",
    RW: "Romano, J. P. and Wolf, M. (2005). Stepwise multiple testing as formalized data snooping. "
    "Econometrica 73(4), 1237–1282.",
}


def references(paragraph: str) -> list[str]:
    return [reference for cited, reference in _REFERENCES.items() if cited in paragraph]
