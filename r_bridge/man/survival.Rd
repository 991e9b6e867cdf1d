\name{survival}
\alias{survival}
\title{A censored time as the outcome}
\description{
Pass the result as the \code{outcome} of \code{\link{cate}}, or several in a list. Censoring must say
nothing about the time, given the treatment and the controls. With no controls, each arm's mean is
that of Kaplan and Meier, or of Aalen and Johansen.
}
\usage{
survival(time, event = NULL, horizon, measure = "risk", cause = NULL)
}
\arguments{
  \item{time}{The name of the column of times. Or a right-censored \code{Surv} object, or the name of
    a column that is one.}
  \item{event}{The name of the column that says how each time ended, unless \code{time} is a
    \code{Surv}. \code{0}, \code{FALSE}, \code{"no"} or \code{"censored"} is censored.}
  \item{horizon}{The time at which the arms are compared, in the unit of \code{time}.}
  \item{measure}{\code{"risk"} is the probability of the event by the horizon.
    \code{"restricted-mean"} is the mean time before it, up to the horizon.}
  \item{cause}{Where there are several kinds of event, the one to study. The others compete with it.
    The restricted mean is then the horizon less the time lost to it.}
}
\value{
An option for \code{\link{cate}}.
}
\examples{
if (has_engine() && requireNamespace("survival", quietly = TRUE)) {
  cate(survival::rotterdam, survival("dtime", "death", horizon = 1826), "hormon", seed = 0)
}
}
