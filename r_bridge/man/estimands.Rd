\name{estimands}
\alias{estimands}
\alias{trimmed}
\alias{arms}
\alias{arm}
\alias{did}
\alias{since}
\alias{placebo}
\alias{compliers}
\title{Estimands with options}
\description{
Values for the option \code{estimand} of \code{\link{cate}}. The fit's \code{overall} says whose
effect it is.

\code{trimmed} is the effect on the rows whose propensity is not extreme.

\code{arms} compares each value of the treatment with a reference, under one band. \code{arm} gives
the fit of one of them.

\code{compliers} is the effect on those whom a binary instrument moves into treatment. Given a fit,
it returns the curve of their share.

\code{did} is the effect on the treated by difference in differences, from a long panel whose
treatment is 1 from adoption on. \code{since} gives the fit at one time since adoption, and
\code{placebo} the curves before it.
}
\usage{
trimmed(threshold = NULL)
arms(reference = NULL)
arm(fit, arm)
compliers(instrument)
did(unit, time, comparison = "never")
since(fit, periods)
placebo(fit)
}
\arguments{
  \item{threshold}{Rows with a propensity nearer than this to 0 or 1 are left out. \code{NULL} takes
    the threshold that gives the least variance.}
  \item{reference}{A value of the treatment. \code{NULL} takes the first.}
  \item{fit}{A result of \code{\link{cate}}.}
  \item{arm}{A value of the treatment.}
  \item{instrument}{The name of a column with two values, or a fit.}
  \item{unit, time}{The names of the columns that identify a row.}
  \item{comparison}{The units that stand for the treated: \code{"never"} or \code{"not-yet"}.}
  \item{periods}{How long after adoption. From -2 down, the fit is a placebo.}
}
\value{A description of the estimand, for the engine. Given a fit, a fit or a curve.}
\examples{
if (has_engine()) {
  cate(births(), "bweight", "mbsmoke", controls = ~ mage + medu, estimand = trimmed(0.1))$overall
}
}
