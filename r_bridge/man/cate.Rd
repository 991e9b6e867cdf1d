\name{cate}
\alias{cate}
\alias{catebands}
\alias{lee_okui_whang}
\alias{abrevaya_hsu_lieli}
\title{Estimate a treatment effect curve with a uniform band}
\description{
\code{cate} estimates how a treatment's effect varies with one to three columns. The
treatment must be as good as random once the controls are held fixed.

\code{lee_okui_whang} and \code{abrevaya_hsu_lieli} are the two comparators, with parametric first
stages.
}
\usage{
cate(data, outcome, treatment, by = NULL, controls = NULL, ..., seed = NULL)
lee_okui_whang(data, outcome, treatment, by, controls = NULL, ..., seed = NULL)
abrevaya_hsu_lieli(data, outcome, treatment, by, controls = NULL, ..., seed = NULL)
}
\arguments{
  \item{data}{A data frame or tibble, or the path of a Parquet file or folder.}
  \item{outcome}{The name of a numeric or logical column, or several for \link[=outcome]{one band}.
    For a censored time, see \code{\link{survival}}.}
  \item{treatment}{The name of a column with two values, unless \code{estimand} takes more.}
  \item{by}{One to three names. Numbers and dates are smoothed over. Factors, text and logicals form
    groups. They are always among the controls. \code{NULL} gives the overall effect alone.}
  \item{controls}{Names, a one-sided formula, a \code{\link{dictionary}}, or a list of those.}
  \item{...}{Named options of the engine, listed below.}
  \item{seed}{Fixes the folds, the learners and the draws. \code{NULL} draws one from R's generator,
    so that \code{\link{set.seed}} governs the result.}
}
\section{Options of cate}{
\describe{
  \item{\code{estimand}}{Whose effect: \code{"everyone"} (default), \code{"treated"},
    \code{"untreated"}, \code{"overlap"}, \code{"dose"}, or one of the \link{estimands} with options.}
  \item{\code{treated}}{The value that means treated. Not needed for 0/1, true/false or yes/no.}
  \item{\code{missing}}{\code{"refuse"} (default), \code{"drop"} the rows, or \code{"indicator"},
    which fills in controls and marks them. \code{"weight"} is for outcomes missing at random,
    and \code{c("weight", "indicator")} does both.}
  \item{\code{cluster}}{A name, a formula such as \code{~ school}, or one label per row. Two
    names, as in \code{~ store + week}, give two-way clusters.}
  \item{\code{strata}}{A survey's strata, within which the clusters or rows were sampled.}
  \item{\code{weights}}{A name, or one sampling weight per row.}
  \item{\code{absorb}}{The names of up to six factors whose fixed effects are absorbed.}
  \item{\code{first_stage}}{\code{"auto"} (default: splines and a Gaussian process where the data are nonlinear),
    \code{"lasso-ridge"}, \code{"post-lasso"}, \code{"hdm"},
    \code{"cv-lasso"}, \code{"group-lasso"}, \code{"parametric"}, or \code{\link{learners}}.}
  \item{\code{folds}}{A count (default 4; 1 is the full sample), a name, or one label per row.}
  \item{\code{repeats}}{How many random splits to average the scores over.}
  \item{\code{per_group}}{Whether to fit the first stage in each group of \code{by}.}
  \item{\code{propensity}}{Probabilities of treatment, known or fitted out of fold in R: a number, a
    name, or one per row.
    With \code{\link{arms}}, one for each arm, as in \code{c(none = 0.2, mail = 0.4, call = 0.4)}.}
  \item{\code{predictions}}{Outcomes fitted out of fold in R:
    \code{list(untreated = , treated = )}.}
  \item{\code{clip}}{A fitted propensity is kept this far from 0 and 1 (by default 0.01, or a tenth
    of a rare arm's share). A known one is clipped only on request.}
  \item{\code{method}}{\code{"pooled"} (default), or \code{"paper"} for the paper to the letter.}
  \item{\code{grid}}{A number of points, a vector of values, a list of those named by column, or a
    data frame of points. For the single value 25, write \code{list(25)}.}
  \item{\code{bandwidth}}{\code{"adaptive"} (default), \code{"rule-of-thumb"}, \code{"plug-in"},
    \code{"cv"}, or a number for each continuous column. \code{"adaptive"} is as wide as the curve's
    shape allows. With \code{method = "paper"} or a \code{degree}, the default is the rule of thumb.}
  \item{\code{kernel}}{\code{"gaussian"} (default) or \code{"epanechnikov"}.}
  \item{\code{degree}}{Of the local polynomial: 0, 1 or 2. Left out, it is 2 if adaptive, and otherwise 1.}
  \item{\code{bias_correction}}{Whether to give the robust bias-corrected band.}
  \item{\code{jitter}}{The half-width of uniform noise to add to \code{by}.}
  \item{\code{multiplier}}{\code{"normal"} (default), \code{"exponential"} or \code{"wild"}.}
  \item{\code{n_boot}}{The number of bootstrap draws (default 2000).}
  \item{\code{keep_rows}}{\code{FALSE} fits a Parquet path in memory that does not grow with its rows.}
  \item{\code{progress}}{Whether to show progress bars.}
}
Both comparators take \code{treated}, \code{missing}, \code{bandwidth}, \code{grid} and \code{link}
(\code{"logit"} or \code{"probit"}). \code{abrevaya_hsu_lieli} also takes \code{kernel} and
\code{n_boot}.
}
\section{Formulas}{
R evaluates each term, so \code{I(x^2)}, \code{poly}, \code{log} and your own functions mean what
they do in \code{\link{lm}}. A dot stands for every column but the outcome, the treatment and those
named in \code{cluster}, \code{strata}, \code{weights}, \code{folds}, \code{propensity} or \code{predictions}.
Every level of a factor gets an indicator, and the intercept is always there.
Each computed column counts as a variable of its own in \code{selected_variables} and in the group
lasso, whereas a \code{\link{dictionary}} keeps track of the raw variables. When \code{data} is a
Parquet path, a formula may hold only names.
}
\section{Columns}{
Factors, text and logicals are groups or indicators, and a factor keeps its order. \code{NA} of any
type and \code{NaN} are missing. A \code{Date}, \code{POSIXct} or \code{POSIXlt} is smoothed in days,
and the grid comes back in the same class and zone. A \code{difftime} is a number in its own units.
A labelled column of haven becomes a factor or a number, as in \code{\link{read_data}}, and SPSS's
missing codes are missing. Row names are the labels in warnings and in \code{index}. Only the columns
that a call names are copied to Python.
}
\section{Conditions}{
Refusals are errors of class \code{InputError}. Warnings have class \code{HdcateWarning}, and most
have one of \code{MissingDataWarning}, \code{OverlapWarning}, \code{InfluenceWarning},
\code{ThinDataWarning}, \code{BlurWarning}, \code{FirstStageWarning} and \code{OverfitWarning} too.
}
\value{
A list of class \code{cate}, which survives \code{\link{saveRDS}}. Like the result of
\code{\link{glm}}, it holds the whole table. To share it without rows, use \code{\link{save_cate}}.
  \item{by, grid, estimate, se}{The curve. \code{\link{confint.cate_curve}} adds its band.}
  \item{ate}{The average effect, with \code{estimate}, \code{se} and \code{p_value}.}
  \item{n_rows, bandwidth, seed, settings}{What was used.}
  \item{index, scores, propensity, fold_ids}{For each row used: its name or number, its score, its
    clipped propensity and its fold. Random folds are numbered from 0.}
  \item{selected, selected_variables, selected_union}{What the first stage selected.}
  \item{warnings}{The text of every warning.}
  \item{data}{The table.}
Other elements are internal.
}
\seealso{\code{\link{derivative}}, \code{\link{test_shape}}, \code{\link{resmooth}},
\code{\link{diagnostics}}, \code{\link{install_engine}}}
\examples{
if (has_engine()) {
  fit <- cate(births(), "bweight", "mbsmoke", by = "mage",
    controls = ~ medu + mmarried + alcohol + poly(nprenatal, 2), seed = 0)
  print(fit)
  plot(fit)
}
}
