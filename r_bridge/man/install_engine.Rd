\name{install_engine}
\alias{install_engine}
\alias{has_engine}
\title{Install or find the Python engine}
\description{
\code{install_engine} builds the engine in an environment of its own, under
\code{tools::R_user_dir("catebands")}. It needs a C compiler. To use a Python that already has the
engine, set the variable \env{RETICULATE_PYTHON} to it instead.
}
\usage{
install_engine(source, python = "python3", extras = "files")
has_engine()
}
\arguments{
  \item{source}{The folder of a clone of the project, or its git URL. The package named hdcate on
    PyPI is a different one.}
  \item{python}{A Python 3.11 or later.}
  \item{extras}{The engine's optional parts. \code{"files"} adds the readers of data files.}
}
\value{The path of the new Python, invisibly; and whether the engine can be loaded.}
\examples{
has_engine()
\dontrun{
install_engine("~/hdcate")
}
}
