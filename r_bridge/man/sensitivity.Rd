\name{sensitivity}
\alias{sensitivity}
\alias{confint.cate_sensitivity}
\title{Bounds under hidden confounding}
\description{
Bounds on a fit's curve, with their uniform band, should a confounder be missing from the controls.
}
\usage{
sensitivity(fit, outcome = NULL, treatment = NULL, like = NULL, rho = 1)
\method{confint}{cate_sensitivity}(object, parm, level = 0.95, ..., at = NULL)
}
\arguments{
  \item{fit}{The effect on everyone, the treated or the untreated, from \code{\link{cate}}.}
  \item{outcome}{The confounder's share of the outcome's residual variance. \code{NULL} is 0.03.}
  \item{treatment}{Its share of the variance of the weights. \code{NULL} is 0.03.}
  \item{like}{Instead, names of controls. A refit without them gives both shares. The fit's controls
    must be columns of its table, not terms that a formula computed.}
  \item{rho}{The correlation of the errors that it causes in the two models. 1 is the worst.}
  \item{object}{A result of \code{sensitivity}.}
  \item{parm}{Not used.}
  \item{level}{The confidence level.}
  \item{...}{Not allowed.}
  \item{at}{Points in place of the grid, as in \code{\link{confint.cate_curve}}.}
}
\value{
A list with \code{band}, \code{overall}, \code{robustness_value} and the two shares.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  sensitivity(fit, like = "mmarried")
}
}
