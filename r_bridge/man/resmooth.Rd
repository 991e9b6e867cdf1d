\name{resmooth}
\alias{resmooth}
\alias{smooth_scores}
\title{The second stage alone}
\description{
\code{resmooth} gives another curve from a fit's scores, with no new first stage.
\code{smooth_scores} regresses any scores on \code{x} locally, with a uniform band.
}
\usage{
resmooth(fit, by, ...)
smooth_scores(scores, x, ..., seed = NULL)
}
\arguments{
  \item{fit}{From \code{\link{cate}}.}
  \item{by}{Names of columns of \code{fit$data}. Left out, the fit's stay. \code{NULL} gives the overall effect.}
  \item{scores}{One number per row, whose mean given \code{x} is the curve.}
  \item{x}{A vector, or a data frame or matrix with up to three columns.}
  \item{...}{Options of \code{\link{cate}}: \code{method}, \code{grid}, \code{bandwidth},
    \code{kernel}, \code{degree}, \code{bias_correction}, \code{jitter}, \code{multiplier} and
    \code{n_boot}. \code{resmooth} keeps the fit's for those that are left out, its \code{seed}
    included. \code{smooth_scores} also takes \code{cluster}, \code{strata}, \code{weights} and \code{folds} as
    vectors, and \code{progress}.}
  \item{seed}{As in \code{\link{cate}}.}
}
\value{A fit, as from \code{\link{cate}}.}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + fage + mmarried, seed = 0)
  resmooth(fit, by = "fage", bandwidth = 3)
}
}
