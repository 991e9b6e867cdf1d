\name{compare}
\alias{compare}
\alias{to_latex}
\alias{plot.cate_specifications}
\alias{as.data.frame.cate_specifications}
\title{Several specifications in one figure and one table}
\description{
The table has a column for each result, and the figure overlays their uniform bands. Neither tests a
difference between them. \code{ggplot2::autoplot} gives the figure as a ggplot.
}
\usage{
compare(..., at = NULL, level = 0.95, labels = NULL)
to_latex(x, path = NULL, caption = NULL, label = NULL, overwrite = FALSE)
\method{plot}{cate_specifications}(x, ...)
\method{as.data.frame}{cate_specifications}(x, ...)
}
\arguments{
  \item{...}{For \code{compare}, up to 12 named fits, curves or results of
    \code{\link{sensitivity}} with the same by columns, or one list of them. For \code{plot},
    \code{col}, \code{lty} and options of \code{\link{plot.default}}, such as \code{xlab} and
    \code{ylab}.}
  \item{at}{The table's points, as in \code{\link{confint.cate_curve}}. \code{NULL} takes every
    group, and round values in the range that the grids share.}
  \item{level}{The confidence level.}
  \item{labels}{Texts for columns, as in \code{\link{plot.cate_curve}}.}
  \item{x}{A result of \code{compare}. \code{to_latex} also takes one of \code{\link{subgroups}} or
    \code{\link{baseline}}.}
  \item{path}{A file to write the table to. It needs LaTeX's booktabs package.}
  \item{caption}{Plain text. \code{NULL} says what is estimated.}
  \item{label}{The key for cross-references, such as \code{"tab:effects"}.}
  \item{overwrite}{Whether to replace a file that is not ours, or was changed since.}
}
\value{
\code{compare} gives a list that prints as the table. \code{as.data.frame} gives its numbers:
\code{term}, \code{statistic}, and a column for each result. \code{to_latex} gives lines of LaTeX.
}
\examples{
if (has_engine()) {
  few <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu, seed = 0)
  both <- compare(Few = few, More = update(few, ~ . + mmarried), labels = c(mage = "Age"))
  plot(both)
  to_latex(both)
}
}
