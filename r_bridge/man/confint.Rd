\name{confint.cate_curve}
\alias{confint.cate_curve}
\alias{confint.cate_estimate}
\alias{as.data.frame.cate_curve}
\alias{summary.cate_curve}
\alias{critical_value}
\alias{tidy}
\alias{glance}
\title{Bands and tables}
\description{
The band of a fit, or of any curve made from one, at any level. Two-sided bands at 90\%, 95\% and
99\% are stored with the result, and need no Python. Nor do other symmetric bands, unless the band
inverts a test, is one-sided with skewed multipliers, or has two draws or fewer beyond its level.
}
\usage{
\method{confint}{cate_curve}(object, parm, level = 0.95, side = "two-sided", kind = "uniform", ...,
  at = NULL)
\method{confint}{cate_estimate}(object, parm, level = 0.95, ...)
\method{as.data.frame}{cate_curve}(x, ..., level = 0.95, side = "two-sided", kind = "uniform")
\method{summary}{cate_curve}(object, ...)
critical_value(curve, level = 0.95, side = "two-sided", kind = "uniform")
}
\arguments{
  \item{object, x, curve}{A fit or a curve. \code{confint} also takes \code{fit$ate} or a
    \code{\link{contrast}}.}
  \item{parm}{Not allowed.}
  \item{level}{The confidence level.}
  \item{side}{\code{"two-sided"}, \code{"lower"} or \code{"upper"}. The open end is infinite.}
  \item{kind}{\code{"uniform"} covers all grid points at once, and \code{"pointwise"} one at a time.
    \code{"gumbel"} is uniform, with a conservative analytic critical value.}
  \item{at}{Points in place of the grid: values of the continuous by column, a list of values
    named by column, or a data frame. It needs Python.}
  \item{...}{For \code{summary}, the options of its \code{band}.}
}
\details{
\code{tidy(curve, conf.int = TRUE, conf.level = 0.95, ...)}
gives the uniform band under broom's column names, with a \code{term} for each point, and
\code{glance(fit)} gives one row.
\code{tidy} also takes a test or a single estimate.
}
\value{
For a curve, \code{confint} and \code{as.data.frame} give a data frame of the by columns,
\code{estimate}, \code{se}, \code{lower} and \code{upper}. \code{summary} gives a list of
\code{text}, \code{band}, \code{ate}, \code{selected} (counts by term and model) and
\code{warnings}. \code{critical_value} is on the normal scale, before any Student correction.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  print(confint(fit, level = 0.9, side = "upper"))
  confint(fit$ate)
}
}
