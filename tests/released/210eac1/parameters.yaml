format_version: 1
thresholds: {percent: 4, count: 7500, national_illiteracy: 1.2}
fallback: {areas_per_covariate: 8}
bayes: {prior: exponential, effective_draws: 100}
calibrated: {effective_size: kish, draws: 200}
jurisdiction:
  large_groups: {model: mln-f-bayes, when: [areas > 25]}
  rules:
    - {name: screened for navajo, groups: [navajo], lep: [log_group_share, other_language]}
