\name{derivative}
\alias{derivative}
\alias{potential_outcome}
\alias{ratio}
\alias{difference}
\title{Further curves from a fit}
\description{
The slope of the effect; the mean outcome if everyone were treated, or untreated; the ratio of those
two, which for a 0/1 outcome is the risk ratio; and one group's curve minus another's.
}
\usage{
derivative(fit, ...)
potential_outcome(fit, arm)
ratio(fit)
difference(curve, first, second, ...)
}
\arguments{
  \item{fit}{From \code{\link{cate}}.}
  \item{curve}{A fit or a curve, with a categorical by column and another one.}
  \item{arm}{\code{"treated"} or \code{"untreated"}.}
  \item{first, second}{Two groups.}
  \item{...}{\code{along} names the slope's column, and \code{column} the groups', when there are
    two to choose from.}
}
\value{A list of class \code{cate_curve}, with its own uniform band and tests.}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, bandwidth = 2, seed = 0)
  plot(derivative(fit))
}
}
