\name{estimands}
\alias{estimands}
\alias{trimmed}
\alias{arms}
\alias{arm}
\alias{did}
\alias{since}
\alias{placebo}
\alias{event_study}
\alias{cohorts}
\alias{compliers}
\title{Estimands with options}
\description{
Values for the option \code{estimand} of \code{\link{cate}}. The fit's \code{overall} says whose
effect it is.

\code{trimmed} is the effect on the rows whose propensity is not extreme.

\code{arms} compares each value of the treatment with a reference, under one band. \code{arm} gives
the fit of one of them.

\code{compliers} is the effect on those whom an instrument moves into treatment. Given a fit,
it returns the curve of their share.

\code{did} is the effect on the treated by difference in differences, from a long panel or from
repeated cross-sections. \code{event_study} gives the overall effect at each time since adoption,
under one band, and \code{cohorts} that of each cohort. \code{since} gives the fit at one time since adoption, and
\code{placebo} the curves before it.
}
\usage{
trimmed(threshold = NULL)
arms(reference = NULL)
arm(fit, arm)
compliers(instrument)
did(unit, time, comparison = "never", adoption = FALSE, anticipation = 0,
    changes = NULL)
event_study(fit)
cohorts(fit)
since(fit, periods)
placebo(fit)
}
\arguments{
  \item{threshold}{Rows with a propensity nearer than this to 0 or 1 are left out. \code{NULL} takes
    the threshold that gives the least variance.}
  \item{reference}{A value of the treatment. \code{NULL} takes the first.}
  \item{fit}{A result of \code{\link{cate}}.}
  \item{arm}{A value of the treatment.}
  \item{instrument}{The name of a column with two values or of a numeric one, or a fit.}
  \item{unit, time}{The names of the columns that identify a row. For repeated cross-sections,
    \code{unit} is \code{NULL}.}
  \item{adoption}{Whether the treatment holds the first treated period, with 0 or \code{NA} for
    never. Otherwise it is 1 from adoption on.}
  \item{anticipation}{How many periods before adoption a unit may react to it.}
  \item{changes}{The names of columns whose change since the base period is held fixed.}
  \item{comparison}{The units that stand for the treated: \code{"never"} or \code{"not-yet"}.}
  \item{periods}{How long after adoption. Before the base period, the fit is a placebo.}
}
\value{A description of the estimand, for the engine. Given a fit, a fit or a curve.}
\examples{
if (has_engine()) {
  cate(births(), "bweight", "mbsmoke", controls = ~ mage + medu, estimand = trimmed(0.1))$overall
}
}
