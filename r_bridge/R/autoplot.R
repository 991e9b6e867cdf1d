# ggplot2.

autoplot_curve <- function(object, level = 0.95, ...) {
  refuse_unused(FALSE, ...)
  as_ggplot(curve_drawing(object, level))
}

autoplot_comparison <- function(object, ...) {
  refuse_unused(FALSE, ...)
  as_ggplot(comparison_drawing(object))
}

as_ggplot <- function(drawing) {
  rows <- drawing$rows
  joined <- rows[!rows$alone, ]
  alone <- rows[rows$alone, ]
  shaded <- function(lower, upper) {
    ends <- columns_as(ymin = lower, ymax = upper)
    list(
      if (nrow(alone)) ggplot2::geom_linerange(ends, alone, alpha = 0.2, linewidth = 3),
      if (nrow(joined)) ggplot2::geom_ribbon(ends, joined, alpha = 0.2, colour = NA)
    )
  }
  roles <- columns_as(x = "x", y = "estimate", colour = "series", fill = "series", group = "run")
  guide <- if (nlevels(rows$series) > 1) "legend" else "none"
  ggplot2::ggplot(rows, roles) +
    list(
      ggplot2::geom_hline(yintercept = drawing$no_effect, colour = "grey60"),
      if (!is.null(drawing$ate)) ggplot2::geom_hline(yintercept = drawing$ate, linetype = 2),
      shaded("lower", "upper"),
      shaded("inner_lower", "inner_upper"),
      if (nrow(alone)) ggplot2::geom_point(data = alone),
      if (nrow(joined)) ggplot2::geom_line(data = joined),
      ggplot2::coord_cartesian(ylim = drawing$ylim),
      if (nlevels(rows$panel) > 1) ggplot2::facet_wrap("panel"),
      ggplot2::scale_colour_manual(name = NULL, values = band_colours, guide = guide),
      ggplot2::scale_fill_manual(name = NULL, values = band_colours, guide = guide),
      ggplot2::labs(x = drawing$xlab, y = drawing$ylab, caption = drawing$caption)
    )
}

columns_as <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}
