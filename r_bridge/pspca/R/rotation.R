# What a printed fit says to help name its components.

# Of the unused variables that follow a rotated component, so many are printed, if they correlate with it by so much:
# the usual bar for a loading that helps to name a factor.
printed_followers <- 5L
following <- 0.3

# Components that correlate more than this are nearly the same thing.
nearly_same <- 0.9

# Components are blends if each variable's strongest has less than this of the squared correlations.
blended <- 0.8

is_rotated <- function(fit) {
  !is.null(fit$pc_rotation)
}

# What component j explains. Rotated ones may overlap much, and the earlier one has the credit for that.
variance_text <- function(fit, j) {
  paste0(share_text(fit$vexp[[j]]), if (is_rotated(fit) && j > 1L) " more")
}

# How rotated components correlate; or, where that would help, that they can be rotated.
rotation_notes <- function(fit) {
  if (length(fit$vexp) < 2L) {
    return(NULL)
  }
  if (is_rotated(fit)) {
    correlation_notes(fit)
  } else if (looks_blended(fit)) {
    "Many variables follow several of these components. For ones to name, try rotation = \"oblique\"."
  }
}

looks_blended <- function(fit) {
  if (fit$shared || fit$method != "pspca" || isTRUE(any(fit$alpha == 1)) || is.null(fit$variable_correlation)) {
    return(FALSE)
  }
  sum(strongest_correlation(fit$variable_correlation)^2) < blended * sum(fit$variable_correlation^2)
}

correlation_notes <- function(fit) {
  sizes <- replace(abs(fit$correlation), !lower.tri(fit$correlation), -1)
  pair <- rev(arrayInd(which.max(sizes), dim(sizes)))
  remedy <- if (fit$pc_rotation == "oblique") "use rotation = \"varimax\"" else "raise alpha, with objective = \"r2\""
  c(
    sprintf(
      "The PCs were rotated (%s). The strongest correlation between components is %+.2f, of %s.",
      fit$pc_rotation, fit$correlation[pair[1L], pair[2L]], paste(colnames(fit$loadings)[pair], collapse = " and ")
    ),
    if (max(sizes) > nearly_same) {
      paste0("Those two are nearly the same thing, so do not name them apart: fit fewer components, or ", remedy, ".")
    }
  )
}

# For each variable, the column in which its correlation is strongest.
most_followed <- function(correlation) {
  max.col(abs(correlation), ties.method = "first")
}

strongest_correlation <- function(correlation) {
  abs(correlation[cbind(seq_len(nrow(correlation)), most_followed(correlation))])
}

# A line for the unused variables that follow rotated component j, more closely than they do any other.
followers_note <- function(fit, j) {
  if (!is_rotated(fit)) {
    return(NULL)
  }
  correlation <- fit$variable_correlation[, j]
  unused <- rowSums(fit$loadings != 0) == 0L
  follows <- unused & most_followed(fit$variable_correlation) == j & abs(correlation) >= following
  ranked <- which(follows)[order(-abs(correlation[follows]))]
  shown <- utils::head(ranked, printed_followers)
  if (length(shown) > 0L) {
    paste0(
      "Unused, but correlated with it: ",
      toString(sprintf("%s (%+.2f)", encodeString(fit$feature_names[shown]), correlation[shown])),
      if (length(ranked) > length(shown)) paste(", and", length(ranked) - length(shown), "more")
    )
  }
}
