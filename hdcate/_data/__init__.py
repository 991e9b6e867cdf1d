"""The data of the worked examples."""

from importlib import resources

import pandas as pd


def births() -> pd.DataFrame:
    """Example data: births to 3,754 white, non-Hispanic mothers in Pennsylvania.

    From Cattaneo (2010), "Efficient semiparametric estimation of multi-valued treatment effects
    under ignorability", Journal of Econometrics 155, 138-154, as statsmodels distributes them.

    Columns: `bweight` (grams), `lbweight` (low birth weight), `mbsmoke` (smoked in pregnancy);
    `mage`, `medu`, `fage`, `fedu` (the parents' ages and years of education); `mmarried`,
    `foreign` (mother born abroad), `frace` (father white), `fhisp` (father Hispanic), `alcohol`,
    `deadkids` (an earlier newborn died); `order` (of birth), `fbaby` (first baby), `monthslb`
    (months since the last birth), `birthmonth`; `nprenatal` (prenatal visits), `prenatal`
    (trimester of the first) and `prenatal1` (it was in the first).

    Examples:
        >>> import hdcate
        >>> births = hdcate.births()
        >>> births.shape
        (3754, 20)
        >>> fit = hdcate.estimate(births, "bweight", "mbsmoke", "mage", ["medu", "mmarried"])
        >>> print(fit.ate.estimate < 0)
        True
    """
    with (resources.files(__name__) / "births.csv").open("rb") as file:
        return pd.read_csv(file)
