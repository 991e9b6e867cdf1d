# Python's values, as hdcate/_r/to_r.py writes them.

from_engine <- function(node, buffers) {
  if (is.null(node)) {
    return(NULL)
  }
  items <- function() {
    stats::setNames(lapply(node$items, from_engine, buffers), unlist(node$names))
  }
  switch(node$type,
    list = items(),
    table = list2DF(with_variable_labels(items(), node$variable_labels)),
    text = vapply(node$items, function(text) if (is.null(text)) NA_character_ else text, ""),
    bytes = buffers[[node$buffer + 1]],
    vector_from_engine(node, buffers[[node$buffer + 1]])
  )
}

with_variable_labels <- function(columns, labels) {
  for (name in intersect(names(labels), names(columns))) {
    attr(columns[[name]], "label") <- labels[[name]]
  }
  columns
}

vector_from_engine <- function(node, bytes) {
  numbers <- readBin(bytes, "double", length(bytes) / 8, endian = "little")
  numbers[is.nan(numbers)] <- NA
  levels <- as.character(node$levels)
  values <- switch(node$type,
    double = numbers,
    integer = as.integer(numbers),
    logical = as.logical(numbers),
    seconds = .POSIXct(numbers, node$zone %||% "UTC"),
    factor = structure(factor(numbers, seq_along(levels), levels), codes = unlist(node$codes))
  )
  if (is.null(node$rows)) values else matrix(values, node$rows)
}

# The engine gives a grid as clock times. `like` has the user's own columns, with no rows.
with_times_like <- function(table, like) {
  for (name in intersect(names(table), names(like))) {
    if (inherits(like[[name]], "Date")) {
      table[[name]] <- .Date(as.double(table[[name]]) / 86400)
    } else if (inherits(like[[name]], "POSIXt")) {
      table[[name]] <- same_clock_in(table[[name]], zone_of(like[[name]]) %||% "")
    }
  }
  table
}
