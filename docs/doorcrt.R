# Use doorcrt from R. The manual's page "From R" explains the three names made here:
# door, to_python and to_r.

# Results stay in Python until to_r() is called, so that none loses its labels.
door <- reticulate::import("doorcrt", convert = FALSE)

# Turn a data frame or a column into pandas, with its missing values and its order.
to_python <- function(x, name = "x") {
  pd <- reticulate::import("pandas", convert = FALSE)
  has_class <- function(value) {
    is.object(value) || length(dim(value)) > 1 ||
      (is.list(value) && any(vapply(value, has_class, TRUE)))
  }
  if (is.data.frame(x)) {
    if (anyDuplicated(names(x))) {
      stop("Some columns share a name. Rename them.", call. = FALSE)
    }
    return(pd$DataFrame(Map(to_python, x, names(x))))
  }
  if (is.factor(x)) {
    labels <- levels(x)[!is.na(levels(x))]
    codes <- as.array(match(x, labels, nomatch = 0L) - 1L)
    return(pd$Series(pd$Categorical$from_codes(codes, as.list(labels), is.ordered(x))))
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    return(pd$to_datetime(to_python(format(x, "%Y-%m-%d %H:%M:%S"))))
  }
  if (inherits(x, c("AsIs", "vctrs_list_of"))) {
    oldClass(x) <- if (!is.list(x)) setdiff(oldClass(x), "AsIs")
  }
  # A class holds what its numbers mean, such as a difftime's units, even inside a list.
  if (has_class(x)) {
    while (is.list(x) && !is.object(x) && is.null(dim(x))) x <- Find(has_class, x)
    stop(
      name, " has values of class ", class(x)[1], ". Leave it out, or make them ",
      "numbers, logicals, text or a factor.", call. = FALSE
    )
  }
  if (is.list(x)) {
    return(pd$Series(unname(lapply(x, as.list)), dtype = "object"))
  }
  types <- c(
    logical = "boolean", integer = "Int64", double = "float64", character = "string"
  )
  column <- pd$Series(as.list(unname(x)), dtype = types[[typeof(x)]])
  column$mask(as.array(is.na(x)))
}

# Turn a table into a data frame, whose first columns are the labels of its rows.
# An array of one dimension becomes a vector, and so does a single number or text.
to_r <- function(x) {
  pd <- reticulate::import("pandas", convert = FALSE)
  np <- reticulate::import("numpy", convert = FALSE)
  python <- reticulate::import_builtins()
  values <- function(column) unlist(reticulate::py_to_r(column$tolist()))
  text <- function(column) as.character(values(column$astype("object")$map(python$str)))

  column_to_r <- function(column) {
    is_known <- as.logical(values(column$notna()))
    known <- column$dropna()$infer_objects()
    kind <- reticulate::py_to_r(known$dtype$kind)
    found <- rep(NA, length(is_known))
    if (kind == "b") {
      found[is_known] <- values(known)
    } else if (kind %in% c("i", "u", "f")) {
      found[is_known] <- values(known$astype("float64")) # R's integers are too short
    } else {
      found[is_known] <- text(known)
    }
    if (python$isinstance(column$dtype, pd$CategoricalDtype)) {
      is_ordered <- reticulate::py_to_r(column$cat$ordered)
      found <- factor(found, text(column$cat$categories), ordered = is_ordered)
    }
    found
  }

  if (python$isinstance(x, pd$Series)) {
    x <- x$to_frame()
  } else if (reticulate::py_to_r(pd$api$types$is_scalar(x))) {
    return(column_to_r(pd$Series(list(x))))
  } else if (python$isinstance(x, np$ndarray) && reticulate::py_to_r(x$ndim) == 1) {
    return(column_to_r(pd$Series(x)))
  } else if (!python$isinstance(x, pd$DataFrame)) {
    stop("to_r() takes a table, a column or a single value.", call. = FALSE)
  }
  is_numbered <- python$isinstance(x$index, pd$RangeIndex)
  is_named <- !is.null(reticulate::py_to_r(x$index$name))
  table <- x$reset_index(drop = is_numbered && !is_named, allow_duplicates = TRUE)
  items <- reticulate::iterate(table$items(), simplify = FALSE)
  columns <- lapply(items, function(item) column_to_r(item[1L]))
  names(columns) <- text(table$columns$to_flat_index())
  list2DF(columns)
}
