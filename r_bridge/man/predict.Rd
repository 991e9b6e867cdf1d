\name{predict.cate_curve}
\alias{predict.cate_curve}
\alias{coef.cate_curve}
\alias{vcov.cate_curve}
\alias{update.cate}
\title{The generics of a model}
\description{
A curve's coefficients are its estimates at the grid points. \code{predict} gives it at other points,
and \code{update} fits again with some arguments changed.
}
\usage{
\method{coef}{cate_curve}(object, ...)
\method{vcov}{cate_curve}(object, ...)
\method{predict}{cate_curve}(object, newdata = NULL, interval = c("none", "confidence"),
  level = 0.95, kind = "uniform", se.fit = FALSE, ...)
\method{update}{cate}(object, controls, ..., evaluate = TRUE)
}
\arguments{
  \item{object}{A fit or a curve. For \code{update}, a fit straight from \code{\link{cate}}.}
  \item{newdata}{A data frame with the by columns. \code{NULL} is the grid.}
  \item{interval}{Whether to add the band.}
  \item{level, kind}{As in \code{\link{confint.cate_curve}}.}
  \item{se.fit}{Whether to add the standard errors.}
  \item{controls}{New controls. In a formula, a dot stands for the old ones.}
  \item{...}{For \code{update}, arguments of \code{\link{cate}}. The seed stays unless it is given.}
  \item{evaluate}{\code{FALSE} returns the call.}
}
\details{
A prediction is the average effect among rows with these values, and not one row's own effect. Take
intervals from \code{confint} or \code{predict}: those built from \code{vcov} lack the corrections
for few rows and for weak denominators.
}
\value{
A named vector; its covariance matrix; what \code{\link{predict.lm}} gives; and a fit.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  predict(fit, data.frame(mage = c(25, 30)), interval = "confidence")
}
}
