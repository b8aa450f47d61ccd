# Which variables, and which groups of them, matter in each component.

contributions <- function(fit, groups = NULL, absolute = !is.null(groups), standardized = FALSE) {
  fit <- up_to_date(fit)
  check_flag(absolute, "absolute")
  check_flag(standardized, "standardized")
  if (standardized && !fit$scaled) require_fields(fit, "deviation", "standardized = TRUE")
  shares <- if (standardized) standardized_contributions(fit) else fit$contributions
  if (absolute) shares <- abs(shares)
  used <- variables_in_use(fit)
  if (is.null(groups)) {
    return(shares[used, , drop = FALSE])
  }
  groups <- variable_groups(unwrapped_labels(groups), fit$feature_names)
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

# Each variable's standard deviation, or ones if the fit does not have it for all those in use.
spreads <- function(fit) {
  known <- !is.null(fit$deviation) && all(fit$deviation[fit$variables] > 0)
  if (known) fit$deviation else rep(1, length(fit$feature_names))
}

# Shares of loading times standard deviation, which do not depend on the variables' units.
standardized_contributions <- function(fit) {
  effects <- fit$loadings * spreads(fit)
  sweep(effects, 2L, colSums(abs(effects)), `/`)
}

# Beyond this ratio of standard deviations, a loading says more of a variable's unit than of its part.
unlike_spreads <- 10

spreads_differ <- function(fit) {
  in_use <- spreads(fit)[fit$variables]
  max(in_use) > unlike_spreads * min(in_use)
}

# What print and the plots show: the contributions, standardised if the variables' units would mislead.
shown_shares <- function(fit) {
  if (spreads_differ(fit)) standardized_contributions(fit) else fit$contributions
}

# The weights of component j's variables, with their names, from the largest in size.
ranked_weights <- function(weights, fit, j) {
  chosen <- fit$support[[j]]
  values <- stats::setNames(weights[chosen, j], names(chosen))
  values[order(-abs(values))]
}
