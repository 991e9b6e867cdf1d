\name{save_cate}
\alias{save_cate}
\alias{load_cate}
\alias{report}
\title{Files to share}
\description{
\code{save_cate} writes the JSON file that \code{load_cate} and Python's \code{hdcate.load} read.
\code{report} writes a web page, with the figure and the band beside it.
}
\usage{
save_cate(fit, path, ...)
load_cate(path)
report(fit, path, ..., labels = NULL)
}
\arguments{
  \item{fit}{From \code{\link{cate}} or \code{\link{ranked}}.}
  \item{path}{A file. For \code{report}, a folder or a name that ends in \code{.html}.}
  \item{...}{For \code{save_cate}, \code{rows = TRUE} also saves row-level values, which
    \code{\link{resmooth}} needs. The table itself is never saved. For \code{report},
    \code{level}, and \code{ratio = TRUE} for the curve of \code{\link{ratio}} with files of its own.
    A ranking's report takes the \code{cost} of its gain in place of \code{ratio}.
    For both, \code{overwrite = TRUE} replaces files that are not ours or were changed since,
    and a result with rows by one without.}
  \item{labels}{Texts for columns, as in \code{\link{plot.cate_curve}}.}
}
\value{\code{load_cate} gives a fit or a ranking. The others give the path of the file or page, invisibly.}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", "mage", ~ medu + mmarried, seed = 0)
  path <- save_cate(fit, tempfile(fileext = ".json"))
  load_cate(path)$ate
}
}
