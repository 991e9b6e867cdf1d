\name{dictionary}
\alias{dictionary}
\alias{learners}
\alias{learner}
\title{Dictionaries and scikit-learn learners}
\description{
\code{dictionary} asks for controls together with their powers and interactions. \code{learners} is
a first stage of Python models, each described by \code{learner}.
}
\usage{
dictionary(columns, degree = 2, interactions = NULL)
learners(outcome = NULL, propensity = NULL, raw = FALSE)
learner(.name, ...)
}
\arguments{
  \item{columns}{Names, or a formula.}
  \item{degree}{The highest total degree of a term.}
  \item{interactions}{The most columns in one term. 1 gives powers alone.}
  \item{outcome, propensity}{A regressor, and a classifier that gives probabilities. Leave one out
    when \code{predictions} or \code{propensity} in \code{\link{cate}} supplies its values.}
  \item{raw}{Pass the controls as they are: factors as categories, and with
    \code{missing = "indicator"}, missing values as NaN.}
  \item{.name}{The full name of a Python class or function, which is imported and called.}
  \item{...}{Its arguments, which may be learners, as in a pipeline. Whole numbers go as integers,
    but 1 is Python's 1.0 wherever that is valid: \code{max_features = 1} is all of them, and
    \code{1L} is one.}
}
\value{A description to pass to \code{\link{cate}} as \code{controls} or \code{first_stage}.}
\examples{
if (has_engine()) {
  forests <- learners(
    learner("sklearn.ensemble.RandomForestRegressor", n_estimators = 20, min_samples_leaf = 30),
    learner("sklearn.ensemble.RandomForestClassifier", n_estimators = 20, min_samples_leaf = 30)
  )
  cate(births(), "bweight", "mbsmoke", "mage", dictionary(~ medu + mmarried),
    first_stage = forests, seed = 0)
}
}
