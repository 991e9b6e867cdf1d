# The tables that a trial's paper prints. Each keeps its fit, from which to_latex() asks again.

subgroups <- function(fit, columns, level = 0.95, ratio = FALSE, labels = NULL) {
  columns <- column_names(columns, "columns")
  options <- list(
    columns = as.list(columns), level = level, ratio = ratio, labels = as_list_or_null(labels)
  )
  fields <- call_with_columns(fit, "subgroups", columns, options)
  fields$origin <- list(fit = fit, columns = columns, steps = with_step(fit, "subgroups", options))
  as_result(fields, "cate_subgroups")
}

baseline <- function(fit, columns = NULL, labels = NULL) {
  require_class(fit, "cate")
  controls <- control_columns(fit)
  columns <- column_names(columns, "columns") %||% controls
  options <- list(columns = if (length(columns)) as.list(columns), labels = as_list_or_null(labels))
  if (is.null(fit[["data"]]) && identical(columns, controls)) options$columns <- NULL
  steps <- with_step(list(steps = with_step(fit, "diagnostics", list())), "baseline", options)
  fields <- follow_with_columns(fit, steps, columns)
  fields$origin <- list(fit = fit, columns = columns, steps = steps)
  as_result(fields, "cate_baseline")
}

as.data.frame.cate_subgroups <- function(x, ...) {
  x$table
}

as.data.frame.cate_baseline <- function(x, ...) {
  x$table
}

table_as_latex <- function(origin, options) {
  follow_with_columns(origin$fit, with_step(origin, "to_latex", options), origin$columns)
}

# The engine lays out the cells and the ruler. The intervals go before the last two columns.
plot.cate_subgroups <- function(x, xlab = x$forest$scale, ...) {
  refuse_unused(FALSE, ...)
  forest <- x$forest
  cells <- do.call(rbind, forest$lines)
  count <- nrow(cells) - 1
  before <- graphics::par(mar = rep(0.5, 4))
  on.exit(graphics::par(before))
  graphics::plot.new()
  widths <- apply(cells, 2, function(column) max(graphics::strwidth(column, "inches", font = 2)))
  widths <- append(widths, 3, after = 3) + 0.25
  room <- graphics::par("pin")
  cex <- min(1, room[1] / sum(widths), room[2] / (count + 8) / graphics::par("csi") / 1.1)
  lines <- room[2] / (1.4 * cex * graphics::par("csi"))
  edges <- c(0, cumsum(widths)) / sum(widths)
  graphics::plot.window(c(0, 1), c(max(count + 5.6, lines - 2.4), -2.4), xaxs = "i", yaxs = "i")

  is_group <- startsWith(cells[, 1], " ")
  starts <- c(which(!is_group[-1]) - 1, count)
  shaded <- seq(1, length(starts) - 1, by = 2)
  graphics::rect(0, starts[shaded], 1, starts[shaded + 1], col = "grey96", border = NA)
  graphics::segments(0, c(-2.35, -0.15), 1)
  places <- c(-1.3, seq_len(count) - 0.5)
  centres <- ((edges[-1] + edges[-length(edges)]) / 2)[-4]
  for (k in seq_along(places)) {
    label <- trimws(cells[k, 1])
    # Not every device has the sign for "at most", but plotmath does.
    if (is_group[k] && startsWith(label, "<= ")) label <- bquote("" <= .(substring(label, 4)))
    graphics::text(
      0.005 + 0.015 * is_group[k], places[k], label,
      adj = c(0, 0.5), font = 2 - is_group[k], cex = cex
    )
  }
  graphics::text(
    rep(centres[-1], each = count + 1), places, cells[, -1],
    adj = c(0.5, 0.5), font = 1 + (places < 0), cex = cex
  )
  draw_intervals(forest, edges[4:5] + c(0.01, -0.01), xlab, cex)
  note <- strwrap(forest$note, 1.3 * room[1] / (0.85 * cex * graphics::par("cin")[1]) * 1.4)
  graphics::text(
    0, count + 2.8, paste(note, collapse = "\n"),
    adj = c(0, 1), cex = 0.85 * cex, col = "grey25"
  )
  invisible(x)
}

draw_intervals <- function(forest, span, xlab, cex) {
  scale <- if (forest$is_ratio) log else identity
  ends <- scale(forest$ends)
  at <- function(values) {
    span[1] + diff(span) * (pmin(pmax(scale(values), ends[1]), ends[2]) - ends[1]) / diff(ends)
  }
  count <- nrow(forest$marks)
  whole <- forest$marks[count, ]
  groups <- forest$marks[-count, ]
  places <- seq_len(count - 1) - 0.5
  ink <- band_colours[1]
  graphics::segments(at(as.numeric(forest$is_ratio)), 0, y1 = count)
  graphics::segments(at(whole$estimate), 0, y1 = count, col = ink, lty = 3)
  graphics::segments(at(groups$lower), places, at(groups$upper), col = ink)
  sizes <- cex * sqrt(0.2 + 1.8 * groups$share)
  graphics::points(at(groups$estimate), places, pch = 15, cex = sizes, col = ink)
  for (side in 1:2) {
    beyond <- list(groups$lower < forest$ends[1], groups$upper > forest$ends[2])[[side]]
    for (place in places[which(beyond)]) {
      tip <- span[side] + c(0, 0.008, 0.008) * (3 - 2 * side)
      graphics::polygon(tip, place + c(0, 0.16, -0.16), col = ink, border = NA)
    }
  }
  corners <- at(unlist(whole[c("lower", "estimate", "upper", "estimate")]))
  graphics::polygon(corners, count - 0.5 + c(0, 0.36, 0, -0.36), col = ink, border = NA)
  graphics::segments(span[1], count, span[2])
  graphics::segments(at(forest$ticks), count, y1 = count + 0.25)
  ticks <- vapply(forest$ticks, format, "", big.mark = ",")
  graphics::text(at(forest$ticks), count + 0.8, ticks, cex = cex)
  graphics::text(mean(span), count + 1.8, xlab, cex = cex)
}
