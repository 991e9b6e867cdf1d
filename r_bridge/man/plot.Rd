\name{plot.cate_curve}
\alias{plot.cate_curve}
\title{Plot a curve with its bands}
\description{
Draws the curve, its uniform band and its pointwise intervals. Each group gets a panel, and a
surface is shown in slices. \code{ggplot2::autoplot(x, level = 0.95)} gives the same as a ggplot.
}
\usage{
\method{plot}{cate_curve}(x, level = 0.95, engine = FALSE, ...)
}
\arguments{
  \item{x}{A fit or a curve.}
  \item{level}{The confidence level.}
  \item{engine}{Whether to show the engine's own figure as an image. It has a map of a surface, and
    the distribution of the rows. It needs Python.}
  \item{...}{Options of \code{\link{plot.default}}, such as \code{ylim}. With \code{engine = TRUE},
    the engine's, such as \code{at = list(medu = c(12, 16))} to choose slices.}
}
\value{\code{x}, invisibly.}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  plot(fit, level = 0.9, xlab = "Mother's age")
}
}
