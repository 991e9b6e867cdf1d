\name{plot.cate_curve}
\alias{plot.cate_curve}
\alias{plot.cate_sensitivity}
\title{Plot a curve with its bands}
\description{
Draws the curve, its uniform band and its pointwise intervals. Each group gets a panel, and a
surface is shown in slices. \code{ggplot2::autoplot(x, level, labels =, col =)} gives the same as a
ggplot. A ratio has a logarithmic axis. For a PDF with embedded fonts, use \code{\link{cairo_pdf}}.
}
\usage{
\method{plot}{cate_curve}(x, level = 0.95, engine = FALSE, ..., labels = NULL)
\method{plot}{cate_sensitivity}(x, level = 0.95, engine = FALSE, ..., labels = NULL)
}
\arguments{
  \item{x}{A fit, a curve, or the result of \code{\link{sensitivity}}.}
  \item{level}{The confidence level.}
  \item{engine}{Whether to show the engine's own figure as an image. It has a map of a surface, and
    the distribution of the rows. It needs Python.}
  \item{...}{\code{col} and \code{lty}; \code{add = TRUE}, to draw over the last plot,
    which is drawn again if its frame is too small; and
    options of \code{\link{plot.default}}, such as \code{xlab}, \code{ylab} and \code{ylim}. With \code{engine = TRUE},
    the engine's, such as \code{at = list(medu = c(12, 16))} to choose slices,
    \code{color}, \code{label}, \code{xlabel}, \code{ylabel} and \code{histogram}.}
  \item{labels}{Texts for the outcome, the treatment and the by columns, as in
    \code{c(mage = "Age")}. They override the columns' \code{"label"} attributes.}
}
\value{\code{x}, invisibly.}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  plot(fit, level = 0.9, xlab = "Mother's age")
}
}
