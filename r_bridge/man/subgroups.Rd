\name{subgroups}
\alias{subgroups}
\alias{baseline}
\alias{plot.cate_subgroups}
\alias{as.data.frame.cate_subgroups}
\alias{as.data.frame.cate_baseline}
\title{A trial's subgroups and its baseline table}
\description{
\code{subgroups} gives the effect in each group of some columns, with tests of interaction that are
adjusted for all the columns. Its plot is a forest plot. \code{baseline} describes each arm's rows,
before and after weighting. Neither refits, and \code{\link{to_latex}} takes both.
}
\usage{
subgroups(fit, columns, level = 0.95, ratio = FALSE, labels = NULL)
baseline(fit, columns = NULL, labels = NULL)
\method{plot}{cate_subgroups}(x, xlab = x$forest$scale, ...)
\method{as.data.frame}{cate_subgroups}(x, ...)
\method{as.data.frame}{cate_baseline}(x, ...)
}
\arguments{
  \item{fit}{From \code{\link{cate}}.}
  \item{columns}{Names, or a formula of names. \code{subgroups} cuts a number with over five values
    at its quartiles. \code{baseline} takes the controls and \code{by} by default.}
  \item{level}{The confidence level of each group's own interval.}
  \item{ratio}{Whether to give and test the ratio of the arms' means, in place of their difference.}
  \item{labels}{Texts for the columns, by their names, and for \code{treated} and \code{untreated}.}
  \item{x}{A result of either.}
  \item{xlab}{The text under the intervals.}
  \item{...}{Not used.}
}
\value{
A list that prints as a paper's table. \code{as.data.frame} gives its numbers, with a row for each
\code{level} of each \code{column}. Like the fit, it holds the data.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "lbweight", "mbsmoke", NULL, ~ mage + medu + mmarried, seed = 0)
  baseline(fit)
  plot(subgroups(fit, ~ mage + mmarried, ratio = TRUE))
}
}
