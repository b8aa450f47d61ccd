# Which variables, and which groups of them, matter in each component.

contributions <- function(fit, groups = NULL, absolute = FALSE, standardized = FALSE) {
  fit <- up_to_date(fit)
  check_flag(absolute, "absolute")
  check_flag(standardized, "standardized")
  if (standardized && !fit$scaled) require_fields(fit, "deviation", "standardized = TRUE")
  shares <- if (standardized && !fit$scaled) standardized_contributions(fit) else fit$contributions
  if (absolute) shares <- abs(shares)
  used <- variables_in_use(fit)
  if (is.null(groups)) {
    return(shares[used, , drop = FALSE])
  }
  groups <- variable_groups(groups, fit$feature_names)
  ungrouped <- used[is.na(groups[used])]
  if (length(ungrouped) > 0L) fail("groups has no group for ", columns_called(fit$feature_names[ungrouped]), ".")
  rowsum(shares[!is.na(groups), , drop = FALSE], groups[!is.na(groups)])
}

# A factor with each variable's group, or NA.
variable_groups <- function(groups, variables) {
  if (is.list(groups)) {
    return(listed_groups(groups, variables))
  }
  if (!is.null(names(groups))) groups <- groups[match(variables, names(groups))]
  if (length(groups) != length(variables)) {
    fail("groups must have a label for each of the ", length(variables), " variables; it has ", length(groups), ".")
  }
  if (is.factor(groups)) groups else factor(groups, unique(groups))
}

listed_groups <- function(members, variables) {
  if (sum(nzchar(unique(names(members)))) < length(members)) fail("A list of groups needs a different name for each.")
  groups <- factor(rep(NA, length(variables)), names(members))
  for (name in names(members)) {
    given <- members[[name]]
    unknown <- if (is.character(given)) setdiff(given, variables)
    if (length(unknown) > 0L) fail("groups names ", columns_called(unknown), ", which the fit does not have.")
    if (is.character(given)) given <- which(variables %in% given)
    positions <- check_positions(given, length(variables), "groups")
    taken <- positions[!is.na(groups[positions])]
    if (length(taken) > 0L) fail("groups puts ", columns_called(variables[taken]), " in more than one group.")
    groups[positions] <- name
  }
  groups
}

# Shares of loading times standard deviation, which do not depend on the variables' units.
standardized_contributions <- function(fit) {
  effects <- fit$loadings * fit$deviation
  sweep(effects, 2L, colSums(abs(effects)), `/`)
}

# Whether loadings would mislead: within a component, one variable spreads at least twice as far as another.
spreads_differ <- function(fit) {
  uneven <- function(chosen) max(fit$deviation[chosen]) >= 2 * min(fit$deviation[chosen])
  !is.null(fit$deviation) && any(vapply(fit$support, uneven, NA))
}

# The positions of component j's variables, with their names, from the one that matters most.
ranked_variables <- function(fit, j) {
  chosen <- fit$support[[j]]
  spread <- if (spreads_differ(fit)) fit$deviation[chosen] else 1
  chosen[order(-abs(fit$loadings[chosen, j] * spread))]
}
