# Errors, and the wording that they share.

fail <- function(...) {
  stop(errorCondition(paste0(...), class = "pspca_error"))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "pspca_warning"))
}

# "'a', 'b', 'c', 'd', 'e' and 7 more"
listing <- function(names, most = 5L) {
  shown <- toString(encodeString(utils::head(names, most), quote = "'"))
  if (length(names) > most) paste(shown, "and", length(names) - most, "more") else shown
}

# Python's "Rows 0, 6 hold ..." with the rows' names, or else their positions from 1.
with_own_rows <- function(text, rows) {
  found <- regexpr("^Rows? \\K[0-9]+(, [0-9]+)*", text, perl = TRUE)
  if (found > 0L) {
    positions <- as.integer(strsplit(regmatches(text, found), ", ")[[1L]]) + 1L
    regmatches(text, found) <- if (is.null(rows)) toString(positions) else listing(rows[positions])
  }
  text
}

columns_called <- function(names) {
  paste(if (length(names) == 1L) "column" else "columns", listing(names))
}

counted <- function(count, noun) {
  paste0(count, " ", noun, ifelse(count == 1L, "", "s"))
}

names_or_positions <- function(names, count) {
  if (is.null(names)) as.character(seq_len(count)) else names
}

percent <- function(share) {
  sprintf("%.1f%%", 100 * share)
}

# A share of the variance. One that would be printed as 0.0% keeps a digit.
share_text <- function(share) {
  if (share > 0 && share < 5e-4) sprintf("%.1g%%", 100 * share) else percent(share)
}
