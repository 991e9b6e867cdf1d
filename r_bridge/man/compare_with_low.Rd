\name{compare_with_low}
\alias{compare_with_low}
\title{Compare with Lee, Okui and Whang's estimator}
\description{
Runs their estimator in R, on \code{glm}, \code{lm} and \code{KernSmooth::dpill}, and
\code{\link{cate}} over the same range of \code{by}.
}
\usage{
compare_with_low(data, outcome, treatment, by, controls = NULL, ..., drcate = NULL,
  link = "logit", level = 0.95, seed = NULL)
}
\arguments{
  \item{data, outcome, treatment, controls, seed}{As in \code{\link{cate}}.}
  \item{by}{One continuous column.}
  \item{...}{Options of \code{\link{cate}}, except \code{cluster} and \code{weights}.
    \code{treated}, \code{missing} and a numeric \code{bandwidth} apply to both curves.}
  \item{drcate}{The path of your copy of the authors' \file{drcate.R}, to run in place of ours.}
  \item{link}{Of their propensity: \code{"logit"} or \code{"probit"}.}
  \item{level}{The confidence level of both bands.}
}
\value{
A list with \code{table} (both bands, told apart by \code{method}), \code{fit} (ours), \code{level}
and \code{warnings}. \code{print}, \code{as.data.frame}, \code{plot} and \code{autoplot} take it.
}
\examples{
if (has_engine() && requireNamespace("KernSmooth")) {
  plot(compare_with_low(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0))
}
}
