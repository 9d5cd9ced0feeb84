# Run the code of docs/from_r.md, and check that R's columns give Python's numbers.
# Run it from the top of a checkout that has the library in .venv.

options(warn = 2, width = 88)

# Each block must print the lines that the page marks with #>, and nothing else.
run_page <- function(path) {
  lines <- readLines(path, encoding = "UTF-8")
  starts <- which(lines == "```r")
  ends <- which(lines == "```")
  stopifnot(length(starts) > 0)
  for (start in starts) {
    block <- lines[(start + 1):(min(ends[ends > start]) - 1)]
    shown <- sub("^#> ?", "", grep("^#>", block, value = TRUE))
    printed <- capture.output(
      invisible(source(exprs = parse(text = block), print.eval = TRUE))
    )
    if (!identical(trimws(printed, "right"), shown)) {
      stop(path, ", line ", start, ", prints:\n", paste(printed, collapse = "\n"))
    }
  }
}

run_page("docs/from_r.md")
stopifnot(
  any(grepl("DOOR at day 28", readLines("trial.html", warn = FALSE), fixed = TRUE)),
  "word/document.xml" %in% unzip("trial.docx", list = TRUE)$Name,
  file.size("ranks.png") > 10000
)
unlink(c("trial.html", "trial.docx", "ranks.png"))

# Python reads the same file for itself, and leaves the same rows blank.
python <- reticulate::py_run_string("
import warnings
import pandas as pd
import doorcrt

warnings.simplefilter('ignore', doorcrt.DOORWarning)

def numbers(y, arm, cluster, levels=None, treated=None):
    model = doorcrt.HybridDOOR(levels=levels, treated=treated, nan_policy='omit')
    model.fit(y, arm, cluster)
    return [model.estimate_, model.se_, model.df_, float(model.design_.n_subjects)]

def expected(worst):
    df = pd.read_csv('tests/data/missing_mixture.csv')
    arm = df['arm'].mask(df.index % 13 == 0)
    cluster = df['cluster'].mask(df.index % 17 == 0)
    return numbers(df['door'].clip(upper=worst), arm, cluster)
")

d <- read.csv("tests/data/missing_mixture.csv")
row <- seq_len(nrow(d)) - 1
arm <- replace(d$arm, row %% 13 == 0, NA)
site <- replace(d$cluster, row %% 17 == 0, NA)
stopifnot(is.integer(d$door), is.integer(arm), anyNA(d$door))

# One label is the text "NA", and the factors' numbers run against their order.
words <- c("NA", "mild", "moderate", "severe", "dead")
kinds <- list(
  integer = list(d$door, arm, site),
  double = list(d$door / 3, as.double(arm), site + 1e12),
  logical = list(d$door > 1, arm == 1, site),
  text = list(words[d$door], c("b", "a")[arm + 1], LETTERS[site]),
  factor = list(ordered(d$door, 1:5, 5:1), factor(arm, 1:0), addNA(factor(site))),
  date = list(d$door, arm, as.Date("2027-01-01") + site)
)
for (kind in names(kinds)) {
  columns <- setNames(kinds[[kind]], c("y", "arm", "site"))
  options <- if (kind == "text") list(levels = words, treated = "a")
  expected <- python$expected(if (kind == "logical") 2 else 5)
  frame <- to_python(list2DF(columns))
  for (given in list(lapply(columns, to_python), lapply(names(columns), \(n) frame[n]))) {
    found <- do.call(python$numbers, c(unname(given), options))
    stopifnot(is.finite(found), abs(found / expected - 1) < 1e-12)
  }
  if (kind != "date") {
    back <- to_r(frame)
    stopifnot(all.equal(back$y, columns$y), all.equal(back$arm, columns$arm))
  }
}

# Labels on two levels come back, and so do whole numbers too long for an integer.
trial <- to_python(d)
subgroups <- to_r(door$subgroup_analysis(
  door$HybridDOOR(), trial["full"], trial["arm"], trial["cluster"],
  by = trial["age_group"]
))
stopifnot(
  subgroups$variable == "age_group",
  identical(subgroups$subgroup, c("middle", "old", "young")),
  subgroups$n_treated == table(d$age_group[d$arm == 1]),
  to_r(reticulate::py_eval("2**40", convert = FALSE)) == 2^40
)

# A column whose meaning lies in its class is refused, and not stripped of it.
weeks <- as.difftime(1:2, units = "weeks")
lists <- list(list(weeks, as.difftime(3, units = "days")), list(1, list(weeks)))
for (stay in c(list(weeks, I(weeks)), lists, lapply(lists, I))) {
  refusal <- tryCatch(to_python(stay, "stay"), error = conditionMessage)
  stopifnot(startsWith(refusal, "stay has values of class difftime"))
}

# Each kind of list column is a plain list.
times <- list(c(3, 8), numeric(0), 5)
for (column in list(I(times), vctrs::as_list_of(times))) {
  stopifnot(reticulate::py_to_r(to_python(column)$equals(to_python(times))))
}

# A logical NA among a schedule's numbers arrives as TRUE, and the library warns of it.
reticulate::py_run_string("warnings.simplefilter('error', doorcrt.DOORWarning)")
rows <- list(list(0, NA, 1), list(0, 0, NA), list(0, 0, 0))
caution <- tryCatch(wedge$replace(schedule = rows), error = conditionMessage)
stopifnot(grepl("mixes True or False", caution))

# ordered() keeps NaN as its last level, and the library warns of that too.
y <- to_python(ordered(replace(d$full / 1, 1, NaN)))
caution <- tryCatch(
  door$HybridDOOR()$fit(y, "arm", "cluster", data = trial),
  error = conditionMessage
)
stopifnot(grepl("has the level 'NaN'", caution))

cat("The page runs on", R.version.string, "and reticulate ")
cat(format(packageVersion("reticulate")), ".\n", sep = "")
