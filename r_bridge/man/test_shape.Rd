\name{test_shape}
\alias{test_shape}
\alias{constant_fits}
\alias{contrast}
\alias{best_linear}
\title{Tests, contrasts and the best linear summary}
\description{
\code{test_shape} tests a curve over its grid. \code{constant_fits} says whether a horizontal line
lies inside the uniform band. \code{contrast} is the curve at one point minus that at another.
\code{best_linear} is the linear function of some columns that is closest to the effect.
}
\usage{
test_shape(curve, null, ...)
constant_fits(curve, level = 0.95)
contrast(curve, first, second)
best_linear(fit, columns = NULL, ...)
}
\arguments{
  \item{curve}{A fit or a curve.}
  \item{fit}{From \code{\link{cate}}.}
  \item{null}{\code{"zero"}, \code{"constant"}, \code{"linear"}, \code{"never-positive"},
    \code{"never-negative"}, \code{"increasing"}, \code{"decreasing"} or \code{"monotone"}.}
  \item{level}{The confidence level.}
  \item{first, second}{Values of \code{by}. With several by columns, lists of values.}
  \item{columns}{Names of columns of the fit's table, or a formula as in \code{\link{lm}}, such as
    \code{~ log(age) * sex}. The default is \code{by}.}
  \item{...}{For \code{test_shape}: \code{within}, which is \code{c(low, high)} with \code{NA} for
    an open end, some groups, or a list of those named by column; and \code{along}, the column for
    the last three nulls. For \code{best_linear}: \code{level}.}
}
\value{
A list of \code{null}, \code{statistic} and \code{p_value}; a logical; a list of \code{estimate},
\code{se} and \code{p_value}, which \code{confint} takes; and a data frame of coefficients.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  print(test_shape(fit, "constant", within = c(20, 30)))
  print(contrast(fit, 20, 30))
  best_linear(fit, ~ mage + medu)
}
}
