\name{outcome}
\alias{outcome}
\alias{effects.cate}
\title{Several outcomes under one band}
\description{
\code{outcome} gives the fit of one of the outcomes, with a band of its own.

\code{effects} gives the overall effect of each outcome or arm. Its \code{adjusted_p_value} allows
for all the rows of the table, by Romano and Wolf's step-down.
}
\usage{
outcome(fit, outcome)
\method{effects}{cate}(object, level = 0.95, ...)
}
\arguments{
  \item{fit, object}{A result of \code{\link{cate}}.}
  \item{outcome}{The name of one of its outcomes.}
  \item{level}{The confidence level.}
  \item{...}{Not used.}
}
\value{A fit, or a data frame.}
\examples{
if (has_engine()) {
  fit <- cate(births(), c("bweight", "lbweight"), "mbsmoke", "mage", ~ medu, seed = 1)
  effects(fit)
  outcome(fit, "bweight")$overall
}
}
