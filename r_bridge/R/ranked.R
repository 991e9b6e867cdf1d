# The effect along a learned ranking.

ranked <- function(fit, target = "effect", columns = NULL, better = "higher") {
  columns <- column_names(columns, "columns")
  options <- list(target = target, columns = as_list_or_null(columns), better = better)
  with_data(call_with_columns(fit, "ranked", columns %||% control_columns(fit), options), fit)
}

sorted_groups <- function(ranked, count = 5, level = 0.95) {
  options <- list(count = count, level = level)
  call_with_columns(ranked, "groups", ranked_columns(ranked), options, "cate_ranked")
}

ranked_columns <- function(ranked) {
  require_class(ranked, "cate_ranked")
  unlist(ranked$columns)
}

gain <- function(ranked, cost = 0) {
  derived_curve(ranked, "gain", list(cost = cost), "cate_ranked")
}

policy_value <- function(ranked, share, cost = 0) {
  options <- list(share = share, cost = cost)
  as_result(call_method(ranked, "value", options, "cate_ranked"), "cate_estimate")
}

predict.cate_ranked <- function(object, newdata, level = 0.95, ...) {
  refuse_unused(FALSE, ...)
  if (missing(newdata) || !(is.data.frame(newdata) || is_string(newdata))) {
    refuse("`newdata` must be a data frame or a file's path. $percentiles has the fitted rows'.")
  }
  options <- list(new = sending(newdata, list(ranked_columns(object))), level = level)
  table <- call_method(object, "predict", options, "cate_ranked")
  if (is.data.frame(newdata)) row.names(table) <- row.names(newdata)
  table
}
