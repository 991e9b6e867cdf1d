\name{births}
\alias{births}
\alias{read_data}
\title{Example data, and the engine's file reader}
\description{
\code{births} gives births to 3,754 white, non-Hispanic mothers in Pennsylvania. \code{read_data}
reads delimited text, or an Excel, Parquet, Stata, SPSS, SAS or R data file.
}
\usage{
births()
read_data(path, ...)
}
\arguments{
  \item{path}{The file.}
  \item{...}{Most files need none. \code{columns} to return; \code{table}, the sheet or data frame;
    \code{header}, the line of the names; \code{delimiter}, \code{encoding} and \code{decimal};
    \code{date_order}, \code{"dmy"} or \code{"mdy"}; \code{first_year}, for two-digit years;
    \code{na_values}, more missing codes; \code{as_text} and \code{as_numbers}, columns to read so.}
}
\value{
A data frame. That of \code{births} has \code{bweight} (grams), \code{lbweight} (low birth weight),
\code{mbsmoke} (smoked in pregnancy), \code{mage} and \code{medu} (the mother's age and years of
education), and further controls.
}
\source{
Cattaneo (2010), Efficient semiparametric estimation of multi-valued treatment effects under
ignorability, Journal of Econometrics 155, 138-154, as statsmodels distributes the data.
}
\examples{
if (has_engine()) str(births())
}
