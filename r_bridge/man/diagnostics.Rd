\name{diagnostics}
\alias{diagnostics}
\title{What a referee would check}
\description{
Overlap, balance, the fit of the first stage, effective rows, influential rows, and the curve at
other bandwidths. \code{plot} on the result shows the engine's figure, and needs Python.
}
\usage{
diagnostics(fit)
}
\arguments{
  \item{fit}{From \code{\link{cate}}.}
}
\value{
A list with those of the data frames \code{overlap}, \code{balance}, \code{model_fit},
\code{bends}, \code{candidates}, \code{support},
\code{influential}, \code{bandwidths} and \code{splits} that the fit has.
}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  diagnostics(fit)$balance
}
}
