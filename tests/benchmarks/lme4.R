# Time lme4 on MLN-D: Rscript lme4.R COUNTS.csv cold|warm FORMULA...
#
# COUNTS.csv has `area`, the covariates, and trials_S_W and successes_S_W for each stage S (from 1) and weight W
# (0 is the full weight). There is one FORMULA for each stage. Prints a line for each weight: the seconds, then each
# stage's coefficients and sd, then each stage's predicted rate in every area.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(arguments[1])
warm <- arguments[2] == "warm"
formulas <- lapply(arguments[-(1:2)], as.formula)
stages <- seq_along(formulas)
replicates <- sum(startsWith(names(counts), "trials_1_")) - 1
areas <- counts[!grepl("^(trials|successes)_", names(counts))]

if (warm) {
  # lme4's "performance tips" advise another optimiser, and no check of the derivatives. Most of the gain over the
  # defaults comes from BOBYQA in place of Nelder-Mead, and not from the warm start.
  full_control <- glmerControl(optimizer = "bobyqa", calc.derivs = FALSE)
  # A refit needs no rough first pass. Its first steps are about as long as a replicate moves a parameter, and its
  # last are a small fraction of that.
  refit_control <- glmerControl(
    optimizer = "bobyqa", calc.derivs = FALSE, nAGQ0initStep = FALSE, optCtrl = list(rhobeg = 0.02, rhoend = 1e-4)
  )
} else {
  full_control <- glmerControl()
  refit_control <- glmerControl()
}

# Fit one stage under one weight, and predict each area's rate at its effect's conditional mode.
fit_stage <- function(stage, weight, control, start = NULL) {
  areas$trials <- counts[[paste("trials", stage, weight, sep = "_")]]
  areas$rate <- counts[[paste("successes", stage, weight, sep = "_")]] / areas$trials
  has_trials <- areas$trials > 0
  # glmer warns that the counts are fractional, and uses them as they are.
  fit <- suppressWarnings(glmer(
    formulas[[stage]], areas[has_trials, ], binomial,
    weights = trials, nAGQ = 9, control = control, start = start
  ))
  design <- model.matrix(delete.response(terms(fit)), areas)
  rates <- plogis(drop(design %*% fixef(fit)))
  rates[has_trials] <- fitted(fit)
  list(parameters = list(fixef = fixef(fit), theta = getME(fit, "theta")), rates = rates)
}

print_line <- function(seconds, fits) {
  parameters <- unlist(lapply(fits, `[[`, "parameters"))
  rates <- unlist(lapply(fits, `[[`, "rates"))
  cat(seconds, parameters, rates, "\n")
}

# R loads functions at their first use. Keep that out of the timing.
invisible(glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial, nAGQ = 9))

timing <- system.time(full_fits <- lapply(stages, fit_stage, weight = 0, control = full_control))
print_line(timing[["elapsed"]], full_fits)

refit_stage <- function(stage, weight) {
  start <- if (warm) full_fits[[stage]]$parameters else NULL
  fit_stage(stage, weight, refit_control, start)
}
for (weight in seq_len(replicates)) {
  timing <- system.time(refits <- lapply(stages, refit_stage, weight = weight))
  print_line(timing[["elapsed"]], refits)
}
