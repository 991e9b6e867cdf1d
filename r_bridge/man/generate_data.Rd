\name{generate_data}
\alias{generate_data}
\title{Simulated data with a known effect curve}
\description{
Draws a table from one of the designs of Fan, Hsu, Lieli and Zhang (2022), or from a harder one.
}
\usage{
generate_data(design, n = 1000, p = 100, seed = NULL)
}
\arguments{
  \item{design}{From the paper: \code{"dgp1"}, \code{"dgp2-0.1"}, \code{"dgp2-0.5"}, \code{"dense"}
    or \code{"random-sparse"}. Others: \code{"curved"}, \code{"skewed"}, \code{"weak-overlap"},
    \code{"rare-outcome"}, \code{"whole-number"} or \code{"correlated"}.}
  \item{n}{The number of rows.}
  \item{p}{The number of controls, at least 4.}
  \item{seed}{Fixes the table. Without it, \code{set.seed} does.}
}
\value{
A list. \code{data} has the outcome \code{y}, the treatment \code{d} and the \code{controls}.
\code{effect} is the true effect as a function of the first control, \code{x1}.
}
\examples{
if (has_engine()) {
  drawn <- generate_data("dgp1", n = 300, p = 10, seed = 1)
  drawn$effect(c(-1, 0, 1))
}
}
