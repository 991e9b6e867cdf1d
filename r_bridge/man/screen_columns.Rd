\name{screen_columns}
\alias{screen_columns}
\alias{plot.cate_screen}
\title{Which columns does the effect vary with?}
\description{
Tests each column alone for any dependence of the effect on it, such as a trend, a U or one odd
group. It uses the fit's scores, and adjusts the p-values for all the columns at once.
}
\usage{
screen_columns(fit, columns = NULL)

\method{plot}{cate_screen}(x, top = 15, ...)
}
\arguments{
  \item{fit}{From \code{\link{cate}}.}
  \item{columns}{Names, or a formula of names. By default, the controls and \code{by}.}
  \item{x}{From \code{screen_columns}.}
  \item{top}{How many of the strongest columns to draw.}
  \item{...}{Passed to \code{\link[graphics]{dotchart}}.}
}
\value{
A data frame of \code{column}, \code{statistic}, \code{p_value} and \code{where}, strongest first.
\code{where} names the level or the arm behind a finding.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  plot(screen_columns(fit))
}
}
