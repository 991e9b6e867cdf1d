\name{ranked}
\alias{ranked}
\alias{sorted_groups}
\alias{gain}
\alias{policy_value}
\alias{predict.cate_ranked}
\title{Who benefits: the effect along a learned ranking}
\description{
\code{ranked} learns a ranking of the rows, and estimates the mean effect at each percentile of it.
The band holds however poor the ranking is. \code{confint}, \code{plot}, \code{\link{test_shape}},
\code{\link{save_cate}} and \code{\link{report}} take the result.

\code{sorted_groups} gives the effect in equal groups, from the lowest ranked, and the mean of each
column there. \code{gain} is the curve of the gain from treating the top share, beside that of
\code{random} targeting. \code{policy_value} is the gain at one share that was chosen beforehand.

\code{predict} gives each new row's percentile, and the band there. That is the mean effect of rows
that rank alike, and not one row's own effect.
}
\usage{
ranked(fit, target = "effect", columns = NULL, better = "higher")
sorted_groups(ranked, count = 5, level = 0.95)
gain(ranked, cost = 0)
policy_value(ranked, share, cost = 0)
\method{predict}{cate_ranked}(object, newdata, level = 0.95, ...)
}
\arguments{
  \item{fit}{A result of \code{\link{cate}}, or one \code{\link{arm}} or \code{\link{outcome}} of it.}
  \item{target}{Rank by the predicted \code{"effect"}, or by \code{"risk"}: the predicted outcome
    without treatment.}
  \item{columns}{What the ranking may use. The default is the controls and \code{by}.}
  \item{better}{Whether \code{"higher"} outcomes are better, or \code{"lower"} ones, such as deaths.
    Then the largest predicted fall ranks highest, and a fall counts as a gain.}
  \item{ranked, object}{A result of \code{ranked}.}
  \item{count}{The number of groups.}
  \item{level}{The confidence level.}
  \item{cost}{Of treating one row, in the unit of the outcome.}
  \item{share}{The share that is treated, above 0 and at most 1.}
  \item{newdata}{A data frame, or the path of a data file. A row with a level or a missing value
    that the ranking cannot place gets \code{NA}, with a warning.}
  \item{...}{Not used.}
}
\value{
A curve, with each fitted row's place as \code{percentiles}; a data frame; a curve; an estimate; and
a data frame of \code{percentile}, \code{estimate}, \code{lower} and \code{upper}.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 1)
  by_effect <- ranked(fit)
  print(sorted_groups(by_effect, 3))
  predict(by_effect, head(births()))
}
}
